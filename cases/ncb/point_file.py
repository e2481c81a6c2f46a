"""Reads and checks the TOML file of point.py."""

import dataclasses
import math
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from romkit import InputError
from romkit.files import decode
from romkit_cases.ncb.burger import Material

COMPONENTS = ("xx", "yy", "zz", "xy", "xz", "yz")
MAX_BYTES = 16 * 2**20
_LISTS = {"humidity": 1.0, "temperature": 20.0} | {f"stress_{each}": 0.0 for each in COMPONENTS}
_SWITCHES = ("humidity_at_start", "new_drying_only")
# Open intervals. Every other constant must be positive.
_BOUNDS = {
    "nu": (-1.0, 0.5),
    "eta_dc": (-math.inf, math.inf),
    "Q_c": (-math.inf, math.inf),
    "T_c": (-273.0, math.inf),
}


@dataclasses.dataclass(frozen=True)
class Loading:
    """Every constant of the `material`, the law's `switches`, and every list of the `history`."""

    material: dict[str, float]
    switches: dict[str, bool]
    history: dict[str, np.ndarray]


def read(path: Path) -> Loading:
    """The file's content, with defaults filled in. Keys may be in any letter case."""
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"the file is past the limit of {MAX_BYTES >> 20} MiB")
        text = re.sub(r"\r+\n|\r", "\n", decode(path.read_bytes()))
        tables = _known(tomllib.loads(text), ("material", "history", "title"), "the file")
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from error
    except tomllib.TOMLDecodeError as error:
        lines = [text.split("\n")[int(each) - 1][:80] for each in re.findall(r"at line (\d+)", str(error))]
        raise InputError(": ".join([f"this is not TOML: {error}", *map(ascii, lines)])) from error
    material = dataclasses.asdict(Material())
    material |= _known(tables.get("material", {}), [*material, *_SWITCHES], "[material]")
    switches = {name: material.pop(name, False) for name in _SWITCHES}
    for name, value in switches.items():
        if not isinstance(value, bool):
            raise InputError(f"{name} = {value!r} must be true or false")
    for name, value in material.items():
        low, high = _BOUNDS.get(name, (0.0, math.inf))
        if not low < _number(name, value) < high:
            raise InputError(
                f"{name} = {value} must be "
                + (f"between {low} and {high}" if name in _BOUNDS else "positive")
            )
    history = _history(_known(tables.get("history", {}), ["time", *_LISTS], "[history]"))
    return Loading({name: float(value) for name, value in material.items()}, switches, history)


def _history(given: dict[str, Any]) -> dict[str, np.ndarray]:
    if "time" not in given:
        raise InputError("[history] needs the list time")
    lists = {}
    for name, values in ({"time": None} | given).items():
        if not isinstance(values, list):
            raise InputError(f"{name} must be a list, with a value for each time")
        lists[name] = np.array([_number(name, each) for each in values])
        if len(values) != len(lists["time"]):
            raise InputError(f"{name} has {len(values)} values, and time has {len(lists['time'])}")
    if len(lists["time"]) < 2:
        raise InputError("time needs two values or more: the initial state, and a step")
    lists = {name: np.full(len(lists["time"]), default) for name, default in _LISTS.items()} | lists
    for name, wrong, rule in (
        ("time", np.diff(lists["time"], prepend=-np.inf) <= 0, "increase"),
        ("humidity", (lists["humidity"] < 0) | (lists["humidity"] > 1), "lie in [0, 1]"),
        ("temperature", lists["temperature"] <= -273, "be above -273 °C"),
    ):
        if wrong.any():
            raise InputError(
                f"{name} must {rule}, but entry {wrong.argmax() + 1} is {lists[name][wrong][0]:g}"
            )
    return lists


def _known(table: Any, names: Iterable[str], where: str) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise InputError(f"{where} must be a table")
    spellings, found = {name.casefold(): name for name in names}, {}
    for key, value in table.items():
        if (name := spellings.get(key.casefold())) is None:
            raise InputError(f"unknown key {key!r} in {where}; the keys are {', '.join(spellings.values())}")
        if name in found:
            raise InputError(f"{name} is given twice in {where}")
        found[name] = value
    return found


def _number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e308:
        raise InputError(f"{name} holds {value!r}, which is not a finite number")
    return float(value)
