"""The checkpoint folder: what it belongs to, its solves, and each strategy's journal."""

import errno
import fcntl
import hashlib
import json
import shutil
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from romkit.errors import InputError
from romkit.fem.identity import difference, mark, same_seal, seal
from romkit.fem.model import FullModel, Snapshot
from romkit.files import atomic_path, write_text
from romkit.training.team import on_root

FORMAT = 1
_ADVICE = "use another folder, or pass --restart (Python: restart=True) to discard it"


@contextmanager
def locked(comm: MPI.Comm, folder: Path | None) -> Iterator[None]:
    """Hold a folder against other runs. The lock dies with its process."""

    def lock() -> None:
        if folder is None:
            return
        try:
            folder.mkdir(parents=True, exist_ok=True)
            handle = stack.enter_context((folder / ".lock").open("w"))
        except OSError as error:
            raise InputError(f"cannot write to the folder {folder}: {error.strerror}") from error
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            # Some file systems of clusters have no locks at all.
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise InputError(f"the folder {folder} is in use by another run") from None

    with ExitStack() as stack:
        on_root(comm, lock)
        yield


def claim(folder: Path, model: FullModel, points: np.ndarray, restart: bool) -> None:
    """Make `folder` the checkpoint of this problem, or refuse it if it is another's."""
    box = {each.name: [each.low, each.high, "log" if each.log else "linear"] for each in model.box.ranges}
    new = {
        "space": mark(model.symbols.space),
        "box": box,
        "times": getattr(model, "schedule", np.empty(0)).tolist(),
    }
    unit = model.box.to_unit(points)
    new["training_set"] = [len(unit), float(np.sum(unit * np.arange(1, unit.size + 1).reshape(unit.shape)))]
    path = folder / "problem.json"

    def compare() -> list[Path]:
        if restart and path.exists():
            for each in folder.glob("*/journal.json"):
                each.unlink()
            for each in [*folder.glob("*/solves"), *folder.glob("coarse-*")]:
                shutil.rmtree(each)
            path.unlink()
        for each in folder.rglob(".partial-*"):
            each.unlink()
        solves = sorted(folder.glob("*/solves/*.npz"))
        if solves and (old := read_json(path)) and (changed := _changes(old, new)):
            raise InputError(f"the checkpoint in {folder} is for {changed}; {_ADVICE}")
        if not solves:
            for each in folder.glob("*/journal.json"):
                each.unlink()
            write_json(path, new)
        return solves

    solves = on_root(model.comm, compare)
    for each in dict.fromkeys([*solves[:1], *solves[-1:]]):
        read_snapshot(each, model)


def _changes(old: dict[str, Any], new: dict[str, Any]) -> str:
    if list(old["box"].items()) != list(new["box"].items()):
        return f"another parameter box ({old['box']}, not {new['box']})"
    for key, name in (("times", "other time steps"), ("training_set", "another training set")):
        if len(old[key]) != len(new[key]) or not np.allclose(old[key], new[key], rtol=1e-12, atol=0):
            return name
    return difference(old["space"], new["space"])


def read_json(path: Path) -> dict[str, Any] | None:
    """A file of a checkpoint, if it exists."""
    if not path.exists():
        return None
    with _reading(path):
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
    """Store a solve in canonical order. Only one row at a time is ever whole on a rank."""
    about = {
        "format": FORMAT,
        "mu": snapshot.mu.tolist(),
        "times": snapshot.times.tolist(),
        "cost": snapshot.cost,
    }
    about |= {"rows": len(snapshot.rows), "seal": seal(model, snapshot)}
    rows = map(model.layout.gather, snapshot.rows)

    def write() -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_path(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
            archive.writestr("solve.json", json.dumps(about))
            for index, row in enumerate(rows):
                with archive.open(f"{index}.npy", "w", force_zip64=True) as stream:
                    np.save(stream, row)

    def write_or_keep_up() -> None:
        try:
            if model.comm.rank == 0:
                write()
        finally:
            for _ in rows:
                pass

    if model.comm.rank:
        write_or_keep_up()
    on_root(model.comm, write_or_keep_up)


def read_about(path: Path) -> dict[str, Any] | None:
    """What a stored solve says of itself, if it exists."""
    if not path.exists():
        return None
    with _reading(path), zipfile.ZipFile(path) as archive:
        return _current(json.loads(archive.read("solve.json")), path)


def read_snapshot(path: Path, model: FullModel, verify: bool = True) -> Snapshot:
    """A stored solve, on the model's partition. With `verify`, refuse one that another form produced."""
    about = on_root(model.comm, lambda: read_about(path))
    assert about is not None

    def row(index: int) -> np.ndarray:
        with _reading(path), np.load(path) as archive:
            return archive[str(index)]

    rows = [model.layout.scatter(on_root(model.comm, lambda i=i: row(i))) for i in range(about["rows"])]  # type: ignore[misc]
    snapshot = Snapshot(np.array(about["mu"]), np.array(rows), np.array(about["times"]), about["cost"])
    if verify and not same_seal(about["seal"], seal(model, snapshot)):
        raise InputError(
            f"the checkpoint in {path.parents[2]} is for another form: the residual, a coefficient, a "
            f"condition or the initial state has changed; {_ADVICE}"
        )
    return snapshot


def _current(content: dict[str, Any], path: Path) -> dict[str, Any]:
    if content["format"] > FORMAT:
        raise InputError(f"{path} has the newer format {content['format']}; upgrade romkit, or {_ADVICE}")
    return content


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} is damaged ({error}); delete it, and its work will be done again"
        ) from error
