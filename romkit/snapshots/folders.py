"""Holds a run's folders, and finds romkit's own files in them. A folder may hold other work too."""

import errno
import fcntl
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from mpi4py import MPI

from romkit.errors import InputError
from romkit.ownership import is_free
from romkit.snapshots.team import on_root
from romkit.writing import prepare_folder, refuse_foreign, remove_partial_files

# The folders of a checkpoint: one for each strategy, and one for the test set.
_RUNS = ("vanilla", "incremental", "multifidelity", "fast", "test")
_DESCRIPTIONS = ("problem.json", "probe.npz")
_JOURNALS = [f"{run}/journal.json" for run in _RUNS if run != "test"]
_SOLVE, _COARSE = re.compile(r"[0-9a-f]{20}\.npz"), re.compile(r"coarse--?\d+")


@contextmanager
def locked(comm: MPI.Comm, folder: Path | None, results: Sequence[str] = ()) -> Iterator[None]:
    """Hold a folder against other runs, if it can take files with the names of the `results`.

    The lock dies with its process.
    """

    def lock() -> None:
        if folder is None:
            return
        prepare_folder(folder)
        refuse_foreign(folder / name for name in results)
        for link in filter(Path.is_symlink, (folder / name for name in results)):
            prepare_folder(link.resolve().parent)
        try:
            handle = stack.enter_context((folder / ".lock").open("a"))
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


def stored_solves(checkpoint: Path, restart: bool) -> list[Path]:
    """The solves from which a run may go on: none, after a `restart`.

    It refuses a checkpoint that could not take the run's files, before it removes anything.
    """
    checkpoints = [checkpoint, *_named(checkpoint, _COARSE)]
    for each in checkpoints:
        refuse_foreign(each / name for name in (*_DESCRIPTIONS, *_JOURNALS))
        for folder in _folders(each):
            prepare_folder(folder)
    for each in reversed(checkpoints):
        for folder in _folders(each):
            remove_partial_files(folder, is_locked=folder != checkpoint)
        if restart:
            _discard(each)
    solves = _solves(checkpoint)
    # A journal says nothing without its solves.
    for each in [] if solves else journals(checkpoint):
        each.unlink()
    return solves


def journals(checkpoint: Path) -> list[Path]:
    """That of each strategy that has one."""
    return _present(checkpoint, _JOURNALS)


def _present(checkpoint: Path, names: Sequence[str]) -> list[Path]:
    return [path for name in names if (path := checkpoint / name).exists() and is_free(path)]


def _solves(checkpoint: Path) -> list[Path]:
    """Each is named by a digest of its parameters, which tells it even if it is damaged."""
    return [path for run in _RUNS for path in _named(checkpoint / run / "solves", _SOLVE)]


def _folders(checkpoint: Path) -> list[Path]:
    """Those of its folders that exist, the innermost first."""
    inner = [each for run in _RUNS for each in (checkpoint / run / "solves", checkpoint / run)]
    return [each for each in (*inner, checkpoint) if each.is_dir()]


def _named(folder: Path, pattern: re.Pattern[str]) -> list[Path]:
    return sorted(each for each in folder.glob("*") if pattern.fullmatch(each.name))


def _discard(checkpoint: Path) -> None:
    """The descriptions go last, so that a kill leaves no solve without them."""
    removed = [*journals(checkpoint), *_solves(checkpoint), *_present(checkpoint, _DESCRIPTIONS)]
    for path in removed:
        path.unlink()
    for folder in _folders(checkpoint):
        if any(folder in path.parents for path in removed):
            with suppress(OSError):
                folder.rmdir()
