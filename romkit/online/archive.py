"""The model file: a ZIP archive of JSON, raw arrays and C source. docs/model-file.md describes it.

The fields of the classes in `_TYPES` are the format. Changing one needs a new `FORMAT` and a migration.
"""

import dataclasses
import json
import math
import os
import threading
import weakref
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from romkit.errors import InputError
from romkit.files import atomic_path
from romkit.kernels.forms import FormTerm
from romkit.kernels.inputs import Timeline
from romkit.kernels.laws import LawTerm
from romkit.kernels.points import PointTerm
from romkit.online.fields import Fields, Picture
from romkit.online.galerkin import Galerkin
from romkit.online.guess import Interpolant
from romkit.online.lifting import Lifting
from romkit.online.lspg import Lspg
from romkit.online.outputs import Combination, Integral, Probes, ReducedOutputs
from romkit.online.parameters import Box, Range

FORMAT = 1
MAX_UNPACKED = 32 * 2**30
MAX_TEXT = 256 * 2**20
_HEADER = "romkit.json"
_DTYPES = ("<f8", "<f4", "<i8", "<i4", "|b1")
_TYPES = {
    each.__name__: each
    for each in (
        *(Lspg, Galerkin, Box, Range, Lifting, Interpolant, FormTerm, PointTerm, LawTerm, Timeline),
        *(ReducedOutputs, Integral, Probes, Combination, Fields, Picture),
    )
}
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    KeyError,
    TypeError,
    ValueError,
    NotImplementedError,
    RecursionError,
)


def write(path: str | os.PathLike[str], info: Mapping[str, Any], parts: Mapping[str, Any]) -> None:
    """Write a model file atomically, and make its folder if need be."""
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with atomic_path(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:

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

        member(_HEADER, json.dumps({"format": FORMAT, "info": info}, indent=1))
        for name, part in parts.items():
            member(f"{name}.json", json.dumps(encode(part)))


class Archive:
    """An open model file. Opening one reads its `info`, and compiles and runs nothing."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path, self._lock = Path(path), threading.Lock()
        try:
            self._zip = zipfile.ZipFile(self.path)
        except _DAMAGE:
            with self.path.open("rb") as stream:
                started = _HEADER.encode() in (head := stream.read(64)) or b"PK\3\4".startswith(head[:4])
            raise InputError(
                f"{path} {'is truncated or damaged' if started else 'is not a romkit model file'}"
            ) from None
        except OSError as error:
            hint = f"; try {self.path / 'model.rom'}" * isinstance(error, IsADirectoryError)
            raise InputError(f"cannot read the model file {path}: {error.strerror}{hint}") from error
        weakref.finalize(self, self._zip.close)
        if _HEADER not in self._zip.namelist():
            raise InputError(f"{path} is not a romkit model file")
        members = self._zip.infolist()
        if sum(each.file_size for each in members) > MAX_UNPACKED:
            raise InputError(f"{path} unpacks to more than the limit of {MAX_UNPACKED >> 30} GiB")
        if any(each.file_size > MAX_TEXT for each in members if not each.filename.startswith("arrays/")):
            raise InputError(f"{path} holds a text that is longer than the limit of {MAX_TEXT >> 20} MiB")
        version, self.info = self._read(_HEADER, lambda header: (int(header["format"]), header.get("info")))
        if version > FORMAT:
            raise InputError(
                f"{path} has the newer format {version}, and this romkit reads up to {FORMAT}; upgrade romkit"
            )

    def part(self, name: str) -> Any:
        """One of the parts that were written."""
        return self._read(f"{name}.json", self._decode)

    def _read(self, name: str, decode: Any) -> Any:
        try:
            with self._lock:
                return decode(json.loads(self._zip.read(name)))
        except (*_DAMAGE, OSError) as error:
            raise InputError(f"{self.path} is truncated or damaged: {error}") from error

    def _decode(self, item: Any) -> Any:
        if not isinstance(item, dict):
            return [self._decode(each) for each in item] if isinstance(item, list) else item
        if "array" in item:
            size = math.prod(item["stored"]) * np.dtype(_DTYPES[_DTYPES.index(item["dtype"])]).itemsize
            if self._zip.getinfo(item["array"]).file_size != size:
                raise ValueError(f"{item['array']} has the wrong size")
            core = np.frombuffer(self._zip.read(item["array"]), item["dtype"]).reshape(item["stored"])
            return core if item["stored"] == item["shape"] else np.broadcast_to(core, item["shape"])
        if "kernels" in item:
            return {role: self._zip.read(name).decode() for role, name in item["kernels"].items()}
        if "type" in item:
            return _TYPES[item["type"]](**{key: self._decode(value) for key, value in item["fields"].items()})
        return {key: self._decode(value) for key, value in item["items"].items()}
