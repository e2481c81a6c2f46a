"""Meshes whose numbering depends on the partition, and a problem on any of them."""

import basix.ufl
import numpy as np
import ufl

from mpi4py import MPI as MPI  # isort: skip
from dolfinx import fem, mesh

import romkit
from romkit.fem.mesh.periodic import periodic_mesh
from romkit.fem.mesh.symmetry import symmetries

GHOSTS = mesh.create_cell_partitioner(mesh.GhostMode.shared_facet, 2)


def square(comm, n=3, **options):
    return mesh.create_unit_square(comm, n, n, **options)


def cube(comm, **options):
    return mesh.create_unit_cube(comm, 2, 2, 2, **options)


def refined(domain, where=None):
    domain.topology.create_entities(1)
    return mesh.refine(domain, where and mesh.locate_entities(domain, 1, where))[0]


def part(domain):
    dimension = domain.topology.dim
    return mesh.create_submesh(domain, dimension, mesh.locate_entities(domain, dimension, left))[0]


def corner(comm):
    """A submesh of which some rank has no cell."""
    domain = square(comm, 12)
    return mesh.create_submesh(domain, 2, mesh.locate_entities(domain, 2, lambda x: x[:2].max(0) < 0.26))[0]


def left(x):
    return x[0] < 0.7


def rebuilt(comm, whole, cells):
    element = whole.ufl_domain().ufl_coordinate_element()
    mine = slice(None if comm.rank == 0 else 0)
    points = whole.geometry.x[mine, : whole.geometry.dim]
    return mesh.create_mesh(comm, cells[mine].astype(np.int64), ufl.Mesh(element), points, GHOSTS)


def shuffled(comm, whole):
    """The cells of a mesh on one rank, and their vertices, in another order for each number of ranks."""
    random, allowed = np.random.default_rng(comm.size), np.array(symmetries(whole.basix_cell()))
    cells = random.permutation(whole.geometry.dofmaps[0])
    return rebuilt(comm, whole, np.take_along_axis(cells, random.choice(allowed, len(cells)), 1))


def tied(comm):
    """Cells with two longest edges, between which refinement chooses by the partition's numbers."""
    whole = square(MPI.COMM_SELF, 4)
    whole.geometry.x[:, 0] -= whole.geometry.x[:, 1] / 2
    return refined(rebuilt(comm, whole, whole.geometry.dofmaps[0]))


def rounded(comm):
    """Coordinates whose last digit depends on the number of ranks."""
    domain = part(square(comm, 6))
    x = domain.geometry.x
    x *= 1 + 2e-16 * np.sin(1e3 * comm.size * (x[:, :1] + np.pi * x[:, 1:2]))
    return domain


def warped(comm):
    domain = refined(square(comm))
    domain.geometry.x[:] = np.sin(domain.geometry.x + 0.3 * domain.geometry.x[:, [1, 0, 2]])
    return domain


def periodic(comm):
    whole = square(MPI.COMM_SELF, 4)
    x = whole.geometry.x[:, :2]
    twins = np.abs(np.column_stack([x[:, 0] % 1, x[:, 1]])[:, None] - x).sum(2).argmin(1)
    cells = np.random.default_rng(comm.size).permutation(whole.geometry.dofmaps[0])
    return periodic_mesh(comm, "triangle", x, cells, twins)


# On these, `field()` and the + side of dS are the same on any number of ranks.
LASTING = {
    "crossed": lambda comm: square(comm, diagonal=mesh.DiagonalType.crossed),
    "interval": lambda comm: refined(mesh.create_unit_interval(comm, 7)),
    "refined twice": lambda comm: refined(refined(square(comm))),
    "refined in part": lambda comm: refined(square(comm, 4), left),
    "refined cube": lambda comm: refined(cube(comm)),
    "submesh": lambda comm: part(square(comm, 6)),
    "submesh of a cube": lambda comm: part(cube(comm)),
    "corner": corner,
    "rounded": rounded,
    "tied": tied,
}
OTHERS = {
    "warped": warped,
    "periodic": periodic,
    "triangles": lambda comm: shuffled(comm, square(MPI.COMM_SELF)),
    "tetrahedra": lambda comm: shuffled(comm, cube(MPI.COMM_SELF)),
    "squares": lambda comm: shuffled(comm, square(MPI.COMM_SELF, cell_type=mesh.CellType.quadrilateral)),
    "cubes": lambda comm: shuffled(comm, cube(MPI.COMM_SELF, cell_type=mesh.CellType.hexahedron)),
}


def element(domain, name):
    cell, make = domain.basix_cell(), basix.ufl.element
    if name == "mixed":
        return basix.ufl.mixed_element([make("P", cell, 2, shape=(2,)), element(domain, "modal")])
    if name == "modal":
        return make("DG", cell, 1, lagrange_variant=basix.LagrangeVariant.legendre)
    family, degree = name.split()
    return make(family, cell, int(degree))


def problem(domain, name="P 1", source=None):
    """Nonlinear, and without a symmetry. With "DG 1", it tells the two sides of a facet apart."""
    V = fem.functionspace(domain, element(domain, name))
    u, v, x = fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain)
    k, load = fem.Constant(domain, 1.0), 1 + 3 * x[0] + x[1] ** 2
    first, test = (each[0] if each.ufl_shape else each for each in (u, v))
    slope, factor = ufl.curl if name.startswith("N1curl") else ufl.grad, 1 if source is None else source
    F = (0.1 * ufl.inner(slope(u), slope(v)) + ufl.inner(u, v) + k * factor * first**3 * test) * ufl.dx
    F -= load * test * ufl.dx
    if name == "DG 1":
        F += (ufl.jump(u) * ufl.jump(v) + 0.3 * u("+") * v("-")) * ufl.dS
    return romkit.SteadyProblem(
        F,
        u,
        parameters={"k": romkit.Parameter(k, 0.1, 2)},
        outputs={"moment": first * x[0] * ufl.dx},
        training_set=romkit.Grid(6),
    )
