"""Tries the base install at the lowest versions that pyproject.toml allows, on the models of tests/data."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT / "tests" / "data"
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
# The online solvers stop at 1e-8, so another NumPy may move a result by about that much.
TOLERANCE = 1e-7


def run(*words: object, status: int = 0, given: str = "") -> str:
    """What a command prints. It must end with `status`, and without a traceback."""
    command = [str(each) for each in words]
    result = subprocess.run(command, input=given, capture_output=True, text=True)
    if result.returncode != status or "Traceback" in result.stderr:
        sys.exit(f"{' '.join(command)} ended with status {result.returncode}:\n{result.stderr}")
    return result.stdout


def lowest(requirement: str) -> tuple[str, str]:
    """The name and the lower bound of a requirement."""
    match = re.fullmatch(r"([\w.-]*)>=([\d.]+)(,.*)?", requirement.replace(" ", ""))
    if match is None:
        sys.exit(f"pyproject.toml: {requirement!r} must start with a lower bound, as in name>=1.2")
    return match[1], match[2]


def oldest_python(bound: str) -> str:
    """The oldest interpreter of this machine that the bound allows."""
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv") / "versions"
    uv = Path.home() / ".local/share/uv/python"
    for minor in range(int(bound.split(".")[1]), sys.version_info.minor):
        name = f"python3.{minor}"
        for place in [shutil.which(name), *pyenv.glob(f"*/bin/{name}"), *uv.glob(f"*/bin/{name}")]:
            # pyenv has a shim for each version, which fails unless that version is selected.
            if place and subprocess.run([place, "-c", "import venv"], capture_output=True).returncode == 0:
                return str(place)
    return sys.executable


def install(folder: Path) -> Path:
    """Build romkit's wheel and install it in a new environment. Returns that one's programs."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    pins = ["==".join(lowest(each)) for each in project["dependencies"]]
    run(oldest_python(lowest(project["requires-python"])[1]), "-m", "venv", "--without-pip", folder / "venv")
    # A build in the checkout would leave files there, and pick up those of earlier builds.
    shutil.copytree(
        ROOT, folder / "source", ignore=shutil.ignore_patterns(".*", "out", "build", "*.egg-info")
    )
    run(*PIP, "wheel", "--no-deps", "--no-build-isolation", "--wheel-dir", folder, folder / "source")
    python = folder / "venv" / "bin" / "python"
    run(*PIP, "--python", python, "install", "--no-compile", *pins, *folder.glob("*.whl"))
    print(f"The base install on {run(python, '--version').strip()} with {', '.join(pins)}", flush=True)
    return python.parent


def check(programs: Path, folder: Path) -> None:
    """Run each command of the base install, and compare the outputs with the recorded ones."""
    romkit = programs / "romkit"
    run(romkit, "--help")
    run(romkit, status=2)
    run(romkit, "eval", "--no-such-option", status=2)
    run(romkit, "train", "ls89", status=1)
    for model in sorted(DATA.glob("format-*steady.rom")):
        version, kind = model.stem.rsplit("-", 1)
        expected = json.loads((DATA / f"{version}.json").read_text(encoding="utf-8"))[kind]
        values = expected["parameters"]
        words = [f"{name}={value}" for name, value in values.items()] + ["--gradients"]
        run(romkit, "info", model)
        outputs = json.loads(run(romkit, "eval", model, *words, "--json", "--out", folder))["outputs"]
        for name, value in expected["outputs"].items():
            np.testing.assert_allclose(outputs[name], value, rtol=TOLERANCE, err_msg=name)
        table = f"{','.join(values)}\n{','.join(map(str, values.values()))}\n"
        run(romkit, "eval", model, "--table", "-", given=table)
        run(romkit, "export", model, "--to", "c", "--out", folder / "c")
    run(romkit, "export", model, "--to", "fmu", "--out", folder / "model.fmu")
    run(romkit, "export", model, "--to", "html", "--out", folder / "model.html", status=1)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        check(install(Path(scratch)), Path(scratch))
    print("It gives the recorded outputs.")
