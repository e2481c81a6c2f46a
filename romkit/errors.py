"""The errors that romkit raises on purpose. The command prints each as one line."""

import traceback

from romkit.tracebacks import users_place, users_traceback

# The name under which the command imports a user's case file.
CASE_MODULE = "romkit_case"


class RomkitError(Exception):
    """Base of every error whose message is meant for the user."""


class InputError(RomkitError, ValueError):
    """A problem, option, value or file that romkit cannot accept."""


class ConvergenceError(RomkitError, RuntimeError):
    """A solve that did not converge."""


class CompilerError(RomkitError, RuntimeError):
    """The C compiler is missing, or refused a kernel."""


def missing_install(user: str, error: ModuleNotFoundError) -> str:
    """The message for a `user` of the finite-element stack, in the base install."""
    return (
        f"{user} needs {error.name}, which is not installed; install romkit with its extra "
        "[dolfinx], or with [train] beside your own DOLFINx 0.11"
    )


def describe(error: BaseException) -> str | None:
    """The message for an error that users can act on; None for any other, which needs its traceback."""
    if (line := _one_line(error)) is not None:
        return line
    # Laws and formulas are the user's functions too, which romkit calls after `problem` has returned.
    modules = [frame.f_globals.get("__name__") for frame, _ in traceback.walk_tb(error.__traceback__)]
    return str(from_case(error)) if CASE_MODULE in modules else None


def from_case(error: BaseException) -> RomkitError:
    """An error of the user's code, as one whose message shows where in that code it arose."""
    line = error.code if isinstance(error, SystemExit) else _one_line(error)
    if line is None:
        return RomkitError(f"the case failed:\n{users_traceback(error)}")
    kind, place = InputError if isinstance(error, InputError) else RomkitError, users_place(error)
    return kind(f"{line} ({place})" if place else line)


def _one_line(error: BaseException) -> str | None:
    if isinstance(error, RomkitError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return "out of memory" if isinstance(error, MemoryError) else None
