"""Conduction through two layers in series, on a mesh from gmsh."""

import gmsh
import ufl

from mpi4py import MPI  # noqa: F401  # isort: skip
import dolfinx.io.gmsh
from dolfinx import fem

import romkit


def problem(comm, mesh):
    gmsh.initialize()
    layers = [(2, gmsh.model.occ.addRectangle(x, 0, 0, 1, 1)) for x in (0, 1)]
    gmsh.model.occ.fragment(layers[:1], layers[1:])
    gmsh.model.occ.synchronize()
    for tag, (dimension, low, high) in enumerate([(2, 0, 1), (2, 1, 2), (1, 0, 0), (1, 2, 2)], 1):
        inside = gmsh.model.getEntitiesInBoundingBox(low - 0.1, -1, -1, high + 0.1, 2, 1, dimension)
        gmsh.model.addPhysicalGroup(dimension, [each for _, each in inside], tag)
    gmsh.model.mesh.generate(2)
    data = dolfinx.io.gmsh.model_to_mesh(gmsh.model, comm, 0, gdim=2)
    gmsh.finalize()
    V = fem.functionspace(data.mesh, ("P", 1))
    u, v, k = fem.Function(V), ufl.TestFunction(V), fem.Constant(data.mesh, 1.0)
    dx, ds = ufl.dx(subdomain_data=data.cell_tags), ufl.ds(subdomain_data=data.facet_tags)
    flux = ufl.dot(ufl.grad(u), ufl.grad(v))
    return romkit.SteadyProblem(
        flux * dx(1) + k * flux * dx(2) - v * ds(4),
        u,
        [fem.dirichletbc(0.0, fem.locate_dofs_topological(V, 1, data.facet_tags.find(3)), V)],
        parameters={"k": romkit.Parameter(k, 0.1, 10, log=True)},
        outputs={"end": u * ds(4)},
    )
