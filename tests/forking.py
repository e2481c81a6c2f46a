"""Runs the `romkit` command in a fork of the test process, with its own streams, folder and variables."""

import os
import signal
import subprocess
import sys
import tempfile
import traceback
import warnings
from pathlib import Path

# Imported once here, and not in each fork.
import romkit.cli.solve
import romkit.cli.train


def forked(words, cwd=None, input="", env=None):
    """What `subprocess.run` would return."""
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder) / name for name in ("in", "out", "err")]
        files[0].write_text(input, encoding="utf-8")
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            child = os.fork()
        if not child:
            status = 1
            try:
                status = _run(words, files, cwd, env or {})
            finally:
                os._exit(status)
        try:
            status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        except BaseException:
            os.kill(child, signal.SIGKILL)
            raise
        return subprocess.CompletedProcess(words, status, *[e.read_text(encoding="utf-8") for e in files[1:]])


def _run(words, files, cwd, env):
    for number, (name, file) in enumerate(zip(("stdin", "stdout", "stderr"), files, strict=True)):
        os.dup2(os.open(file, os.O_WRONLY | os.O_CREAT if number else os.O_RDONLY), number)
        setattr(sys, name, os.fdopen(number, "w" if number else "r", 1, "utf-8", closefd=False))
    os.chdir(cwd or ".")
    os.environ.update(env)
    # pytest would keep warnings for its own summary.
    warnings.showwarning = lambda *about: sys.stderr.write(warnings.formatwarning(*about[:4]))
    try:
        romkit.cli.main(words)
    except SystemExit as end:
        return end.code
    except BaseException:
        traceback.print_exc()
        return 1
    finally:
        sys.stdout.flush()
        sys.stderr.flush()
