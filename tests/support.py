import itertools
import json
import os
import pickle
import runpy
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import scipy.sparse.linalg
import ufl

from mpi4py import MPI  # isort: skip
from dolfinx import fem

import romkit
from romkit.reduction.exact import Split
from tests.forking import forked
from tests.judge import assert_accurate

ROOT = Path(__file__).parents[1]
SMALL_CASE = ROOT / "tests" / "small_case.py"


def command(*words, ranks=1):
    mpirun = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    return [*mpirun, sys.executable, *map(str, words)]


def python(*words, ranks=1, env=None, status=0, timeout=400, **settings):
    result = subprocess.run(
        command(*words, ranks=ranks),
        capture_output=True,
        encoding="utf-8",
        timeout=timeout,
        env=os.environ | (env or {}),
        **settings,
    )
    return with_status(result, status)


def with_status(result, status):
    """None stands for any failure."""
    assert result.returncode == status or (status is None and result.returncode), result.stderr[-3000:]
    return result


def cli(*words, ranks=1, status=0, **settings):
    """Where it can, a command starts from a copy of this process. Imports would take longer than its work."""
    is_plain = all(name.startswith("CASE_") for name in settings.get("env", ()))
    if ranks == 1 and is_plain and settings.keys() <= {"cwd", "input", "env"}:
        return with_status(forked(list(map(str, words)), **settings), status)
    return python("-m", "romkit", *words, ranks=ranks, status=status, **settings)


def refusal(*words, status=2, **settings):
    """The one line with which a command fails."""
    result = cli(*words, status=status, **settings)
    (line,) = [each for each in result.stderr.splitlines() if not each.startswith("[")]
    assert line.startswith("romkit: error") and not result.stdout
    return line


def train(case, out, *words, **settings):
    cli("train", case, "--out", out, *words, **settings)
    return json.loads((out / "summary.json").read_text())


def example(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


def shared_file(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"the measurements ../shared/{name} are not part of the project, and are absent")
    return path


def trained(problem, tol=1e-4, by_dolfinx=True, **options):
    """A model that says it meets `tol`, and that DOLFINx finds within 3 tol, as its file has it.

    Not `by_dolfinx` is for what a plain script cannot state. The test then needs a reference of its own.
    """
    model = pickle.loads(pickle.dumps(romkit.train(problem, tol=tol, test=0 if by_dolfinx else 5, **options)))
    assert model.info["summary"]["tol_reached"], model.info["summary"]["warnings"]
    if by_dolfinx:
        if callable(problem):
            problem = problem(MPI.COMM_SELF, options.get("mesh", 1))
        assert_accurate(model, problem, 3 * tol)
    return model


def doubts(model):
    """The warnings of its training, without the one on speed, which depends on the machine."""
    return [each for each in model.info["summary"]["warnings"] if "as fast as a full solve" not in each]


def without_exact_terms():
    """A context in which `fast` gives every term a quadrature."""
    return mock.patch.object(Split, "of", lambda model, degree: Split(None, model))


def relative(found, exact):
    return np.linalg.norm(np.subtract(found, exact)) / np.linalg.norm(exact)


def plain_solve(problem, tol=1e-11, /, **values):
    """The integral outputs by DOLFINx's assembly, SciPy's LU and full Newton steps. It leaves u as it was."""
    for name, value in values.items():
        problem.parameters[name].constant.value = value
    u, previous, bcs = problem.u.x.array, getattr(problem, "previous", None), list(problem.bcs)
    residual, jacobian = fem.form(problem.F), fem.form(ufl.derivative(problem.F, problem.u))
    outputs = {name: fem.form(each) for name, each in problem.outputs.items()}

    def solve():
        for bc in bcs:
            bc.set(u)
        for _ in range(100):
            right = fem.assemble_vector(residual).array
            for bc in bcs:
                right[bc.dof_indices()[0]] = 0
            step = scipy.sparse.linalg.spsolve(fem.assemble_matrix(jacobian, bcs).to_scipy().tocsc(), right)
            u[:] -= step
            if np.linalg.norm(step) <= tol * np.linalg.norm(u):
                return {name: fem.assemble_scalar(form) for name, form in outputs.items()}
        raise AssertionError("the plain solve did not converge")

    start = u.copy()
    if previous is None:
        found = solve()
    else:
        initial, steps = previous.x.array.copy(), []
        u[:] = initial
        for before, now in itertools.pairwise(problem.times):
            for constant, value in ((problem.time, now), (problem.step, now - before)):
                if constant is not None:
                    constant.value = value
            steps.append(solve())
            previous.x.array[:] = u
        found = {name: np.array([each[name] for each in steps]) for name in outputs}
        previous.x.array[:] = initial
    u[:] = start
    return found
