"""Tells the files that romkit wrote from all others, by their content. It removes or replaces no other."""

import hashlib
import re
import zipfile
import zlib
from pathlib import Path

# People edit C source and pages. So those have this mark near their start, with a checksum for the zeros.
SEAL = "romkit-sha256:" + 64 * "0"
_SEAL = re.compile(rb"romkit-sha256:([0-9a-f]{64})")
_HEAD = 2048
_XML, _PAGE = rb'<\?xml version="1.0" encoding="UTF-8"\?>\n', rb'<!DOCTYPE html>\n<html lang="en">\n'
# How each other kind of file starts. A file that was cut short still does.
_STARTS = {
    "a model, a solve or a probe": rb"PK\x03\x04.{26}(romkit|solve)\.json",
    "a checkpoint's JSON": rb'\{\n "format": \d+,\n "(space|settings)": ',
    "a summary": rb'\{\n "strategy": "\w+",\n "cells": \d+,\n "unknowns": ',
    "a study's record": rb'\{\n "title": "[^\n]*",\n "method": "',
    "a field": _XML + rb"<VTKFile [^\n]*>\n<UnstructuredGrid><Piece [^\n]*>\n<Points><DataArray ",
    "a series": _XML + rb'<VTKFile type="Collection" version="1.0"><Collection>\n<DataSet timestep=',
    "a plot": rb"\x89PNG.{33}tEXtSoftware\0romkit",
    # Earlier releases wrote these without a mark.
    "an older report": _PAGE + rb".*color: #1c2330; max-width: 72rem;",
    "an older page": _PAGE + rb".*'wasm-unsafe-eval'; style-src 'unsafe-inline'; worker-src blob:; img-src",
    "older C": rb"/\* A reduced model, written by `romkit export`\. ",
}
# Their plots are any PNG of 100 dpi that names no program. They count only beside romkit's results.
_OLDER_PLOT = re.compile(rb"\x89PNG.{33}pHYs\0\0\x0f\x61\0\0\x0f\x61\x01.{8}IDAT", re.DOTALL)
_BESIDE_PLOTS = ("solution.vtu", "solution.pvd", "index.html", "*.json")
# The checksums of their example.c, steady and unsteady, without the prefixes of its names.
_OLDER_EXAMPLES = (
    "aa0935fbffae607e5a8c091ba6e29ef27fad89de4119d598a69f4311cb75ba61",
    "e617c6e84e309a0458fc88557cb3c29e3dfa073f1d5ac0bbd7d324baa96e6825",
)


def sealed(text: str) -> str:
    """A text with its checksum in the `SEAL`, if it has one."""
    if SEAL not in text[:_HEAD]:
        return text
    return text.replace(SEAL, SEAL.rstrip("0") + _checksum(text.encode()), 1)


def is_own(path: Path) -> bool:
    """Whether romkit wrote a file; and if it has a seal, whether nobody has changed it since."""
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        head = stream.read(_HEAD)
    if seal := _SEAL.search(head):
        return seal[1].decode() == _checksum(path.read_bytes().replace(seal[0], SEAL.encode(), 1))
    if _OLDER_PLOT.match(head):
        return any(is_own(each) for name in _BESIDE_PLOTS for each in path.parent.glob(name) if each != path)
    if path.name == "example.c":
        return _checksum(re.sub(rb"\b\w+_", b"", path.read_bytes())) in _OLDER_EXAMPLES
    heads = (head, head.replace(b"\r\n", b"\n"))
    return any(re.match(start, e, re.DOTALL) for start in _STARTS.values() for e in heads) or _is_own_fmu(
        path
    )


def is_free(path: Path) -> bool:
    """Whether a new file may take this place: it is vacant, or holds one of romkit's or nothing of worth."""
    return not path.exists() or is_own(path) or (path.is_file() and _is_blank(path))


def is_model(path: Path) -> bool:
    """Whether there is a model file in this place."""
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return stream.read(41)[30:] == b"romkit.json"


def _is_blank(path: Path) -> bool:
    """A crash may leave a file with only zeros, or with too little of a checkpoint's JSON to tell it by."""
    with path.open("rb") as stream:
        if re.fullmatch(rb'(\{(\n[ "a-z:\d,\n]{0,28})?)?', stream.read(32)) and not stream.read(1):
            return True
        stream.seek(0)
        return not any(block.strip(b"\0") for block in iter(lambda: stream.read(2**20), b""))


def _checksum(content: bytes) -> str:
    # Git may change the ends of lines.
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()


def _is_own_fmu(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive, archive.open("modelDescription.xml") as description:
            return b'generationTool="romkit ' in description.read(_HEAD)
    except (zipfile.BadZipFile, zlib.error, KeyError, RuntimeError, EOFError, ValueError):
        return False
