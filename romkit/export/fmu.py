"""A model as an FMU for Co-Simulation."""

import hashlib
import re
import tempfile
import uuid
import zipfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from romkit.export import library
from romkit.export.binaries import Target, shared_libraries, universal
from romkit.export.description import SOURCES, Unit
from romkit.export.interface import Interface
from romkit.export.source import numbers, string
from romkit.online.readout.readout import Readout
from romkit.writing import atomic_path

_TEMPLATES = Path(__file__).with_name("fmi")
_HEADERS = ("float", "math", "stdbool", "stdio", "stdlib", "string")


def write_fmu(
    readout: Readout, labels: Mapping[str, str], path: Path, name: str, version: int, extrapolate: bool
) -> list[str]:
    """Write it atomically. Returns the platforms for which it has a binary."""
    identifier = re.sub(r"^(?=\d|$)", "model_", re.sub(r"\W", "_", name, flags=re.ASCII))
    sources = {"model.h": library.header(readout), "model.c": library.implementation(readout)}
    token = uuid.UUID(bytes=hashlib.sha256(sources["model.c"].encode()).digest()[:16])
    unit = Unit(Interface.of(readout), labels, version, identifier, f"{{{token}}}", extrapolate)
    sources["fmu.c"] = _source(unit)
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_path(path) as temporary, zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("modelDescription.xml", unit.description())
        if version == 3:
            archive.writestr("sources/buildDescription.xml", unit.build_description())
        with tempfile.TemporaryDirectory() as folder:
            for file, text in sources.items():
                (Path(folder) / file).write_text(text, encoding="utf-8")
                archive.writestr(f"sources/{file}", text)
            libraries = shared_libraries(Path(folder), SOURCES)
        for (platform, suffix), parts in _by_platform(libraries, version).items():
            archive.writestr(
                f"binaries/{platform}/{identifier}{suffix}", universal(parts) if parts[1:] else parts[0]
            )
    return [f"{each.processor}-{each.system}" for each in libraries]


def _by_platform(libraries: Mapping[Target, bytes], version: int) -> dict[tuple[str, str], list[bytes]]:
    """FMI 2 has one folder for each system. Only macOS has files for several processors; elsewhere, the last
    library stays, which is this machine's."""
    platforms: dict[tuple[str, str], list[bytes]] = {}
    for target, content in libraries.items():
        old = {"windows": "win"}.get(target.system, target.system) + "64"
        key = (old if version == 2 else f"{target.processor}-{target.system}", target.suffix)
        platforms[key] = [*(platforms.get(key, ()) if target.system == "darwin" else ()), content]
    return platforms


def _source(unit: Unit) -> str:
    places = np.array([[each.variable.first, each.variable.size] for each in unit.ports()])
    rows = ", ".join(f"{{{first}, {size}}}" for first, size in places.tolist())
    steps, step_range = unit.interface.steps, []
    if steps is not None:
        step_range = [
            f"static const double step_range[] = {{{numbers(np.array(steps.step_range or [0.0, 0.0]))}}};"
        ]
    lines = [
        "/* An FMU around model.c, written by `romkit export`. */",
        *[f"#include <{name}.h>" for name in _HEADERS],
        '\n#include "model.h"\n',
        f"#define TOKEN {string(unit.token)}",
        f"#define EXTRAPOLATE {int(unit.extrapolate)}",
        f"static const double starts[] = {{{numbers(np.array(unit.interface.middle))}}};",
        *step_range,
        "/* For each value reference: its first place in the state, and how many numbers it has. */",
        f"static const unsigned variables[][2] = {{{rows}}};\n",
    ]
    texts = [(_TEMPLATES / name).read_text(encoding="utf-8") for name in ("unit.c", f"fmi{unit.version}.c")]
    return "\n".join([*lines, *[library.for_kind(each, unit.interface) for each in texts]])
