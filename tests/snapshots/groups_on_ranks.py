"""Run by test_meshes.py on two ranks: training on meshes whose numbering follows the partition."""

import dataclasses
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import ufl

from mpi4py import MPI  # isort: skip
from dolfinx import fem

import romkit
from romkit.full.linearisation import Linearisation, solve_transposed
from romkit.snapshots import transposed
from romkit.snapshots.solver import Request, Setup, SnapshotSolver
from tests.fem import meshes

WORLD, SELF, FOLDER = MPI.COMM_WORLD, MPI.COMM_SELF, Path(sys.argv[1])
BUILDERS = meshes.LASTING | meshes.OTHERS
attempt, attempts = SnapshotSolver.attempt, []


def counted(self, model, mu, *arguments, **settings):
    attempts.append(mu)
    return attempt(self, model, mu, *arguments, **settings)


SnapshotSolver.attempt = counted


def check(model, alone):
    """Against a full-order solve on one rank, through an output and through a filled function."""
    exact, found = romkit.solve(alone, k=0.7), model.solve(k=0.7)
    assert found.outputs["moment"] == pytest.approx(exact.outputs["moment"], rel=1e-3)
    right, filled = (each.field(fem.Function(alone.u.function_space)).x.array for each in (exact, found))
    assert np.linalg.norm(filled - right) < 1e-3 * np.linalg.norm(right)


def adjoints_on_groups(name):
    """Large factors are made on the groups. They give what all ranks together find."""
    solver = SnapshotSolver(lambda comm, _: meshes.problem(BUILDERS["triangles"](comm), name), WORLD, Setup())
    model, found = solver.model, []
    snapshots = solver.solve(np.array([[0.6], [0.7], [0.8]]), solver.cold, None, Request())
    loads = np.random.default_rng(WORLD.rank).random((3, model.layout.owned))
    for kept in (0, np.inf):
        tasks = [(Linearisation(model, each, 0), loads[index:]) for index, each in enumerate(snapshots)]
        with mock.patch.object(transposed, "KEPT", kept):
            rows = list(solve_transposed(model, tasks))
        assert all(bool(each.solver) == bool(kept) for each, _ in tasks)
        found.append(np.vstack([*rows, *[each.adjoints for each, _ in tasks]]))
    assert found[0] == pytest.approx(found[1], abs=1e-9 * np.abs(found[1]).max())


adjoints_on_groups("N1curl 2")
for label, name in (
    ("refined twice", "DG 1"),
    ("submesh", "DG 1"),
    ("corner", "P 2"),
    ("corner", "DG 1"),
    ("corner", "N1curl 2"),
    ("tied", "P 2"),
    ("triangles", "N1curl 2"),
    ("triangles", "mixed"),
    ("refined cube", "N1curl 2"),
):

    def build(comm, mesh, label=label, name=name):
        return meshes.problem(BUILDERS[label](comm), name)

    options = {"tol": 1e-4, "checkpoint": FOLDER / f"{label} {name}"}
    check(romkit.train(build, **options), build(SELF, 1))
    attempts.clear()
    if WORLD.rank == 0:
        resumed = romkit.train(build, comm=SELF, **options)
        assert not attempts, (label, name)
        check(resumed, build(SELF, 1))
    WORLD.Barrier()


def nested(comm, mesh):
    domain = meshes.square(comm)
    for _ in range(mesh + 1):
        domain = meshes.refined(domain)
    return meshes.problem(domain, "P 2")


for size in (1, 2):
    check(romkit.train(nested, tol=1e-4, mesh=1, coarse_mesh=0, ranks_per_solve=size), nested(SELF, 1))


def vanishing(comm, mesh):
    """The data are round-off, which depends on the cell that they are taken from."""
    problem = meshes.problem(BUILDERS["triangles"](comm), "P 2")
    space, x = problem.u.function_space, ufl.SpatialCoordinate(problem.u.function_space.mesh)
    edge = fem.locate_dofs_geometrical(space, lambda x: np.abs(x[:2] - 0.5).max(0) > 0.499)
    data = romkit.Dirichlet(1e7 * ufl.sin(np.pi * x[0]) * ufl.sin(np.pi * x[1]), edge)
    return dataclasses.replace(problem, bcs=[data])


for _ in range(2):
    romkit.train(vanishing, tol=1e-3, checkpoint=FOLDER / "vanishing")


def by_index(comm, mesh):
    """The coefficient multiplies a term that vanishes at the initial state."""
    domain = meshes.square(comm)
    source = fem.Function(fem.functionspace(domain, ("DG", 0)))
    source.x.array[:] = 1 + np.arange(len(source.x.array)) / 100
    return meshes.problem(domain, source=source)


def by_chance(comm, mesh):
    """Only the second rank's own mesh is another."""
    domain = meshes.square(comm)
    domain.geometry.x[:] *= 1 + 1e-3 * (comm.size == 1) * WORLD.rank
    return meshes.problem(domain)


def interpolated(comm, mesh):
    """Such data from a function, and a first guess that follows the partition."""
    problem = vanishing(comm, mesh)
    data = fem.Function(problem.u.function_space)
    data.interpolate(lambda x: np.sin(np.pi * x[0]) * np.sin(np.pi * x[1]))
    problem.u.x.array[:] = np.random.default_rng(0).random(len(data.x.array)) / 100
    return dataclasses.replace(problem, bcs=[fem.dirichletbc(data, problem.bcs[0].dofs)])


assert romkit.train(interpolated, tol=1e-3).info["summary"]["ranks_per_solve"] == 1
for build, message in ((by_index, "another problem"), (by_chance, "another mesh")):
    model = romkit.train(build, tol=1e-4)
    summary = model.info["summary"]
    assert summary["ranks_per_solve"] == 2 and message in summary["warnings"][0]
    check(model, build(WORLD, 1))
if WORLD.rank == 0:
    print("ok")
