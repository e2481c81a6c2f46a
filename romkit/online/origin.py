"""Lets a solution travel between processes without its model, whenever the model can be found again."""

import multiprocessing
import os
import uuid
import weakref
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Generic, Protocol, TypeVar, cast

from romkit.errors import InputError
from romkit.online.archive import Stamp, stamp


@dataclass(frozen=True)
class Origin:
    """Which model this is, and where else it is to be had.

    Attributes:
        identity: Shared by the copies of a model, and by all models from equal files.
        path: The file that it was loaded from, if any.
        stamp: That file's, when it was loaded.
        holders: The process that made or received this copy, and the one that sent it.
    """

    identity: str = field(default_factory=lambda: uuid.uuid4().hex)
    path: Path | None = None
    stamp: Stamp | None = None
    holders: tuple[int, ...] = field(default_factory=lambda: (os.getpid(),))

    def received(self, sender: int) -> "Origin":
        """The origin of a copy that the process `sender` pickled."""
        return replace(self, holders=(os.getpid(), sender))

    def is_elsewhere(self) -> bool:
        """Whether this process is a worker that has the model from its parent, or the file is unchanged."""
        parent = multiprocessing.parent_process()
        if parent is not None and parent.pid in self.holders:
            return True
        try:
            return self.path is not None and stamp(self.path.stat()) == self.stamp
        except OSError:
            return False


class _Model(Protocol):
    _origin: Origin

    def _parts(self) -> dict[str, object]: ...


M = TypeVar("M", bound=_Model)
_LIVING: weakref.WeakValueDictionary[int, _Model] = weakref.WeakValueDictionary()


def register(model: _Model) -> None:
    """Let the solutions that arrive in this process find a model, for as long as it lives."""
    _LIVING[id(model)] = model


class Link(Generic[M]):
    """A solution's hold on its model. Pickled, it holds the model itself only as a last resort."""

    def __init__(self, origin: Origin, load: Callable[[Path], M], model: M | None = None) -> None:
        self._origin, self._load = origin, load
        # At once, while the model lives and its file exists. An error here would hang a Pool.
        self._model = model or self._find()

    def __reduce__(self) -> tuple[object, ...]:
        origin = self._origin if self._model is None else self._model._origin
        if self._model is not None and not origin.is_elsewhere():
            # If its file was overwritten before the fields were read, the outputs still travel.
            with suppress(InputError):
                self._model._parts()
                return Link, (origin, self._load, self._model)
        return Link, (origin, self._load)

    def __deepcopy__(self, memo: dict[int, object]) -> "Link[M]":
        return self

    def model(self) -> M:
        """The model, or an error that says how to supply it."""
        self._model = self._model or self._find()
        if self._model is not None:
            return self._model
        if self._origin.path is None:
            raise InputError(
                "this solution was pickled in a worker without its model, which this process does not have; "
                "keep the model, or solve again at the solution's parameters"
            )
        raise InputError(
            f"this solution was pickled without its model, and {self._origin.path} is gone or has changed; "
            "keep romkit.load() of a copy of that file in a variable, or solve again"
        )

    def _find(self) -> M | None:
        # valuerefs() is a snapshot, so other threads may go on making models.
        for reference in _LIVING.valuerefs():
            living = reference()
            if living is not None and living._origin.identity == self._origin.identity:
                return cast(M, living)
        if self._origin.path is not None:
            with suppress(InputError):
                model = self._load(self._origin.path)
                if model._origin.identity == self._origin.identity:
                    return model
        return None
