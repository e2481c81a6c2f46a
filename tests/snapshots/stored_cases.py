"""Small problems in SI units, each of whose inputs can be changed. tests/data has checkpoints of them."""

import basix.ufl
import numpy as np
import ufl

from mpi4py import MPI as MPI  # isort: skip
from dolfinx import fem, mesh

import romkit


def steady(comm, refine=False, **changes):
    """Swelling: a stiff equation of 3e10 beside a diffusion of 1e-10."""
    given = {"place": 0.2, "cell": 1.3, "edge": 0.7, "data": 1e-3, "held": 1.0, "guess": 0.0, "late": 0.0}
    given |= {"output": 1.0} | changes
    domain = mesh.create_unit_square(comm, *[2 if refine else 4] * 2)
    if refine:
        domain.topology.create_entities(1)
        domain = mesh.refine(domain)[0]
    V = fem.functionspace(domain, basix.ufl.mixed_element(2 * [basix.ufl.element("P", "triangle", 1)]))
    u, x, k = fem.Function(V), ufl.SpatialCoordinate(domain), fem.Constant(domain, 1.0)
    (a, b), (p, q) = ufl.split(u), ufl.TestFunctions(V)
    u.sub(1).interpolate(lambda x: given["guess"] * x[0])
    place, late, data, output = (fem.Constant(domain, given[n]) for n in ("place", "late", "data", "output"))
    diffusion = fem.Function(fem.functionspace(domain, ("DG", 0)))
    diffusion.interpolate(lambda x: np.where((x[0] > 0.75) & (x[1] > 0.75), given["cell"], 1.3))
    facets = mesh.locate_entities_boundary(domain, 1, lambda x: (x[1] < 1e-9) & (x[0] < given["edge"]))
    ds = ufl.Measure("ds", subdomain_data=mesh.meshtags(domain, 1, facets, np.ones_like(facets)))
    source = ufl.exp(-20 * (x[0] - place) ** 2) + ufl.conditional(abs(k - 1.5) < 0.1, late, 0.0)
    F = (3e10 * k * ufl.dot(ufl.grad(a), ufl.grad(p)) - 1e8 * b * p) * ufl.dx + 1e-10 * b * q * ds(1)
    F += (
        1e-10 * diffusion * (1 + k * b**2) * ufl.dot(ufl.grad(b), ufl.grad(q)) - 1e-9 * source * q
    ) * ufl.dx(degree=3)
    wall = mesh.locate_entities_boundary(domain, 1, lambda x: (x[0] < 1e-9) & (x[1] < given["held"] + 1e-9))
    dofs = [fem.locate_dofs_topological(V.sub(i), 1, wall) for i in range(2)]
    return romkit.SteadyProblem(
        F,
        u,
        [fem.dirichletbc(0.0, dofs[0], V.sub(0)), fem.dirichletbc(data, dofs[1], V.sub(1))],
        parameters={"k": romkit.Parameter(k, 0.5, 2)},
        outputs={"water": output * b * ufl.dx},
        training_set=romkit.Grid(7),
    )


def unsteady(comm, **changes):
    """Heat with a fading memory, under a tabulated source. The first step is very short."""
    given = {"start": 0.1, "first": 1.7, "last": 2.3, "memory": 0.2, "fading": 3.1} | changes
    domain = mesh.create_unit_square(comm, 3, 3)
    V = fem.functionspace(domain, ("P", 1))
    u, previous, v = fem.Function(V), fem.Function(V), ufl.TestFunction(V)
    previous.interpolate(lambda x: given["start"] * x[0])
    k, step, fading = (fem.Constant(domain, each) for each in (1.0, 1.0, given["fading"]))
    times, shape = [0, 1e-4, 0.1, 0.2, 0.4], 1 + V.tabulate_dof_coordinates()[:, 1]
    source = romkit.History(V, times, np.outer([0, given["first"], 1.1, 1.2, given["last"]], shape))

    def response(strain, state, unknowns):
        memory = (state["memory"] + step * strain) / (1 + fading * step)
        return romkit.Response(k * strain**3 + memory, {"memory": memory})

    F = ((u - previous) / step * v + k * ufl.dot(ufl.grad(u), ufl.grad(v)) - source.now * v) * ufl.dx
    return romkit.UnsteadyProblem(
        F,
        u,
        parameters={"k": romkit.Parameter(k, 0.5, 2)},
        outputs={"heat": u * ufl.dx},
        training_set=romkit.Grid(4),
        times=times,
        previous=previous,
        step=step,
        laws=[romkit.Law(response, u, ufl.dx(domain), state={"memory": given["memory"]})],
    )


CASES = {
    "steady": steady,
    "refined": lambda comm, **changes: steady(comm, True, **changes),
    "unsteady": unsteady,
}
