"""The errors that romkit raises on purpose. The command prints each as one line."""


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
    """The one line for an error that users can act on; None for any other, which needs its traceback."""
    if isinstance(error, RomkitError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return "out of memory" if isinstance(error, MemoryError) else None
