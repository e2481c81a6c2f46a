"""The errors that romkit raises on purpose. The command prints each as one line."""


class RomkitError(Exception):
    """Base of every error whose message is meant for the user."""


class InputError(RomkitError, ValueError):
    """A problem, option, value or file that romkit cannot accept."""


class ConvergenceError(RomkitError, RuntimeError):
    """A solve that did not converge."""


class CompilerError(RomkitError, RuntimeError):
    """The C compiler is missing, or refused a kernel."""
