"""A model as a C library: the runtime, the model's kernels and data, and the functions of its header."""

import re
from collections.abc import Mapping
from pathlib import Path

from romkit.errors import InputError
from romkit.export.interface import Interface, size_of
from romkit.export.source import Source, number, numbers, string
from romkit.kernels.compiler import with_headers
from romkit.online import runtime
from romkit.online.readout import describe
from romkit.online.readout.readout import Readout
from romkit.online.runtime.records import Record
from romkit.ownership import SEAL, is_free
from romkit.writing import prepare_folder, refuse_foreign, write_text

_TEMPLATES = Path(__file__).with_name("c")
_RUNTIME = Path(runtime.__file__).parent
_TITLE = "/* A reduced model, written by `romkit export`. model.h says how to call it. */\n"
PREFIX = "model"


def write_c(readout: Readout, folder: Path, prefix: str = PREFIX) -> list[str]:
    """Write model.h, model.c and example.c. The names in the header start with the `prefix`.

    Returns the files that it has written. An example.c that someone has made their own stays as it is.
    """
    if not re.fullmatch(r"[A-Za-z]\w*", prefix, re.ASCII):
        raise InputError(f"the name {prefix!r} must be a C identifier, such as heater_2")
    files = {"model.h": header(readout, prefix), "model.c": implementation(readout, prefix)}
    refuse_foreign(folder / name for name in files)
    if is_free(folder / "example.c"):
        files["example.c"] = _template("example.c", Interface.of(readout), prefix)
    prepare_folder(folder)
    for name, text in files.items():
        write_text(folder / name, f"/* {SEAL} */\n{text}")
    return list(files)


def header(readout: Readout, prefix: str = PREFIX) -> str:
    """The text of model.h."""
    interface = Interface.of(readout)
    text = _template("model.h", interface, prefix)
    sizes = {name.upper(): size_of(getattr(interface, name)) for name in ("parameters", "signals", "outputs")}
    if interface.steps is not None:
        sizes |= {"STEPS": len(interface.steps.times), "ANY_STEP": int(interface.steps.any_step)}
    return re.sub(r"@(\w+)@", lambda match: str(sizes[match[1]]), text)


def implementation(
    readout: Readout, prefix: str = PREFIX, further: Mapping[str, Record] | None = None
) -> str:
    """The text of model.c, which may define `further` records."""
    interface, source = Interface.of(readout), Source()
    records, kind, templates = {"this_rom": readout.described, **(further or {})}, "steady", ["instance"]
    if interface.steps is not None:
        at_start = describe.outputs(readout.outputs.at_start(), readout.columns, readout.reduced.pasts)
        records["initial_outputs"], kind, templates = at_start, "unsteady", ["instance", "initial"]
    for name, record in records.items():
        source.define(name, record)
    bessel = "#define _DEFAULT_SOURCE\n#define BESSEL\n" * source.needs_bessel
    return "\n".join(
        [
            f'{_TITLE}{bessel}#include "model.h"\n',
            re.sub(r"\n{3,}", "\n\n", with_headers(_RUNTIME / f"{kind}.h")),
            source.text(),
            _tables(interface, prefix),
            *[_template(f"{each}.c", interface, prefix) for each in (*templates, kind)],
        ]
    )


def for_kind(text: str, interface: Interface) -> str:
    """C source without its parts for the other kind of model, which are marked by STEADY or UNSTEADY."""
    own = "STEADY" if interface.steps is None else "UNSTEADY"
    parts = re.compile(r"^#if ((?:UN)?STEADY)\n(.*?)^#endif\n", re.M | re.S)
    return parts.sub(lambda match: match[2] if match[1] == own else "", text)


def _template(name: str, interface: Interface, prefix: str) -> str:
    text = for_kind((_TEMPLATES / name).read_text(encoding="utf-8"), interface)
    return re.sub(r"\b(model|MODEL)_", lambda m: f"{prefix if m[1].islower() else prefix.upper()}_", text)


def _tables(interface: Interface, prefix: str) -> str:
    inputs = [f"{{{string(e.name)}, {number(e.low)}, {number(e.high)}}}" for e in interface.ranges]
    outputs = [f"{{{string(e.name)}, {string(index)}}}" for e in interface.outputs for index in e.indices]
    tables = {"input": [*inputs, "{NULL, 0, 0}"], "output": [*outputs, "{NULL, NULL}"]}
    lines = [
        f"const {prefix}_{kind} {prefix}_{kind}s[] = {{\n" + ",\n".join(rows) + "};"
        for kind, rows in tables.items()
    ]
    if interface.steps is not None:
        lines.append(f"const double {prefix}_times[] = {{\n{numbers(interface.steps.schedule)}}};")
    return "\n".join(lines) + "\n"
