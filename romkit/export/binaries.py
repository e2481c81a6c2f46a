"""Compiles exported source for this machine and for others."""

import platform
import struct
import subprocess
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from romkit.errors import CompilerError
from romkit.kernels.compiler import cores, failure_of, find_compiler, missing_compiler, zig

_FLAGS = ["-O2", "-fno-math-errno", "-w"]
_LIBRARY = ["-shared", "-fPIC", "-fvisibility=hidden"]
_SUFFIXES = {"linux": ".so", "windows": ".dll", "darwin": ".dylib"}
# Each library of a universal macOS binary starts at a multiple of 2 to this power.
_PAGE_BITS = 14


@dataclass(frozen=True)
class Target:
    """A processor and a system, by their names in FMI 3. Its code runs on any model of that processor."""

    processor: str
    system: str

    @property
    def suffix(self) -> str:
        """That of a shared library."""
        return _SUFFIXES.get(self.system, ".so")

    @property
    def triple(self) -> str:
        """Zig's name for it. Its glibc is that of the oldest Linux still in use."""
        system = {"linux": "linux-gnu.2.17", "windows": "windows-gnu", "darwin": "macos"}[self.system]
        return f"{self.processor}-{system}"


HERE = Target({"arm64": "aarch64"}.get(platform.machine(), platform.machine()), sys.platform)
# With the extra `export`.
OTHERS = (
    Target("x86_64", "windows"),
    Target("x86_64", "linux"),
    Target("aarch64", "darwin"),
    Target("x86_64", "darwin"),
)


def shared_libraries(folder: Path, sources: Sequence[str]) -> dict[Target, bytes]:
    """That of this machine; and with the extra `export`, those of the `OTHERS`."""
    cross, own = zig(), find_compiler()
    commands = {each: [*cross, "-target", each.triple, "-s"] for each in OTHERS} if cross else {}
    if HERE not in commands:
        if own is None:
            raise missing_compiler()
        commands[HERE] = own

    def build(target: Target) -> bytes:
        name = f"{target.processor}-{target.system}{target.suffix}"
        return _built(commands[target], [*_LIBRARY, *sources], folder / name)

    with ThreadPoolExecutor(cores()) as pool:
        return dict(zip(commands, pool.map(build, commands), strict=True))


def webassembly_compiler() -> list[str]:
    """Its command."""
    if (command := zig()) is None:
        raise CompilerError(
            "a page needs a compiler for WebAssembly; install romkit's extra [export], which brings ziglang"
        )
    return [*command, "-target", "wasm32-wasi", "-mexec-model=reactor", "-msimd128", "-s"]


def webassembly(source: Path) -> bytes:
    """A module that has the functions which the source exports."""
    return _built(webassembly_compiler(), [source.name], source.with_suffix(".wasm"))


def universal(libraries: Sequence[bytes]) -> bytes:
    """One macOS library for several processors: a list of the libraries, and then each of them."""
    head, body = struct.pack(">II", 0xCAFEBABE, len(libraries)), b""
    for library in libraries:
        processor, model = struct.unpack_from("<II", library, 4)
        head += struct.pack(">5I", processor, model, 2**_PAGE_BITS + len(body), len(library), _PAGE_BITS)
        body += library + bytes(-len(library) % 2**_PAGE_BITS)
    return head.ljust(2**_PAGE_BITS, b"\0") + body


def _built(compiler: list[str], arguments: list[str], output: Path) -> bytes:
    command = [*compiler, *_FLAGS, *arguments, "-lm", "-o", output.name]
    result = subprocess.run(command, cwd=output.parent, capture_output=True, text=True, errors="replace")
    if result.returncode:
        raise failure_of(compiler, result, output.name)
    return output.read_bytes()
