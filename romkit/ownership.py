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
    "an older plot": rb"\x89PNG.{33}pHYs\0\0\x0f\x61\0\0\x0f\x61\x01.{8}IDAT",
    "an older report": _PAGE + rb".*color: #1c2330; max-width: 72rem;",
    "an older page": _PAGE + rb".*'wasm-unsafe-eval'; style-src 'unsafe-inline'; worker-src blob:; img-src",
    "older C": rb"/\* A reduced model, written by `romkit export`\. ",
}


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
    return any(re.match(each, head, re.DOTALL) for each in _STARTS.values()) or _is_own_fmu(path)


def is_free(path: Path) -> bool:
    """Whether a new file may take this place: it is vacant, or holds an empty file or one of romkit's."""
    return not path.exists() or is_own(path) or (path.is_file() and not path.stat().st_size)


def _checksum(content: bytes) -> str:
    # Git may change the ends of lines.
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()


def _is_own_fmu(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive, archive.open("modelDescription.xml") as description:
            return b'generationTool="romkit ' in description.read(_HEAD)
    except (zipfile.BadZipFile, zlib.error, KeyError, RuntimeError, EOFError, ValueError):
        return False
