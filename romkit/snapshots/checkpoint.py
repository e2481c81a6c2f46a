"""The checkpoint folder: what it belongs to, its solves, and each strategy's journal."""

import hashlib
import itertools
import json
import warnings
import weakref
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from romkit.errors import InputError
from romkit.fem.mesh.identity import difference, input_outline, outline
from romkit.full.model import Cost, FullModel, Snapshot
from romkit.full.steady import SteadyModel
from romkit.snapshots import audit
from romkit.snapshots.evidence import GUESS, changes, evidence, probe
from romkit.snapshots.folders import journals, stored_solves
from romkit.snapshots.team import on_root
from romkit.snapshots.vectors import HEADER, read_vectors, reading, write_vectors
from romkit.writing import write_text

FORMAT = 2
_ADVICE = "use another folder, or pass --restart (Python: restart=True) to discard it"
_SAME_RANKS = " (if nothing has changed, this checkpoint of format 1 needs as many ranks as wrote it)"
# For each model, whether each stored solve that it has checked is right. A run reads every one twice.
_verdicts = weakref.WeakKeyDictionary[FullModel, dict[str, bool]]()


def claim(folder: Path, model: FullModel, points: np.ndarray, restart: bool) -> None:
    """Make `folder` the checkpoint of this problem, or refuse it if it is another's."""
    box = {each.name: [each.low, each.high, "log" if each.log else "linear"] for each in model.box.ranges}
    box |= {name: [*box[name], "signal"] for name in model.box.of_signals.names}
    new = {
        "space": outline(model.layout),
        "box": box,
        "times": getattr(model, "schedule", np.empty(0)).tolist(),
        "step_range": getattr(model, "step_range", None) or [],
    }
    unit = model.box.to_unit(points)
    new["training_set"] = [len(unit), float(np.sum(unit * np.arange(1, unit.size + 1).reshape(unit.shape)))]
    path, probed = folder / "problem.json", folder / "probe.npz"

    def survey() -> tuple[dict[str, Any] | None, list[Path], bool]:
        solves = stored_solves(folder, restart)
        return read_json(path) if solves else None, solves, probed.exists()

    old, solves, has_probe = on_root(model.comm, survey)
    if old is not None:
        if old["format"] == 1:
            new["space"] = input_outline(model.layout)
        if changed := _changes(old, new):
            hint = _SAME_RANKS if old["format"] == 1 and changed.startswith("another mesh") else ""
            raise InputError(f"the checkpoint in {folder} is for {changed}{hint}; {_ADVICE}")
        if old["format"] > 1 and has_probe:
            _compare_probe(probed, model, solves)
    if wrong := [each for each in solves if read_snapshot(each, model) is None]:
        on_root(model.comm, lambda: _rewind(folder, wrong))
    if not solves:
        write_vectors(model.comm, probed, {"format": FORMAT}, evidence(model, probe(model)))
        on_root(model.comm, lambda: write_json(path, new))


def _compare_probe(path: Path, model: FullModel, solves: list[Path]) -> None:
    """Refuse another problem. Another first guess is the same problem, unless it leads to other solutions."""
    start = model.layout.portable.scatter(next(read_vectors(model.comm, path)))
    changed = changes(model, probe(model, start), read_vectors(model.comm, path))
    if changed == GUESS and isinstance(model, SteadyModel):
        stored = [each for each in (read_snapshot(solve, model) for solve in solves) if each is not None]
        cold = [each for each in stored if each.cost.warm_seconds is None] or stored[:1]
        if all(audit.is_found_again(model, each) for each in cold):
            write_vectors(model.comm, path, {"format": FORMAT}, evidence(model, probe(model)))
            return
        changed += ", which leads to other solutions"
    _refuse(path.parent, changed)


def _refuse(folder: Path, changed: str) -> None:
    if changed:
        raise InputError(
            f"the checkpoint in {folder} is for another form: there is a change in {changed}; {_ADVICE}"
        )


def _rewind(folder: Path, wrong: list[Path]) -> None:
    """Forget what each journal has concluded from the first iteration that used a wrong solve."""
    for path in journals(folder):
        journal = read_json(path) or {}
        for index, each in enumerate(journal.get("rounds", [])):
            solved = [*each.get("points", []), *each.get("suspects", [])]
            if any(snapshot_path(path.parent, np.array(mu)) in wrong for mu in solved):
                journal["rounds"] = journal["rounds"][:index] or [{"points": each["points"]}]
                write_json(path, journal)
                break
    warnings.warn(
        f"{len(wrong)} solve(s) of an earlier release in {folder} do not satisfy the present equations: they "
        "had not converged, or the problem has changed. Those that are needed will be solved again",
        RuntimeWarning,
        stacklevel=2,
    )


