"""Shape optimisation: the stiffest cantilever of a given weight.

The form is written for any mesh. Three heights move the lower edge, `romkit.extend` spreads that into the
body, and the model's gradients guide the optimiser.
"""

import numpy as np
import scipy.optimize
import ufl

from mpi4py import MPI  # isort: skip
import dolfinx

import romkit

LENGTH, LOWER, UPPER, WALL, TIP = 4.0, 1, 2, 3, 4


def problem(comm: MPI.Comm, mesh: int = 1) -> romkit.SteadyProblem:
    domain = dolfinx.mesh.create_rectangle(comm, [[0, -1], [LENGTH, 0]], [24 * 2**mesh, 6 * 2**mesh])
    sides = {LOWER: (1, -1), UPPER: (1, 0), WALL: (0, 0), TIP: (0, LENGTH)}
    facets = dolfinx.mesh.locate_entities_boundary(domain, 1, lambda x: np.full(x.shape[1], True))
    middles, marks = dolfinx.mesh.compute_midpoints(domain, 1, facets), np.zeros(len(facets), np.int32)
    for tag, (axis, place) in sides.items():
        marks[np.isclose(middles[:, axis], place)] = tag
    tags = dolfinx.mesh.meshtags(domain, 1, facets, marks)
    ds, x = ufl.Measure("ds", domain, subdomain_data=tags), ufl.SpatialCoordinate(domain)

    V = dolfinx.fem.functionspace(domain, ("Lagrange", 2, (2,)))
    u, v = dolfinx.fem.Function(V, name="displacement"), ufl.TestFunction(V)
    stress = 1e3 * (ufl.sym(ufl.grad(u)) + 0.43 * ufl.div(u) * ufl.Identity(2))
    clamped = dolfinx.fem.locate_dofs_topological(V, 1, tags.find(WALL))

    heights, s = dolfinx.fem.Constant(domain, np.ones(3)), x[0] / LENGTH
    height = ufl.dot(heights, ufl.as_vector([(1 - s) * (1 - 2 * s), 4 * s * (1 - s), s * (2 * s - 1)]))
    motion = ufl.as_vector([0, (height - 1) * x[1]])
    return romkit.SteadyProblem(
        ufl.inner(stress, ufl.grad(v)) * ufl.dx + v[1] * ds(UPPER),
        u,
        bcs=[dolfinx.fem.dirichletbc(np.zeros(2), clamped, V)],
        mesh_motion=romkit.extend(domain, dict.fromkeys((LOWER, WALL, TIP), motion), tags),
        parameters={"heights": romkit.Parameter(heights, [1.0, 0.7, 0.3], [1.8, 1.3, 1.0])},
        outputs={"compliance": -u[1] * ds(UPPER), "area": 1 * ufl.dx(domain)},
    )


def stiffest(model: romkit.Model, area: float = LENGTH) -> romkit.Solution:
    """The answer at the best heights for an area."""

    def goal(heights: np.ndarray) -> tuple[float, np.ndarray]:
        answer = model.solve(heights=heights)
        return answer.outputs["compliance"], answer.gradients["compliance"]["heights"]

    weight = {
        "type": "eq",
        "fun": lambda heights: model.solve(heights=heights).outputs["area"] - area,
        "jac": lambda heights: model.solve(heights=heights).gradients["area"]["heights"],
    }
    bounds = scipy.optimize.Bounds(*model.parameters["heights"])
    best = scipy.optimize.minimize(goal, np.ones(3), jac=True, bounds=bounds, constraints=weight, tol=1e-9)
    return model.solve(heights=best.x)


if __name__ == "__main__":
    model = romkit.train(problem, tol=1e-4)
    for answer in (model.solve(heights=[1, 1, 1]), stiffest(model)):
        print(answer.parameters["heights"].round(3), answer.outputs)
