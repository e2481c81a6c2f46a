"""Writes files atomically, and never over one that romkit did not write."""

import functools
import hashlib
import os
import re
import socket
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from romkit.errors import InputError
from romkit.ownership import is_free, sealed

# A file that is being written: 12 random digits, and then its writer's machine and process.
_PARTIAL = re.compile(r"\.partial-[0-9a-f]{12}(?:-([0-9a-f]{8})-(\d{1,9}))?(?:\.[^.]*)?")
# After so many seconds without a change, the writer on another machine is taken for dead.
_ABANDONED = 24 * 3600


@contextmanager
def atomic_path(path: str | os.PathLike[str], *, is_own: bool = False) -> Iterator[Path]:
    """Yield a temporary path, which replaces `path` once the block has ended without an error.

    A file in that place must be romkit's by its content, unless the caller knows that it `is_own`. A symbolic
    link stays, and leads to the new file.
    """
    if not is_own:
        refuse_foreign([Path(path)])
    target = Path(os.path.realpath(path))
    remove_partial_files(target.parent)
    temporary = _partial_path(target.parent, target.suffix)
    try:
        yield temporary
        with temporary.open("rb") as stream:
            os.fsync(stream.fileno())
        temporary.replace(target)
    except OSError as error:
        if error.errno is None or error.filename not in (None, str(temporary)):
            raise
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        if os.path.lexists(temporary):
            temporary.unlink()


def write_text(path: str | os.PathLike[str], text: str, *, is_own: bool = False) -> None:
    """Write a UTF-8 file atomically."""
    with atomic_path(path, is_own=is_own) as temporary:
        temporary.write_text(sealed(text), encoding="utf-8")


def refuse_foreign(paths: Iterable[Path]) -> None:
    """Raise an error unless romkit may write to each of these places."""
    for path in paths:
        if not is_free(path):
            what = "was not written by romkit, or has been changed since" if path.is_file() else "is no file"
            raise InputError(f"{path} {what}, so romkit does not replace it; move it, or write elsewhere")


def prepare_folder(folder: Path) -> None:
    """Make a folder if need be, and refuse one in which no file can be made."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        trial = _partial_path(folder, "")
        trial.touch()
        trial.unlink()
    except OSError as error:
        raise InputError(f"cannot write to the folder {folder}: {error.strerror}") from error


def remove_partial_files(folder: Path, *, is_locked: bool = False) -> None:
    """Remove what killed writers have left. In a folder that this run has locked, no other is alive."""
    with suppress(OSError):
        for name in os.listdir(folder):  # noqa: PTH208
            match = _PARTIAL.fullmatch(name)
            with suppress(OSError):
                if match and (is_locked or _is_abandoned(folder / name, match[1], match[2])):
                    (folder / name).unlink()


def _partial_path(folder: Path, suffix: str) -> Path:
    return folder / f".partial-{uuid.uuid4().hex[:12]}-{_machine()}-{os.getpid()}{suffix}"


def _is_abandoned(path: Path, machine: str | None, process: str | None) -> bool:
    if machine == _machine() and process is not None:
        try:
            os.kill(int(process), 0)
        except ProcessLookupError:
            return True
    return time.time() - path.lstat().st_mtime > _ABANDONED


@functools.cache
def _machine() -> str:
    """The same wherever a process id means the same. Containers may share a host's name."""
    namespace = Path("/proc/self/ns/pid")
    key = f"{socket.gethostname()} {namespace.stat().st_ino if namespace.exists() else ''}"
    return hashlib.sha256(key.encode()).hexdigest()[:8]
