"""Finds a case, and merges its defaults with the command line."""

import dataclasses
import importlib.metadata
import importlib.util
import inspect
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from romkit.cli.process import keeping_signals, output_as_progress
from romkit.errors import CASE_MODULE, InputError, from_case
from romkit.training.options import Options

_STOPPING = {"tol", "output_tol", "modes", "solves"}


def load_case(name: str) -> ModuleType:
    """An installed case, or a user's file. It has `problem(comm, mesh)`, and may have `DEFAULTS`."""
    installed = importlib.metadata.entry_points(group="romkit.cases")
    if name in installed.names:
        return installed[name].load()
    path = Path(name)
    spec = importlib.util.spec_from_file_location(CASE_MODULE, path) if path.is_file() else None
    if spec is None or spec.loader is None:
        raise InputError(
            f"the case {name!r} is neither {', '.join(sorted(installed.names))} nor a Python file"
        )
    sys.path.insert(0, str(path.resolve().parent))
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    with _users_code():
        spec.loader.exec_module(module)
    try:
        inspect.signature(module.problem).bind("comm", "mesh")
    except (AttributeError, TypeError):
        raise InputError(
            f"{name} defines no function problem(comm, mesh) of those two arguments; put the script in one, "
            "and return its SteadyProblem or UnsteadyProblem"
        ) from None
    vars(module)["problem"] = _users_code()(module.problem)
    return module


@contextmanager
def _users_code() -> Iterator[None]:
    with output_as_progress(), keeping_signals():
        try:
            yield
        except KeyboardInterrupt:
            raise
        # Some of UFL's errors are no Exception, and every rank would print the text of a sys.exit().
        except BaseException as error:
            if isinstance(error, SystemExit) and not isinstance(error.code, str):
                raise
            raise from_case(error) from error


def options_for(case: ModuleType, given: dict[str, Any]) -> Options:
    """The options that were given, over the case's defaults."""
    given = {name: value for name, value in given.items() if value is not None and value != {}}
    defaults = dict(getattr(case, "DEFAULTS", {}))
    if unknown := set(defaults) - {each.name for each in dataclasses.fields(Options)}:
        raise InputError(f"the case's DEFAULTS has the unknown option {min(unknown)!r}")
    if given.keys() & _STOPPING:
        defaults = {name: value for name, value in defaults.items() if name not in _STOPPING}
    if defaults.get("coarse_mesh") is not None and defaults["coarse_mesh"] >= (defaults | given).get(
        "mesh", 1
    ):
        del defaults["coarse_mesh"]
    return Options(**defaults | given)
