"""Run by test_parallel.py on three ranks: problems on COMM_WORLD give what they give on one rank."""

import runpy
import time
from pathlib import Path

import numpy as np
import pytest
import ufl

from mpi4py import MPI  # isort: skip
from dolfinx import fem, mesh

import romkit
from romkit.snapshots.team import Team

WORLD = MPI.COMM_WORLD


def nedelec(comm):
    """Only one corner has a boundary term, so some rank has no such facet."""
    domain = mesh.create_unit_square(comm, 8, 8)
    V = fem.functionspace(domain, ("N1curl", 2))
    u, v, k = fem.Function(V), ufl.TestFunction(V), fem.Constant(domain, 1.0)
    facets = mesh.locate_entities_boundary(domain, 1, lambda x: x[0] + x[1] < 0.2)
    ds = ufl.Measure("ds", subdomain_data=mesh.meshtags(domain, 1, facets, np.ones_like(facets)))
    F = (ufl.curl(u) * ufl.curl(v) + (1 + k * ufl.dot(u, u)) * ufl.dot(u, v) - v[1]) * ufl.dx - v[0] * ds(1)
    outputs = {"corner": ufl.dot(u, u) * ds(1), "probe": romkit.PointValues(u, [0.31, 0.27])}
    return romkit.SteadyProblem(F, u, parameters={"k": romkit.Parameter(k, 0, 2)}, outputs=outputs)


alone, spread = nedelec(MPI.COMM_SELF), nedelec(WORLD)
exact, full = romkit.solve(alone, k=0.7), romkit.solve(spread, k=0.7)
assert full.field() == pytest.approx(exact.field(), abs=1e-8)
reduced = romkit.train(spread, tol=1e-5).solve(k=0.7)
for name, value in exact.outputs.items():
    assert full.outputs[name] == pytest.approx(value, rel=1e-8)
    assert reduced.outputs[name] == pytest.approx(value, rel=1e-3)
for problem in (alone, spread):
    reduced.field(problem.u)
    corner = problem.u.function_space.mesh.comm.allreduce(
        fem.assemble_scalar(fem.form(problem.outputs["corner"]))
    )
    assert corner == pytest.approx(exact.outputs["corner"], rel=1e-3)

# Exact tensors are sums over the ranks.
block = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "thermal_block.py"))["problem"]
values = {f"k{i}": 0.1 * (i + 1) for i in range(9)}
reduced = romkit.train(block(WORLD, 0), tol=1e-3).solve(values)
assert reduced.outputs == pytest.approx(romkit.solve(block(MPI.COMM_SELF, 0), values).outputs, rel=1e-3)

bare = fem.functionspace(mesh.create_unit_square(WORLD, 6, 6, ghost_mode=mesh.GhostMode.none), ("DG", 0))
u, v = fem.Function(bare), ufl.TestFunction(bare)
with pytest.raises(romkit.InputError, match="shared_facet"):
    romkit.solve(romkit.SteadyProblem(u * v * ufl.dx + ufl.jump(u) * ufl.jump(v) * ufl.dS, u))

# While the first rank is busy with one piece of work, the others take all the rest.
pieces = Team(WORLD, 1).map(12, lambda index: (time.sleep(3 * (index == 0)), WORLD.rank)[1])
assert pieces.count(0) == 1
if WORLD.rank == 0:
    print("ok")
