"""Finding points in meshes, and periodic meshes."""

import basix
import basix.ufl
import numpy as np
import pytest
import ufl

from mpi4py import MPI  # isort: skip
from dolfinx import fem, mesh

import romkit
from romkit.fem.mesh.geometry import locate

COMM = MPI.COMM_SELF


def mapped(straight, place, degree=1):
    """The image of a mesh under `place`, with cells of a degree."""
    space = fem.functionspace(straight, ("P", degree))
    points = place(space.tabulate_dof_coordinates().T).T
    element = basix.ufl.element("P", straight.basix_cell(), degree, shape=(points.shape[1],))
    return mesh.create_mesh(COMM, space.dofmap.list.astype(np.int64), ufl.Mesh(element), points.copy())


def strip(cell=mesh.CellType.triangle):
    return mesh.create_unit_square(COMM, 4, 60, cell)


def ring(x):
    return (1 + 1e-3 * x[1] * (1 + x[1])) * np.array([np.cos(2 * x[0]), np.sin(2 * x[0])])


MESHES = {
    "thin and askew": lambda: mapped(strip(), lambda x: np.array([x[0] + 1e-6 * x[1], x[0] - 1e-6 * x[1]])),
    "thin and curved": lambda: mapped(strip(mesh.CellType.quadrilateral), ring, 2),
    "graded": lambda: mapped(mesh.create_unit_square(COMM, 20, 20), lambda x: 1e6 ** x[:2]),
    "tiny and far": lambda: mapped(strip(), lambda x: 1e-9 * np.array([1e3 + x[0], 1e-3 * x[1]])),
    "plate": lambda: mapped(mesh.create_unit_cube(COMM, 2, 2, 30), lambda x: x * [[1], [1], [1e-3]]),
    "surface": lambda: mapped(strip(), lambda x: np.array([x[0], 1e-3 * x[1], x[0] ** 2])),
}


@pytest.mark.parametrize("name", MESHES)
def test_a_point_is_found_in_the_cell_that_it_came_from(name):
    domain, random = MESHES[name](), np.random.default_rng(0)
    corners = basix.geometry(domain.basix_cell())
    reference = random.dirichlet(np.ones(len(corners)), 5) @ corners
    cells = np.arange(domain.topology.index_map(domain.topology.dim).size_local, dtype=np.int32)
    points = fem.Expression(ufl.SpatialCoordinate(domain), reference).eval(domain, cells)
    found, where, outside = locate(domain, points.reshape(-1, domain.geometry.dim))
    assert found.tolist() == np.repeat(cells, 5).tolist()
    assert where == pytest.approx(np.tile(reference, (len(cells), 1)), abs=1e-6)
    assert outside.max() < 1e-6


def positions(domain, points):
    V = fem.functionspace(domain, ("P", 1))
    u, x = fem.Function(V), ufl.SpatialCoordinate(domain)
    F = (u - x[0]) * ufl.TestFunction(V) * ufl.dx
    return romkit.solve(romkit.SteadyProblem(F, u, outputs={"p": romkit.PointValues(u, points)})).outputs["p"]


@pytest.mark.parametrize(
    ("points", "values"),
    [
        (0.3, 0.3),
        ([0.3], 0.3),
        ([0.5, 0, 0], 0.5),
        ([0.2, 0.5], [0.2, 0.5]),
        ([0.2, 0.5, 0.9], [0.2, 0.5, 0.9]),
        ([0, 0.5, 0], [0, 0.5, 0]),
        ([[0.2, 0, 0], [0.4, 0, 0]], [0.2, 0.4]),
    ],
)
def test_points_on_an_interval(points, values):
    found = positions(mesh.create_unit_interval(COMM, 7), points)
    assert np.shape(found) == np.shape(values) and found == pytest.approx(values, abs=1e-9)


@pytest.mark.parametrize(
    "points", [[[0.1, 0.2, 0.3], [0.4, 0.5, 0.6]], [[0.1, 0.2], [0.3]], np.empty((0, 2))]
)
def test_points_that_are_not_rows_are_refused(points):
    with pytest.raises(romkit.InputError, match="output 'p'"):
        positions(mesh.create_unit_square(COMM, 2, 2), points)


def torus(n=4):
    """The arguments for a square of n × n cells that is periodic both ways."""
    grid = np.array([[i, j] for j in range(n + 1) for i in range(n + 1)])
    cells = grid[(grid < n).all(1)][:, None] + np.array([[0, 0], [1, 0], [0, 1], [1, 1]])
    return {
        "cell": "quadrilateral",
        "points": grid / n,
        "cells": cells @ [1, n + 1],
        "twins": grid % n @ [1, n + 1],
    }


@pytest.mark.parametrize("changes", [{24: 20}, {24: 20, 20: 4, 4: 0, 0: 24}, {5: 9}])
def test_chains_and_rings_of_twins_are_resolved(changes):
    given = torus()
    given["twins"][list(changes)] = list(changes.values())
    domain = romkit.periodic_mesh(COMM, **given)
    domain.topology.create_connectivity(1, 2)
    assert domain.topology.index_map(0).size_global == 16
    assert not len(mesh.exterior_facet_indices(domain.topology))
    assert fem.assemble_scalar(fem.form(1 * ufl.dx(domain))) == pytest.approx(1)


WRONG = {
    "cell types": {"cell": "square"},
    "twins for all 25": {"twins": np.arange(5)},
    "twins hold -1": {"twins": np.full(25, -1)},
    "cells hold 25": {"cells": torus()["cells"] + 1},
    "finite rows": {"points": np.full((25, 2), np.nan)},
    "4 or 9 nodes, not 8": {"cells": np.tile(torus()["cells"], 2)},
    "Basix's order": {"cells": torus()["cells"][:, [0, 1, 3, 2]]},
    "three cells": torus(2),
}


@pytest.mark.parametrize("message", WRONG)
def test_a_periodic_mesh_checks_its_input(message):
    with pytest.raises(romkit.InputError, match=message):
        romkit.periodic_mesh(COMM, **torus() | WRONG[message])
