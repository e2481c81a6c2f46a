"""Runs each measurement in processes of its own, with one thread a rank."""

import hashlib
import json
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from romkit.files import cached_file

_HERE = Path(__file__).parent
_WITH_PEERS = ("peers.", "kriging.")


@dataclass(frozen=True)
class Bench:
    """Where measurements are kept, and whether they use small meshes."""

    out: Path
    quick: bool

    def measure(self, job: str, ranks: int = 1, **arguments: Any) -> Any:
        """The result of `benchmarks.<job>(out, quick, **arguments)`, where `job` is "module.function"."""
        key = hashlib.sha256(json.dumps([ranks, arguments], sort_keys=True).encode()).hexdigest()[:10]
        path = self.out / "measurements" / f"{job}-{key}.json"
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            print(f"measuring {job} {arguments or ''} on {ranks} rank(s)", file=sys.stderr, flush=True)
            folders = [os.environ.get("PYTHONPATH", ""), *([_peers()] if job.startswith(_WITH_PEERS) else [])]
            env = os.environ | {"OMP_NUM_THREADS": "1", "PYTHONPATH": os.pathsep.join(filter(None, folders))}
            request = json.dumps([job, str(self.out), self.quick, arguments, str(path)])
            command = ["mpirun", "-n", str(ranks), sys.executable, "-m", "benchmarks.job", request]
            with path.with_suffix(".log").open("w") as log:
                status = subprocess.run(
                    command, env=env, cwd=_HERE.parent, stdout=log, stderr=log, stdin=subprocess.DEVNULL
                ).returncode
            if status:
                sys.exit(f"{job} failed:\n{path.with_suffix('.log').read_text()[-3000:]}")
        return json.loads(path.read_text())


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