def _changes(old: dict[str, Any], new: dict[str, Any]) -> str:
    if list(old["box"].items()) != list(new["box"].items()):
        return f"another parameter box ({old['box']}, not {new['box']})"
    names = {
        "times": "other time steps",
        "step_range": "another step_range",
        "training_set": "another training set",
    }
    for key, name in names.items():
        before = old.get(key, [])
        if len(before) != len(new[key]) or not np.allclose(before, new[key], rtol=1e-12, atol=0):
            return name
    return difference(old["space"], new["space"])


def read_json(path: Path) -> dict[str, Any] | None:
    """A file of a checkpoint, if it exists."""
    if not path.exists():
        return None
    with reading(path):
        return _current(json.loads(path.read_text(encoding="utf-8")), path)


def write_json(path: Path, content: dict[str, Any]) -> None:
    """Write a file of a checkpoint, atomically."""
    path.parent.mkdir(parents=True, exist_ok=True)
    write_text(path, json.dumps({"format": FORMAT, **content}, indent=1))


def snapshot_path(folder: Path, mu: np.ndarray) -> Path:
    """Where the solve at μ is kept."""
    key = " ".join(f"{each:.11e}" for each in mu)
    return folder / "solves" / f"{hashlib.sha256(key.encode()).hexdigest()[:20]}.npz"


def write_snapshot(path: Path, model: FullModel, snapshot: Snapshot) -> None:
    """Store a solve and its evidence, in order of position. Only one row at a time is whole on a rank."""
    about = {
        "format": FORMAT,
        "mu": snapshot.mu.tolist(),
        "times": snapshot.times.tolist(),
        "cost": {k: v for k, v in vars(snapshot.cost).items() if v is not None and k != "stored"},
        "rows": len(snapshot.rows),
        "length": model.layout.portable.length,
    }
    rows = map(model.layout.portable.gather, snapshot.rows)
    write_vectors(model.comm, path, about, itertools.chain(rows, evidence(model, model.state(snapshot))))


def read_about(path: Path) -> dict[str, Any] | None:
    """What a stored solve says of itself, if it exists."""
    if not path.exists():
        return None
    with reading(path), zipfile.ZipFile(path) as archive:
        return _current(json.loads(archive.read(HEADER)), path)


def read_snapshot(path: Path, model: FullModel, verify: bool = True) -> Snapshot | None:
    """A stored solve, on the model's partition. With `verify`, refuse one that another form produced.

    None for a solve of format 1 that passes its checksums, and yet is not a solution.
    """
    about = on_root(model.comm, lambda: read_about(path))
    assert about is not None
    layout = audit.stored_layout(model) if about["format"] == 1 else model.layout.portable
    if about.get("length", layout.length) != layout.length:
        _refuse(path.parents[2], "the number of unknowns")
    vectors = read_vectors(model.comm, path)
    rows = [layout.scatter(next(vectors)) for _ in range(about["rows"])]
    with reading(path):
        cost = Cost(**about["cost"], stored=True)
    snapshot = Snapshot(np.array(about["mu"]), np.array(rows), np.array(about["times"]), cost)
    if not verify:
        return snapshot
    verdicts, key = _verdicts.setdefault(model, {}), f"{path} {about}"
    if key not in verdicts and about["format"] == 1:
        if not audit.same_seal(model, layout, snapshot, about["seal"]):
            changed = "the residual, a coefficient, a condition or the initial state"
            _refuse(path.parents[2], changed + _SAME_RANKS)
        verdicts[key] = audit.is_solution(model, snapshot)
    elif key not in verdicts:
        _refuse(path.parents[2], changes(model, model.state(snapshot), vectors, solved=True))
        verdicts[key] = True
    return snapshot if verdicts[key] else None


def _current(content: dict[str, Any], path: Path) -> dict[str, Any]:
    if content["format"] > FORMAT:
        raise InputError(f"{path} has the newer format {content['format']}; upgrade romkit, or {_ADVICE}")
    return content
