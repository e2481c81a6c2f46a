"""The `romkit` command."""

import os
import sys
from collections.abc import Sequence
from typing import NoReturn

import click

from romkit.cli.commands import romkit
from romkit.cli.process import is_first
from romkit.errors import InputError, describe


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run a command and exit: with 2 for bad input, and 1 for any other failure."""
    try:
        sys.exit(romkit.main(arguments, "romkit", standalone_mode=False) or 0)
    except click.ClickException as error:
        text, status = error.format_message(), 2
    except click.Abort:
        text, status = "interrupted", 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        text, status = None, 141
    except Exception as error:
        text, status = describe(error), 2 if isinstance(error, InputError) else 1
        if text is None and is_first():
            raise
    if text and is_first():
        print(f"romkit: error: {text}", file=sys.stderr, flush=True)
    sys.exit(status)
