"""The linear thermal block, beside pyMOR's certified greedy on the same matrices."""

import functools
import runpy
from pathlib import Path
from typing import Any
from unittest import mock

import dolfinx
import numpy as np
import ufl
from mpi4py import MPI
from pymor.algorithms.greedy import rb_greedy
from pymor.core.logger import set_log_levels
from pymor.models.basic import StationaryModel
from pymor.operators.constructions import LincombOperator, VectorOperator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.functionals import ExpressionParameterFunctional, ProjectionParameterFunctional
from pymor.reductors.coercive import CoerciveRBReductor

import romkit
from benchmarks.job import SEED, timed
from romkit.online.parameters import Box, Range
from romkit.snapshots.sampling import parameter_set, random_points

set_log_levels({"pymor": "ERROR"})
TESTS, ROWS = 100, 100_000
# pyMOR stops once its bound has fallen to this share, which leaves errors of about 1e-3.
RTOL = 1e-3


def beside_pymor(out: Path, quick: bool, turns: int) -> dict[str, Any]:
    """Each side's times in each turn, and its largest L² error. romkit gets the loosest tolerance of a list
    at which it is as accurate. Our rows run on one core, as pyMOR's solves do."""
    example = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "thermal_block.py"))
    it = example["problem"](MPI.COMM_SELF, 0 if quick else 2)
    box = Box([Range(name, each.low, each.high, each.log) for name, each in it.parameters.items()])
    (full, mass, free), tests = _matrices(it), random_points(box, TESTS, SEED)
    known, unseen = (
        [full.parameters.parse({"k": mu}) for mu in e] for e in (parameter_set(box, None), tests)
    )
    exact, field = np.array([full.solve(mu).to_numpy()[:, 0] for mu in unseen]), it.u.copy()

    def error(fields: list[np.ndarray]) -> float:
        gaps, sizes = (np.einsum("ij,ij->i", each @ mass, each) for each in (fields - exact, exact))
        return float(np.sqrt(gaps / sizes).max())

    def greedy() -> tuple[Any, Any]:
        least = ExpressionParameterFunctional("min(k)", full.parameters)
        reductor = CoerciveRBReductor(full, product=full.products["energy"], coercivity_estimator=least)
        return reductor, rb_greedy(full, reductor, known[:: 16 if quick else 1], rtol=RTOL)["rom"]

    romkit.train(it, solves=2).solve(box.named(tests[0]))
    ours, theirs, tols = [], [], [1e-3, 7e-4, 5e-4, 3e-4, 1e-4, 3e-5]
    for _ in range(turns):
        seconds, (reductor, reduced) = timed(greedy)
        runs = [timed(functools.partial(reduced.solve, mu)) for mu in unseen]
        goal = error([reductor.reconstruct(u).to_numpy()[:, 0] for _, u in runs])
        theirs.append({"training": seconds, "online": np.median([each for each, _ in runs])})
        while True:
            seconds, model = timed(functools.partial(romkit.train, it, tol=tols[0]))
            runs = [timed(functools.partial(model.solve, each)) for each in map(box.named, tests)]
            found = error([answer.field(field).x.array[free] for _, answer in runs])
            if found <= goal or len(tols) == 1:
                break
            tols.pop(0)
        ours.append(
            {"training": seconds, "online": np.median([each for each, _ in runs]), "row": _row(model, box)}
        )
    sizes = {
        "modes": [model.info["summary"]["modes"], reduced.order],
        "tol": tols[0],
        "unknowns": len(field.x.array),
    }
    return {"ours": ours, "theirs": theirs, "errors": [found, goal], **sizes}


def _row(model: romkit.Model, box: Box) -> float:
    table = dict(zip(box.names, random_points(box, ROWS, SEED).T, strict=True))
    with mock.patch("romkit.model.cores", lambda: 1):
        return timed(lambda: model.solve_many(table, arrays=True))[0] / ROWS


def _matrices(it: romkit.SteadyProblem) -> tuple[Any, Any, np.ndarray]:
    """pyMOR's model and the mass matrix on the free unknowns, and those."""
    space, constants = it.u.function_space, [each.constant for each in it.parameters.values()]
    condition: Any = it.bcs[0]
    free = np.setdiff1d(np.arange(len(it.u.x.array)), condition.dof_indices()[0])

    def matrix(form: ufl.Form) -> Any:
        return dolfinx.fem.assemble_matrix(dolfinx.fem.form(form)).to_scipy()[free][:, free].tocsc()

    blocks = []
    for values in [*np.eye(len(constants)), np.ones(len(constants))]:
        for constant, value in zip(constants, values, strict=True):
            constant.value = value
        blocks.append(matrix(ufl.derivative(it.F, it.u)))
        blocks[-1].eliminate_zeros()
    *parts, whole = map(NumpyMatrixOperator, blocks)
    operator = LincombOperator(
        parts, [ProjectionParameterFunctional("k", len(parts), i) for i in range(len(parts))]
    )
    load = -dolfinx.fem.assemble_vector(dolfinx.fem.form(it.F)).array[free]
    right = VectorOperator(operator.range.from_numpy(load[:, None]))
    mass = matrix(ufl.TrialFunction(space) * ufl.TestFunction(space) * ufl.dx)
    return StationaryModel(operator, right, products={"energy": whole}), mass, free
