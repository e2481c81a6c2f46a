"""The model file: a ZIP archive of JSON, raw arrays and C source. docs/model-file.md describes it.

The fields of the classes in `_TYPES` are the format. Changing one needs a new `FORMAT` and a migration.
"""

import contextlib
import dataclasses
import functools
import hashlib
import io
import json
import lzma
import math
import os
import re
import struct
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np

from romkit.errors import InputError
from romkit.files import SharedReader
from romkit.kernels.exact import ExactTerm, Monomial
from romkit.kernels.forms import FormTerm
from romkit.kernels.inputs import Timeline
from romkit.kernels.laws import LawTerm
from romkit.kernels.points import PointTerm
from romkit.online.fields import Fields, Picture
from romkit.online.guess import Interpolant
from romkit.online.lifting import Lifting
from romkit.online.memory import Memory
from romkit.online.migrations import MIGRATIONS
from romkit.online.parameters import Box, Range
from romkit.online.readout.correction import Correction
from romkit.online.readout.estimate import Estimator, Signs
from romkit.online.readout.outputs import Combination, Integral, Probes, ReducedOutputs
from romkit.online.reduced import Reduced
from romkit.online.residual import ReducedResidual
from romkit.online.solvers.steady import OneStep
from romkit.online.solvers.unsteady import TimeSteps
from romkit.writing import atomic_path

# A file's device, inode, size and time of change.
Stamp = tuple[int, int, int, int]
T = TypeVar("T")

FORMAT = 8
MAX_UNPACKED = 32 * 2**30
MAX_TEXT = 256 * 2**20
_HEADER = "romkit.json"
# The checksum of every other member, from this format on.
_CONTENTS, _LISTS_CONTENTS = "contents.json", 8
_MEMBER = re.compile(r'"(arrays/\d+|kernels/\d+\.c)"')
_END = struct.Struct("<4s6xH10x")
_DTYPES = ("<f8", "<f4", "<i8", "<i4", "|b1")
_TYPES: dict[str, Callable[..., object]] = MIGRATIONS | {
    each.__name__: each
    for each in (
        *(Reduced, ReducedResidual, OneStep, TimeSteps, Memory, Box, Range, Lifting, Interpolant),
        *(FormTerm, PointTerm, LawTerm, Timeline, ExactTerm, Monomial),
        *(ReducedOutputs, Integral, Probes, Combination, Fields, Picture),
        *(Correction, Estimator, Signs),
    )
}
# What zipfile, a decompressor, json and the parts' classes raise for content that is not theirs.
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, lzma.LZMAError, struct.error, EOFError, RuntimeError),
    *(LookupError, TypeError, ValueError, AttributeError, ArithmeticError),
)


def write(path: str | os.PathLike[str], info: Mapping[str, Any], parts: Mapping[str, object]) -> None:
    """Write a model file atomically, and make its folder if need be."""
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with atomic_path(path) as temporary:
        _write(temporary, info, parts)


def to_bytes(parts: Mapping[str, object]) -> bytes:
    """The content of a model file with these parts, and an empty `info`."""
    stream = io.BytesIO()
    _write(stream, {}, parts)
    return stream.getvalue()


def stamp(status: os.stat_result) -> Stamp:
    """What changes when a file is replaced or written to."""
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns


def _write(target: Path | IO[bytes], info: Mapping[str, Any], parts: Mapping[str, object]) -> None:
    with zipfile.ZipFile(target, "w") as archive:

        def member(name: str, content: str | np.ndarray) -> str:
            with archive.open(name, "w", force_zip64=True) as stream:
                stream.write(
                    content.encode() if isinstance(content, str) else content.reshape(-1).view("u1").data
                )
            return name

        def encode(item: Any, name: str = "") -> Any:
            if isinstance(item, np.ndarray):
                # An axis along which the array only repeats itself is stored once.
                core = item[tuple(slice(1 if stride == 0 else None) for stride in item.strides)]
                core = np.ascontiguousarray(core, dtype=core.dtype.newbyteorder("<"))
                file = member(f"arrays/{len(archive.filelist)}", core)
                return {"array": file, "dtype": core.dtype.str, "stored": core.shape, "shape": item.shape}
            if name == "kernels":
                return {
                    "kernels": {k: member(f"kernels/{len(archive.filelist)}.c", v) for k, v in item.items()}
                }
            if dataclasses.is_dataclass(item):
                fields = {
                    each.name: encode(getattr(item, each.name), each.name)
                    for each in dataclasses.fields(item)
                    if each.default is not None or getattr(item, each.name) is not None
                }
                return {"type": type(item).__name__, "fields": fields}
            if isinstance(item, Mapping):
                return {"items": {key: encode(value) for key, value in item.items()}}
            return [encode(each) for each in item] if isinstance(item, list) else item

        member(_HEADER, json.dumps({"format": FORMAT, "info": info}, indent=1, default=_plain))
        for name, part in parts.items():
            member(f"{name}.json", json.dumps(encode(part), default=_plain))
        member(_CONTENTS, json.dumps({each.filename: each.CRC for each in archive.filelist}))


def _plain(item: object) -> object:
    if isinstance(item, np.generic | np.ndarray):
        return item.tolist()
    raise TypeError(f"a model file cannot hold a {type(item).__name__}")


