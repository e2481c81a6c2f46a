"""Runs each measurement in processes of its own, with one thread a rank."""

import hashlib
import io
import json
import os
import subprocess
import sys
import tarfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from romkit.files import cached_file

_HERE = Path(__file__).parent
_WITH_PEERS = ("peers.", "kriging.", "thermal_block.")


@dataclass(frozen=True)
class Bench:
    """Where measurements are kept, whether they use small meshes, and how often two sides take turns."""

    out: Path
    quick: bool
    turns: int

    def measure(self, job: str, ranks: int = 1, **arguments: Any) -> Any:
        """The result of `benchmarks.<job>(out, quick, **arguments)`, where `job` is "module.function"."""
        path = self._path(job, [ranks, arguments])
        if not path.exists():
            print(f"measuring {job} {arguments or ''} on {ranks} rank(s)", file=sys.stderr, flush=True)
            request = json.dumps([job, str(self.out), self.quick, arguments, str(path)])
            command = ["mpirun", "-n", str(ranks), sys.executable, "-m", "benchmarks.job", request]
            _run(command, [_peers()] if job.startswith(_WITH_PEERS) else [], path)
        return json.loads(path.read_text())

    def script(self, name: str, words: list[object], turn: int, release: str | None = None) -> Any:
        """The result of a module that is a program, with this romkit or with that of a commit."""
        path = self._path(name, [words, turn, release])
        if not path.exists():
            print(f"measuring {name} {words} with {release or 'this romkit'}", file=sys.stderr, flush=True)
            # With -P, the romkit of the working folder does not come first.
            command = [sys.executable, "-P", _HERE / f"{name}.py", int(self.quick), *words, path]
            _run(list(map(str, command)), [] if release is None else [self._checkout(release)], path)
        return json.loads(path.read_text())

    def _path(self, name: str, key: list[object]) -> Path:
        digest = hashlib.sha256(json.dumps(key, sort_keys=True).encode()).hexdigest()[:10]
        (self.out / "measurements").mkdir(parents=True, exist_ok=True)
        return self.out / "measurements" / f"{name}-{digest}.json"

    def _checkout(self, commit: str) -> str:
        archive = subprocess.run(["git", "archive", commit, "romkit"], cwd=_HERE.parent, capture_output=True)
        if archive.returncode:
            sys.exit(f"this row needs commit {commit}, and so a clone with its history")
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(self.out / commit, filter="data")
        return str(self.out / commit)


def _run(command: list[str], folders: list[str], result: Path) -> None:
    search = os.pathsep.join(filter(None, [*folders, os.environ.get("PYTHONPATH", "")]))
    env = os.environ | {"OMP_NUM_THREADS": "1", "PYTHONPATH": search}
    with result.with_suffix(".log").open("w") as log:
        done = subprocess.run(
            command, env=env, cwd=_HERE.parent, stdout=log, stderr=log, stdin=subprocess.DEVNULL
        )
    if done.returncode:
        sys.exit(f"{result.stem} failed:\n{result.with_suffix('.log').read_text()[-3000:]}")


def _peers() -> str:
    """The folder that holds pyMOR and GPy, which are installed for the benchmarks only."""
    pins = _HERE / "peers.txt"

    def install(stamp: Path) -> None:
        pip = [
            sys.executable,
            "-m",
            "pip",
            "install",
            "-qq",
            "--disable-pip-version-check",
            "--no-deps",
            "--upgrade",
        ]
        subprocess.run([*pip, "--target", stamp.parent / "site", "--requirement", pins], check=True)
        stamp.touch()

    return str(cached_file("peers", [pins.read_text(), sys.version], ".stamp", install).parent / "site")
