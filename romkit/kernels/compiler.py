"""Builds C source into shared libraries for this processor, and caches them."""

import ctypes
import functools
import os
import platform
import shlex
import shutil
import subprocess
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from romkit.errors import CompilerError
from romkit.files import cached_file
from romkit.kernels.vectorise import vectorise

_HEADERS = Path(__file__).parent
_FLAGS = "-O3 -std=gnu11 -shared -fPIC -fopenmp-simd -fno-math-errno -fno-trapping-math -freciprocal-math -w"
_NATIVE = {"x86_64": "-march=native -mprefer-vector-width=512"}


@functools.cache
def library(source: str) -> ctypes.CDLL:
    """Compile `source`, unless the cache has it, and load it."""
    flags = f"{_FLAGS} {os.environ.get('ROMKIT_CFLAGS', _NATIVE.get(platform.machine(), ''))}"
    path = cached_file(
        "libraries", [source, flags, _target()], ".so", lambda output: _compile(source, flags, output)
    )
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


def cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def prepare(bodies: Iterable[str]) -> None:
    """Compile kernels side by side, each as soon as `bodies` yields it."""
    with ThreadPoolExecutor(min(cores(), 8)) as pool:
        list(pool.map(kernel_address, bodies))


@functools.cache
def function(path: Path, name: str, signature: str) -> Callable[..., int]:
    """A function of one of romkit's C files. In `signature`, p is a pointer, i an int64 and d a double."""
    result = getattr(library(path.read_text(encoding="utf-8")), name)
    types = {"p": ctypes.c_void_p, "i": ctypes.c_int64, "d": ctypes.c_double}
    result.argtypes, result.restype = [types[letter] for letter in signature], ctypes.c_int64
    return result


@functools.cache
def _target() -> str:
    """What a library depends on beside its source. Nodes that share a cache may differ in processor."""
    features = ""
    if Path("/proc/cpuinfo").exists():
        with Path("/proc/cpuinfo").open(encoding="utf-8") as lines:
            features = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    headers = [path.read_text(encoding="utf-8") for path in sorted(_HEADERS.glob("*.h"))]
    return "\n".join([platform.system(), platform.machine(), features, *headers])


def _compile(source: str, flags: str, output: Path) -> None:
    names = [os.environ["CC"]] if os.environ.get("CC", "").strip() else ["cc", "gcc", "clang"]
    compiler = next((words for words in map(shlex.split, names) if shutil.which(words[0])), None)
    if compiler is None:
        raise CompilerError(
            f"romkit needs a C compiler and found no {' or '.join(names)}; install GCC or Clang "
            "(Debian: apt-get install gcc libc6-dev), or name one in the CC variable"
        )
    command = [*compiler, *shlex.split(flags), f"-I{_HEADERS}", "-x", "c", "-", "-o", str(output), "-lm"]
    result = subprocess.run(command, input=source, capture_output=True, text=True, errors="replace")
    if result.returncode:
        lines = result.stderr.splitlines() or [f"status {result.returncode}"]
        reason = next((line for line in lines if "error" in line), lines[-1])
        raise CompilerError(f"the C compiler {compiler[0]} failed on a kernel: {reason}")