class Archive:
    """An open model file. Opening one reads its `info`, and compiles and runs nothing.

    Threads and forked processes may read it at once, also after it has been deleted or replaced.

    Attributes:
        format: The version that the file was written in.
        identity: A digest of the members' checksums.
        stamp: The file's, when it was opened.
    """

    def __init__(self, path: str | os.PathLike[str], content: bytes | None = None) -> None:
        """Open the file at `path`; or read `content`, which messages then call `path`."""
        self.path = Path(path)
        self.stamp: Stamp | None = None
        self._stream: Callable[[], IO[bytes]] = functools.partial(io.BytesIO, content or b"")
        try:
            if content is None:
                self._open()
            members = zipfile.ZipFile(self._stream()).infolist()
        except _DAMAGE:
            head = self._stream().read(64)
            started = _HEADER.encode() in head or b"PK\3\4".startswith(head[:4])
            raise InputError(
                f"{path} {'is truncated or damaged' if started else 'is not a romkit model file'}"
            ) from None
        except OSError as error:
            hint = f"; try {self.path / 'model.rom'}" * isinstance(error, IsADirectoryError)
            raise InputError(f"cannot read the model file {path}: {error.strerror}{hint}") from error
        if all(each.filename != _HEADER for each in members):
            raise InputError(f"{path} is not a romkit model file")
        if sum(each.file_size for each in members) > MAX_UNPACKED:
            raise InputError(f"{path} unpacks to more than the limit of {MAX_UNPACKED >> 30} GiB")
        if any(each.file_size > MAX_TEXT for each in members if not each.filename.startswith("arrays/")):
            raise InputError(f"{path} holds a text that is longer than the limit of {MAX_TEXT >> 20} MiB")
        self.identity, self._names = _identity(members), {each.filename for each in members}
        self.format, self.info = self._read(_HEADER, lambda _, top: (int(top["format"]), top.get("info")))
        if self.format > FORMAT:
            raise InputError(
                f"{path} has the newer format {self.format}, and this romkit reads up to {FORMAT}; "
                "upgrade romkit"
            )
        self._read(_HEADER, lambda archive, _: self._check_members(archive))

    @contextlib.contextmanager
    def checking(self) -> Iterator[None]:
        """Whatever the block finds wrong with the content is reported as damage to this file."""
        try:
            yield
        except InputError:
            raise
        except (*_DAMAGE, OSError) as error:
            raise InputError(f"{self.path} is truncated or damaged: {error}") from error

    def part(self, name: str, kind: type[T]) -> T:
        """One of the parts that were written."""
        if not isinstance(found := self._read(f"{name}.json", _decode), kind):
            raise InputError(f"{self.path} is damaged: its part {name!r} is no {kind.__name__}")
        return found

    def optional(self, name: str, kind: type[T]) -> T | None:
        """The same for a part that a model may lack."""
        return self.part(name, kind) if self.has(name) else None

    def has(self, name: str) -> bool:
        """Whether a part was written."""
        return f"{name}.json" in self._names

    def _open(self) -> None:
        file = self.path.open("rb", buffering=0)
        weakref.finalize(self, file.close)
        self.stamp = stamp(os.fstat(file.fileno()))
        self._stream = lambda: io.BufferedReader(SharedReader(file))

    def _check_members(self, archive: zipfile.ZipFile) -> None:
        """None may be lost or renamed: a model without its estimator would still answer."""
        found = {each.filename: each.CRC for each in archive.infolist()}
        if self.format >= _LISTS_CONTENTS:
            listed = json.loads(archive.read(_CONTENTS))
            odd = {name for name, _ in listed.items() ^ found.items()} - {_CONTENTS}
        else:
            # The parts of an older file name its other members, and the end of a ZIP archive counts them.
            parts = [name for name in found if name.endswith(".json") and name != _HEADER]
            named = {each for name in parts for each in _MEMBER.findall(archive.read(name).decode())}
            odd = found.keys() ^ {_HEADER, *parts, *named}
            (stream := self._stream()).seek(-_END.size, os.SEEK_END)
            mark, count = _END.unpack(stream.read())
            if mark == b"PK\5\6" and count != min(len(found), 0xFFFF):
                raise ValueError(f"it has {len(found)} of its {count} members")
        # An archiver adds a member for each folder.
        if odd := {each for each in odd if not each.endswith("/")}:
            raise ValueError(f"its member {min(odd)!r} is missing, changed or belongs to no part")

    def _read(self, name: str, decode: Callable[[zipfile.ZipFile, Any], T]) -> T:
        # Each read has its own position, and so needs no lock that a fork could leave held.
        with self.checking(), zipfile.ZipFile(self._stream()) as archive:
            if _identity(archive.infolist()) == self.identity:
                return decode(archive, json.loads(archive.read(name)))
        raise InputError(f"{self.path} has been overwritten since it was loaded; load it again")


def _identity(members: list[zipfile.ZipInfo]) -> str:
    listing = [(each.filename, each.file_size, each.CRC) for each in members]
    return hashlib.sha256(repr(listing).encode()).hexdigest()


def _decode(archive: zipfile.ZipFile, item: Any) -> object:
    if not isinstance(item, dict):
        return [_decode(archive, each) for each in item] if isinstance(item, list) else item
    if "array" in item:
        return _array(archive, item["array"], item["dtype"], item["stored"], item["shape"])
    if "kernels" in item:
        return {role: archive.read(name).decode() for role, name in item["kernels"].items()}
    if "type" in item:
        return _TYPES[item["type"]](**{key: _decode(archive, value) for key, value in item["fields"].items()})
    return {key: _decode(archive, value) for key, value in item["items"].items()}


def _array(
    archive: zipfile.ZipFile, name: str, dtype: str, stored: list[int], shape: list[int]
) -> np.ndarray:
    size = np.dtype(_DTYPES[_DTYPES.index(dtype)]).itemsize
    if archive.getinfo(name).file_size != size * math.prod(stored) or len(shape) != len(stored):
        raise ValueError(f"{name} has the wrong size")
    core = np.frombuffer(archive.read(name), dtype).reshape(stored)
    return core if stored == shape else np.broadcast_to(core, shape)
