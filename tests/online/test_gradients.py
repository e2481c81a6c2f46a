"""Gradients are those of the full problem, in any units, at any contrast, and in cells of any shape."""

import pytest
import ufl
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

from mpi4py import MPI  # isort: skip
from dolfinx import fem, mesh

import romkit


def powers(low, high):
    return st.floats(low, high).map(lambda power: 10.0**power)


def layers(unit, length, aspect, contrast, cell):
    """Heat flows up through a soft layer and a stiff one. A parameter stretches both."""
    height = length * aspect
    domain = mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [length, height]], [3, 4], cell)
    V, x = fem.functionspace(domain, ("P", 1)), ufl.SpatialCoordinate(domain)
    u, v, first = fem.Function(V), ufl.TestFunction(V), fem.Constant(domain, height)
    soft, stiff, thickness = (fem.Constant(domain, each) for each in (unit, unit, height))
    upper = fem.Function(fem.functionspace(domain, ("DG", 0)))
    upper.interpolate(lambda x: 1.0 * (x[1] > height / 2))
    top = mesh.locate_entities_boundary(domain, 1, lambda x: x[1] > 0.99 * height)
    ds = ufl.Measure("ds", subdomain_data=mesh.meshtags(domain, 1, top, 1))(1)
    bottom = fem.locate_dofs_geometrical(V, lambda x: x[1] < 0.01 * height)
    return romkit.SteadyProblem(
        ((1 - upper) * soft + upper * stiff) * u.dx(1) * v.dx(1) * ufl.dx - v * ds,
        u,
        [fem.dirichletbc(0.0, bottom, V)],
        mesh_motion=ufl.as_vector([0, (thickness / first - 1) * x[1]]),
        parameters={
            "soft": romkit.Parameter(soft, unit / 2, 2 * unit),
            "stiff": romkit.Parameter(stiff, unit, contrast * unit, log=True),
            "thickness": romkit.Parameter(thickness, height / 2, 2 * height),
        },
        outputs={"rise": u * ds},
        training_set=romkit.Grid(3),
    )


@pytest.mark.parametrize("cell", [mesh.CellType.triangle, mesh.CellType.quadrilateral], ids=lambda e: e.name)
@settings(max_examples=5, phases=[Phase.generate])
@example(unit=1.0, length=0.1, aspect=2e-5, contrast=1e8)
@given(unit=powers(-12, 12), length=powers(-6, 6), aspect=powers(-6, 3), contrast=powers(1, 8))
def test_gradients_are_those_of_the_closed_form(cell, unit, length, aspect, contrast):
    values = {"soft": 1.3 * unit, "stiff": 0.9 * contrast * unit, "thickness": 1.2 * length * aspect}
    solution = romkit.train(layers(unit, length, aspect, contrast, cell), tol=1e-6).solve(values)
    # The elements hold this solution exactly. These are its changes for a relative change of each parameter.
    parts = {name: length * values["thickness"] / values[name] / 2 for name in ("soft", "stiff")}
    rise = sum(parts.values())
    found = {name: slope * values[name] for name, slope in solution.gradients["rise"].items()}
    exact = {"soft": -parts["soft"], "stiff": -parts["stiff"], "thickness": rise}
    assert solution.outputs["rise"] == pytest.approx(rise, rel=1e-5, abs=0)
    assert found == pytest.approx(exact, abs=1e-4 * rise)


@pytest.mark.parametrize(("low", "width", "scale"), [(1.7e9, 0.01, 100.0), (0.0, 1.0, 1e6)])
def test_a_trajectorys_gradient_far_from_the_origin_and_where_it_is_steep(low, width, scale):
    domain = mesh.create_unit_interval(MPI.COMM_SELF, 2)
    V = fem.functionspace(domain, ("P", 1))
    u, old, k = fem.Function(V), fem.Function(V), fem.Constant(domain, low)
    problem = romkit.UnsteadyProblem(
        (u - old - 1 + scale * (k - low) * u) * ufl.TestFunction(V) * ufl.dx,
        u,
        times=[0, 1],
        previous=old,
        parameters={"k": romkit.Parameter(k, low, low + width)},
        outputs={"mean": u * ufl.dx},
    )
    assert romkit.train(problem).solve(k=low).gradients["mean"]["k"] == pytest.approx([-scale], rel=1e-4)
