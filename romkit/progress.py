"""Lets a long phase tell how far it has come, without knowing who listens."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_listener = ContextVar[Callable[[str], None] | None]("listener", default=None)


@contextmanager
def listening(listener: Callable[[str], None]) -> Iterator[None]:
    """Send the reports from within a block to `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def report(text: str) -> None:
    """Report often: the listener decides what to show. It is not collective."""
    if (listener := _listener.get()) is not None:
        listener(text)


def report_share(what: str, done: int, count: int) -> None:
    """Report what share of some work is done."""
    report(f"{what}: {100 * done // max(count, 1)} % done")
