"""Helmholtz's equation, a complex problem as two real ones: a plane wave meets a lens.

For p = a + ib, the form ∇p·∇v − k²n²pv and the absorbing boundary's −ikpv each split into a real and an
imaginary part.
"""

import numpy as np
import ufl

from mpi4py import MPI  # isort: skip
import dolfinx

import romkit

AXIS = [[each, 0.5] for each in np.linspace(0, 1, 41)]


def problem(comm: MPI.Comm, mesh: int = 1) -> romkit.SteadyProblem:
    domain = dolfinx.mesh.create_unit_square(comm, 24 * 2**mesh, 24 * 2**mesh)
    V = dolfinx.fem.functionspace(domain, ("Lagrange", 2))
    spaces, x = [V, V.clone()], ufl.SpatialCoordinate(domain)
    a, b = dolfinx.fem.Function(spaces[0], name="real"), dolfinx.fem.Function(spaces[1], name="imaginary")
    v, w = ufl.TestFunctions(ufl.MixedFunctionSpace(*spaces))
    k, contrast = dolfinx.fem.Constant(domain, 15.0), dolfinx.fem.Constant(domain, 1.0)
    lens = contrast * ufl.exp(-((((x[0] - 0.4) ** 2 + (x[1] - 0.5) ** 2) / 0.04) ** 2))

    def inside(p: ufl.classes.Expr, test: ufl.classes.Expr) -> ufl.Form:
        return (ufl.dot(ufl.grad(p), ufl.grad(test)) - k**2 * (1 + lens) * p * test) * ufl.dx

    # The wave exp(ikx) enters through ∂p/∂n − ikp = ik (n₀ − 1) exp(ikx).
    source = k * (ufl.FacetNormal(domain)[0] - 1)
    real = inside(a, v) + (k * b + source * ufl.sin(k * x[0])) * v * ufl.ds
    imaginary = inside(b, w) - (k * a + source * ufl.cos(k * x[0])) * w * ufl.ds
    return romkit.SteadyProblem(
        [real, imaginary],
        [a, b],
        parameters={"k": romkit.Parameter(k, 10, 20), "contrast": romkit.Parameter(contrast, 0, 1)},
        outputs={"intensity": romkit.PointValues(a**2 + b**2, AXIS)},
    )


if __name__ == "__main__":
    print(romkit.train(problem, tol=1e-3).solve(k=18, contrast=0.8).outputs["intensity"])
