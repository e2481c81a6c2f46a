"""Builds C source into shared libraries for this processor, and caches them."""

import ctypes
import functools
import importlib.util
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from romkit.errors import CompilerError
from romkit.files import cache_folder, cached_file, digest
from romkit.kernels.vectorise import vectorise

_HEADERS = Path(__file__).parent
_FLAGS = "-O3 -std=gnu11 -shared -fPIC -fno-math-errno -fno-trapping-math -freciprocal-math -DBESSEL -w"
_NATIVE = {"x86_64": "-march=native -mprefer-vector-width=512"}
# With -z defs, a vector function that the libraries lack fails the link, and not the loading.
# Constants share the code's pages: a masked load from a page that nothing has read is very slow.
_VECTOR_MATH, _SCALAR_MATH = "-Wl,-z,defs -Wl,-z,noseparate-code -lmvec -lm", "-DROMKIT_SCALAR_MATH -lm"


@functools.cache
def library(source: str) -> ctypes.CDLL:
    """Compile `source`, unless the cache has it, and load it."""
    flags = f"{_FLAGS} {os.environ.get('ROMKIT_CFLAGS', _NATIVE.get(platform.machine(), ''))}"
    path = _built(source, flags)
    try:
        return ctypes.CDLL(str(path))
    except OSError as error:
        raise CompilerError(
            f"cannot load a compiled kernel ({error}); delete it, or set ROMKIT_CACHE to another folder"
        ) from error


@functools.cache
def kernel_address(body: str) -> int | None:
    """The address of the compiled kernel with these statements. An empty kernel has none."""
    if not body:
        return None
    return ctypes.cast(library(vectorise(body)).evaluate, ctypes.c_void_p).value


def usable_cores() -> set[int]:
    """The cores that this process may use: all of them, where the system does not say."""
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def cores() -> int:
    """The number of `usable_cores`."""
    return len(usable_cores())


def prepare(bodies: Iterable[str]) -> None:
    """Compile kernels side by side, each as soon as `bodies` yields it."""
    with ThreadPoolExecutor(min(cores(), 8)) as pool:
        list(pool.map(kernel_address, bodies))


@functools.cache
def function(
    path: Path, name: str, signature: str, checked: bool = True, further: str = ""
) -> Callable[..., int]:
    """A function of one of romkit's C files. In `signature`, p is a pointer, i an int64 and d a double.

    If it is `checked`, a negative result is a lack of memory. `further` source follows the file's.
    """
    result = getattr(library(with_headers(path) + further), name)
    types = {"p": ctypes.c_void_p, "i": ctypes.c_int64, "d": ctypes.c_double}
    result.argtypes, result.restype = [types[letter] for letter in signature], ctypes.c_int64
    if checked:
        result.errcheck = _with_memory
    return result


def _with_memory(result: int, *_: object) -> int:
    if result < 0:
        raise MemoryError
    return result


def with_headers(path: Path, seen: set[Path] | None = None) -> str:
    """A file's text, with that of each of romkit's headers where it is first included."""
    known = set() if seen is None else seen

    def included(match: re.Match[str]) -> str:
        places = [(folder / match[1]).resolve() for folder in (path.parent, _HEADERS)]
        if (header := next(filter(Path.exists, places), None)) is None:
            return match[0]
        if header in known:
            return ""
        known.add(header)
        return f"\n{with_headers(header, known)}\n"

    text = path.read_text(encoding="utf-8").replace("#pragma once\n", "")
    return re.sub(r'#include "(.*)"\n', included, text)


def zig() -> list[str] | None:
    """The command of the C compiler in the extra `export`, if that is installed."""
    return [sys.executable, "-m", "ziglang", "cc"] if importlib.util.find_spec("ziglang") else None


def find_compiler() -> list[str] | None:
    """The command of the one that `CC` names, or else of the first that this machine has."""
    commands = [shlex.split(name) for name in _compiler_names()]
    found = next((each for each in commands if shutil.which(each[0])), None)
    return found if found or os.environ.get("CC", "").strip() else zig()


def missing_compiler() -> CompilerError:
    """The error for a machine on which `find_compiler` finds none."""
    return CompilerError(
        f"romkit needs a C compiler and found no {' or '.join(_compiler_names())}; install GCC or Clang "
        "(Debian: apt-get install gcc libc6-dev) or romkit's extra [export], or name one in the CC variable"
    )


def failure_of(compiler: list[str], result: subprocess.CompletedProcess[str], what: str) -> CompilerError:
    """The error for a run of a compiler that has failed."""
    lines = result.stderr.splitlines() or [f"status {result.returncode}"]
    reason = next((line for line in lines if "error" in line), lines[-1])
    name = "ziglang" if compiler == zig() else compiler[0]
    return CompilerError(f"the C compiler {name} failed on {what}: {reason}")


def _compiler_names() -> list[str]:
    return [os.environ["CC"]] if os.environ.get("CC", "").strip() else ["cc", "gcc", "clang"]


@functools.cache
def _target() -> str:
    """What a library depends on beside its source. Nodes that share a cache may differ in processor."""
    features = ""
    if Path("/proc/cpuinfo").exists():
        with Path("/proc/cpuinfo").open(encoding="utf-8") as lines:
            features = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    headers = [path.read_text(encoding="utf-8") for path in sorted(_HEADERS.glob("*.h"))]
    return "\n".join([platform.system(), platform.machine(), features, str(_has_libmvec()), *headers])


@functools.cache
def _has_libmvec() -> bool:
    """Whether glibc's vector versions of exp, log and others load here."""
    try:
        ctypes.CDLL("libmvec.so.1")
    except OSError:
        return False
    return True


def _built(source: str, flags: str) -> Path:
    """The library's file. Its folder in the cache has one for each compiler that has built it."""
    kind = f"libraries/{digest([source, flags, _target()])}"
    if compiler := find_compiler():
        make = functools.partial(_compile, compiler, source, flags)
        return cached_file(kind, _identity(str(shutil.which(compiler[0])), *compiler[1:]), ".so", make)
    # A compute node may have no compiler, and share its cache with a machine that has one.
    if built := list(cache_folder(kind).glob("[!.]*.so")):
        return max(built, key=lambda path: path.stat().st_mtime_ns)
    raise missing_compiler()


@functools.cache
def _identity(program: str, *arguments: str) -> list[object]:
    """Tells one compiler from another. A wrapper such as mpicc stays the same file when its compiler
    changes, so each process also asks once for the version."""
    file = Path(program).resolve()
    status = file.stat()
    # In the user's language, the text would differ from one shell to the next.
    answer = subprocess.run(
        [program, *arguments, "--version"], input=b"", capture_output=True, env=os.environ | {"LC_ALL": "C"}
    )
    return [str(file), status.st_size, status.st_mtime_ns, arguments, answer.stdout]


def _compile(compiler: list[str], source: str, flags: str, output: Path) -> None:
    command = [*compiler, *shlex.split(flags), f"-I{_HEADERS}", "-x", "c", "-", "-o", str(output)]
    # A compiler with a glibc of its own, as conda's has, may lack the libmvec that this machine has.
    for libraries in [_VECTOR_MATH, _SCALAR_MATH] if _has_libmvec() else [_SCALAR_MATH]:
        result = subprocess.run(
            [*command, *libraries.split()], input=source, capture_output=True, text=True, errors="replace"
        )
        if result.returncode == 0:
            return
    raise failure_of(compiler, result, "a kernel")
