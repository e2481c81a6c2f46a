"""Flow past a cylinder in time, with its drag and lift, for a viscosity and a twisting of the cylinder.

The channel is that of M. Schäfer and S. Turek's benchmark (1996). The flow starts from rest, and the
cylinder turns to and fro at up to `twist` radians a second.
"""

import basix.ufl
import gmsh
import numpy as np
import ufl

from mpi4py import MPI  # isort: skip
import dolfinx.io.gmsh
from dolfinx import fem

import romkit

LENGTH, HEIGHT, CENTRE, DIAMETER, MEAN_SPEED = 2.2, 0.41, 0.2, 0.1, 0.2
INLET, WALLS, CYLINDER = 1, 2, 3


def channel(comm: MPI.Comm, level: int) -> dolfinx.io.gmsh.MeshData:
    """Curved triangles, which grow away from the cylinder."""
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    shapes = gmsh.model.occ
    hole = shapes.addDisk(CENTRE, CENTRE, 0, DIAMETER / 2, DIAMETER / 2)
    ((_, fluid),), _ = shapes.cut([(2, shapes.addRectangle(0, 0, 0, LENGTH, HEIGHT))], [(2, hole)])
    shapes.synchronize()
    gmsh.model.addPhysicalGroup(2, [fluid], 1)
    middles = {curve: shapes.getCenterOfMass(1, curve)[0] for _, curve in gmsh.model.getEntities(1)}
    for tag, x in ((INLET, 0.0), (WALLS, LENGTH / 2), (CYLINDER, CENTRE)):
        gmsh.model.addPhysicalGroup(1, [curve for curve, at in middles.items() if np.isclose(at, x)], tag)

    def size(dimension: int, tag: int, x: float, y: float, *_: float) -> float:
        return min(0.4 * np.hypot(x - CENTRE, y - CENTRE), 0.15) / 2**level

    gmsh.model.mesh.setSizeCallback(size)
    gmsh.model.mesh.generate(2)
    gmsh.model.mesh.setOrder(2)
    data = dolfinx.io.gmsh.model_to_mesh(gmsh.model, comm, 0, gdim=2)
    gmsh.finalize()
    return data


def problem(comm: MPI.Comm, mesh: int = 1) -> romkit.UnsteadyProblem:
    data = channel(comm, mesh)
    domain, tags = data.mesh, data.facet_tags
    elements = [basix.ufl.element("P", "triangle", 2, shape=(2,)), basix.ufl.element("P", "triangle", 1)]
    W = fem.functionspace(domain, basix.ufl.mixed_element(elements))
    w, previous = fem.Function(W), fem.Function(W)
    (u, p), (before, _), (v, q) = ufl.split(w), ufl.split(previous), ufl.TestFunctions(W)
    viscosity, twist, time, step = (fem.Constant(domain, each) for each in (1e-3, 0.0, 0.0, 0.1))
    F = (
        ufl.dot((u - before) / step + ufl.grad(u) * u, v)
        + viscosity * ufl.inner(ufl.grad(u), ufl.grad(v))
        - p * ufl.div(v)
        - q * ufl.div(u)
    ) * ufl.dx(degree=5)

    V, (x, y) = W.sub(0).collapse()[0], ufl.SpatialCoordinate(domain)
    inlet, walls, cylinder = (
        fem.locate_dofs_topological((W.sub(0), V), 1, tags.find(tag)) for tag in (INLET, WALLS, CYLINDER)
    )
    inflow = 6 * MEAN_SPEED * ufl.tanh(2 * time) * y * (HEIGHT - y) / HEIGHT**2
    spin = twist * ufl.sin(np.pi * time / 2)
    bcs = [
        romkit.Dirichlet(ufl.as_vector([inflow, 0]), inlet, W.sub(0)),
        romkit.Dirichlet(spin * ufl.as_vector([CENTRE - y, x - CENTRE]), cylinder, W.sub(0)),
        fem.dirichletbc(fem.Function(V), walls, W.sub(0)),
    ]

    stress = 2 * viscosity * ufl.sym(ufl.grad(u)) - p * ufl.Identity(2)
    coefficients = -stress * ufl.FacetNormal(domain) / (MEAN_SPEED**2 * DIAMETER / 2)
    surface = ufl.ds(CYLINDER, subdomain_data=tags, degree=4)
    return romkit.UnsteadyProblem(
        F,
        w,
        bcs,
        times=np.linspace(0, 4, 41),
        previous=previous,
        time=time,
        step=step,
        parameters={
            "viscosity": romkit.Parameter(viscosity, 1e-3, 4e-3, log=True),
            "twist": romkit.Parameter(twist, 0.0, 4.0),
        },
        outputs={"drag": coefficients[0] * surface, "lift": coefficients[1] * surface},
        view=romkit.View({"velocity": u, "pressure": p}),
    )


DEFAULTS = {"tol": 1e-3, "mesh": 2}

if __name__ == "__main__":
    outputs = romkit.train(problem, verbose=True, **DEFAULTS).solve(viscosity=1e-3, twist=2.0).outputs
    print(np.column_stack([outputs[name] for name in ("time", "drag", "lift")]))
