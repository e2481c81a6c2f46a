"""A model as one web page, in which it runs as WebAssembly."""

import base64
import gzip
import html
import json
import re
import tempfile
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from romkit.export import library
from romkit.export.binaries import webassembly, webassembly_compiler
from romkit.export.interface import Interface
from romkit.export.surface import Surface, surface_of
from romkit.model import Model
from romkit.online.parameters import constants_at
from romkit.online.runtime.describe_terms import expression
from romkit.writing import write_text

_TEMPLATES = Path(__file__).with_name("web")
_SCRIPTS = {
    "worker": ("painter.js", "worker.js"),
    "script": ("text.js", "chart.js", "inputs.js", "outputs.js", "field.js", "page.js"),
}


def write_page(model: Model, path: Path, title: str) -> bool:
    """Write it atomically. Returns whether it shows a field."""
    webassembly_compiler()
    interface = Interface.of(model._readout)
    surface, about = _surface(model, interface), _about(model, interface)
    arrays = [np.frombuffer(_module(model, interface, surface), np.uint8)]
    if surface is not None:
        arrays += [
            surface.term.operator.astype("<f4"),
            surface.cells.astype("<u4"),
            surface.outline.astype("<u4"),
        ]
        sizes = model._fields().picture.sizes
        about["picture"] = {"fields": list(sizes.items()), "corners": surface.cells.shape[1]}
        about["picture"]["points"] = len(surface.term.entities)
    about["bytes"] = [each.nbytes for each in arrays]
    parts = {
        "title": html.escape(title.encode("utf-8", "replace").decode()),
        "style": _template("page.css"),
        # Nothing in it can then end its element.
        "about": json.dumps(about, allow_nan=False).replace("<", "\\u003c"),
        "binary": base64.b64encode(gzip.compress(b"".join(e.tobytes() for e in arrays), 6, mtime=0)).decode(),
        **{name: "\n".join(map(_template, files)) for name, files in _SCRIPTS.items()},
    }
    path.parent.mkdir(parents=True, exist_ok=True)
    write_text(path, re.sub(r"@(\w+)@", lambda match: parts[match[1]], _template("page.html")))
    return surface is not None


def _template(name: str) -> str:
    return (_TEMPLATES / name).read_text(encoding="utf-8")


def _surface(model: Model, interface: Interface) -> Surface | None:
    if not model._has_fields or model._fields().picture.term.reads_past:
        return None
    start, end = (0.0, 0.0) if interface.steps is None else interface.steps.schedule[:2]
    constants = constants_at(model._reduced.residual.template, np.array(interface.middle), end, end - start)
    return surface_of(model._fields(), constants)


def _module(model: Model, interface: Interface, surface: Surface | None) -> bytes:
    """The page hands the picture's matrix to the module, which is far quicker than to compile it."""
    further = {}
    if surface is not None:
        operator = surface.term.operator
        further["this_picture"] = expression(
            replace(surface.term, operator=operator[..., :0]), operator.shape[2]
        )
    texts = [library.implementation(model._readout, further=further), "#define HAS_PICTURE\n" * len(further)]
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder) / "page.c"
        source.with_name("model.h").write_text(library.header(model._readout), encoding="utf-8")
        source.write_text(
            "\n".join([*texts, library.for_kind(_template("page.c"), interface)]), encoding="utf-8"
        )
        return webassembly(source)


def _about(model: Model, interface: Interface) -> dict[str, Any]:
    view, summary = model.info.get("view", {}), model.info["summary"]
    inputs = [
        asdict(each) | {"start": start}
        for each, start in zip(interface.ranges, interface.middle, strict=True)
    ]
    count = len(model._box.of_parameters.ranges)
    return {
        "parameters": inputs[:count],
        "signals": inputs[count:],
        "outputs": [asdict(each) | {"indices": each.indices} for each in interface.outputs],
        "times": None if interface.steps is None else interface.steps.schedule.tolist(),
        "labels": list(view.get("labels", {}).items()),
        "curves": list(view.get("curves", {}).items()),
        "size": {key: summary[key] for key in ("modes", "unknowns", "hf_solves")},
        "warnings": [each for each in summary["warnings"] if "as fast as a full solve" not in each],
    }
