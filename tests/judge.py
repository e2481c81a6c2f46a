"""Judges a model by DOLFINx's own assembly and solvers, at parameters that training has not seen."""

import contextlib

import numpy as np
import ufl

from mpi4py import MPI  # noqa: F401  # isort: skip
from dolfinx import fem, jit

from benchmarks.gallery import field_error, random_values
from benchmarks.plain import Script

# These meshes are so small that compiling takes longer than assembling.
jit.DOLFINX_DEFAULT_JIT_OPTIONS["cffi_extra_compile_args"] = (["-O0", "-g0"], "")
# A residual says little where a penalty or another field dwarfs it, so Newton ends on a small step.
BY_STEP = {"snes_rtol": 0.0, "snes_atol": 0.0, "snes_stol": 1e-8, "snes_divergence_tolerance": -1}


@contextlib.contextmanager
def script_of(problem):
    """A `Script`, after which the problem is as it was."""
    inputs = [each.constant for each in (problem.parameters | getattr(problem, "signals", {})).values()]
    inputs += [each for name in ("time", "step") if (each := getattr(problem, name, None)) is not None]
    values, script = [each.value.copy() for each in inputs], Script(problem, **BY_STEP)
    try:
        yield script
    finally:
        script.reset()
        for constant, value in zip(inputs, values, strict=True):
            constant.value = value


def true_errors(script, solution, values):
    """The relative error of the worst field; and the integral outputs, with a row for each step."""
    forms = {k: fem.form(each) for k, each in script.problem.outputs.items() if isinstance(each, ufl.Form)}
    outputs = {name: [] for name in forms}

    def steps():
        for step in script.steps(values):
            for name, form in forms.items():
                outputs[name].append(fem.assemble_scalar(form))
            yield step

    return field_error(solution, script.problem, steps()), {k: np.array(v) for k, v in outputs.items()}


def assert_accurate(model, problem, tol):
    """The fields are within `tol`. Training aims ten times less high for outputs."""
    random, gaps, sizes = np.random.default_rng(23), {}, {}
    with script_of(problem) as script:
        for _ in range(2):
            solution = model.solve(values := random_values(model, random))
            error, outputs = true_errors(script, solution, values)
            assert error <= tol, (error, values)
            for name, exact in outputs.items():
                gaps[name] = max(gaps.get(name, 0), np.abs(solution.outputs[name] - exact).max())
                sizes[name] = max(sizes.get(name, 0), np.abs(exact).max())
    assert all(gaps[name] <= 10 * tol * sizes[name] for name in gaps), (gaps, sizes)
