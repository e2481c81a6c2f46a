"""Tracebacks as the author of a case wants them: from their own code on, and without romkit's frames."""

import traceback
from pathlib import Path

_ROMKIT = Path(__file__).parent
_STANDARD_LIBRARY = Path(traceback.__file__).parent


def users_traceback(error: BaseException) -> str:
    """The traceback of an error and of its causes. The libraries that the user's code called stay in it."""
    report = traceback.TracebackException.from_exception(error)
    _trim(report)
    return "".join(report.format()).rstrip()


def users_place(error: BaseException) -> str:
    """The last line of the user's code that an error passed through, or ""."""
    own = [frame for frame in traceback.extract_tb(error.__traceback__) if _is_users(frame)]
    return f"{own[-1].filename}, line {own[-1].lineno}, in {own[-1].name}" if own else ""


def _trim(report: traceback.TracebackException) -> None:
    frames = [frame for frame in report.stack if not _is_plumbing(frame)]
    # Where all are a library's, the case itself is installed as one.
    first = next((index for index, frame in enumerate(frames) if _is_users(frame)), 0)
    report.stack[:] = frames[first:]
    for other in (report.__cause__, report.__context__, *(report.exceptions or ())):
        if other is not None:
            _trim(other)


def _is_plumbing(frame: traceback.FrameSummary) -> bool:
    """Whether a frame is romkit's, or one of Python's own for an import, a decorator or a dataclass."""
    path = Path(frame.filename)
    if path.is_relative_to(_ROMKIT) or path == _STANDARD_LIBRARY / "contextlib.py":
        return True
    return frame.filename.startswith("<frozen") or (frame.filename, frame.name) == ("<string>", "__init__")


def _is_users(frame: traceback.FrameSummary) -> bool:
    path = Path(frame.filename)
    installed = not {"site-packages", "dist-packages"}.isdisjoint(path.parts) or path.is_relative_to(
        _STANDARD_LIBRARY
    )
    return path.is_absolute() and not installed and not _is_plumbing(frame)
