"""Shared reads, the cache, and text in any encoding."""

import codecs
import errno
import fcntl
import hashlib
import io
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from romkit.errors import InputError
from romkit.writing import atomic_path


class SharedReader(io.RawIOBase):
    """Reads an open file at a position of its own. The file's own position is shared by forked processes."""

    def __init__(self, file: io.FileIO) -> None:
        self._file, self._position = file, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if whence == os.SEEK_CUR:
            offset += self._position
        elif whence == os.SEEK_END:
            offset += os.fstat(self._file.fileno()).st_size
        if offset < 0:
            raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))
        self._position = offset
        return offset

    def readinto(self, buffer: Any) -> int:
        count = os.preadv(self._file.fileno(), [buffer], self._position)
        self._position += count
        return count


def cache_folder(kind: str) -> Path:
    """A folder of the cache, which is `$ROMKIT_CACHE`, or `romkit` in the user's cache folder."""
    home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(os.environ.get("ROMKIT_CACHE") or Path(home) / "romkit").absolute() / kind


def digest(key: Sequence[object]) -> str:
    """The name that a key has in the cache."""
    return hashlib.sha256(repr(list(key)).encode()).hexdigest()[:32]


def cached_file(kind: str, key: Sequence[object], suffix: str, make: Callable[[Path], object]) -> Path:
    """The file that `make(path)` writes, made only if the cache has none for this `key`."""
    folder = cache_folder(kind)
    path = folder / (digest(key) + suffix)
    if path.exists():
        return path
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = path.with_suffix(".lock").open("w")
    except OSError as error:
        raise InputError(
            f"cannot write to the cache {folder} ({error.strerror}); set ROMKIT_CACHE to a writable folder"
        ) from error
    # The lock only saves repeated work. It dies with its process, and some file systems have none.
    with lock:
        with suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX)
        if not path.exists():
            # Its name is a digest of romkit's own making.
            with atomic_path(path, is_own=True) as temporary:
                make(temporary)
    path.with_suffix(".lock").unlink(missing_ok=True)
    return path


def decode(content: bytes, guessed: Callable[[int], object] | None = None) -> str:
    """The text of a file that a person saved: UTF-8, UTF-16 or UTF-32.

    Bytes that are none of these are read as Windows-1252, and `guessed` is told the first such line.
    """
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return content.decode("utf-32", "replace")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", "replace")
    even, odd = content[:4096:2].count(0), content[1:4096:2].count(0)
    if abs(even - odd) > len(content[:4096]) / 8:
        return content.decode("utf-16-be" if even > odd else "utf-16-le", "replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError as error:
        if guessed is not None:
            guessed(content.count(b"\n", 0, error.start) + 1)
    raw = bytes(range(128, 256)).decode("cp1252", "replace")
    return content.decode("utf-8-sig", "surrogateescape").translate(dict(enumerate(raw, 0xDC80)))
