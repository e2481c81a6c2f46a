"""Small problems. Neither Galerkin's projection nor an H¹ test norm reduces most of them well."""

import basix.ufl
import numpy as np
import ufl
from ufl import div, dot, dx, grad, inner, sym

from mpi4py import MPI  # isort: skip
from dolfinx import fem, mesh

import romkit

COMM = MPI.COMM_SELF


def where(space, test):
    whole = space[0] if isinstance(space, tuple) else space
    dimension = whole.mesh.topology.dim - 1
    return fem.locate_dofs_topological(
        space, dimension, mesh.locate_entities_boundary(whole.mesh, dimension, test)
    )


def left(x):
    return x[0] < 1e-12


def stress(u, young, poisson):
    volume = poisson / (1 - 2 * poisson) * div(u) * ufl.Identity(len(u))
    return young / (1 + poisson) * (sym(grad(u)) + volume)


def cantilever(comm=COMM, dimension=2, **settings):
    """A hundred times longer than deep, under its weight. Its root is of another material."""
    if dimension == 2:
        domain = mesh.create_rectangle(comm, [[0, 0], [1, 0.01]], [20, 2], mesh.CellType.quadrilateral)
    else:
        domain = mesh.create_box(comm, [[0, 0, 0], [1, 0.01, 0.02]], [10, 1, 1], mesh.CellType.hexahedron)
    V = fem.functionspace(domain, ("P", 2, (dimension,)))
    u, v, root, poisson = (
        fem.Function(V),
        ufl.TestFunction(V),
        fem.Constant(domain, 2e11),
        fem.Constant(domain, 0.3),
    )
    young = ufl.conditional(ufl.lt(ufl.SpatialCoordinate(domain)[0], 0.3), root, 2e11)
    return romkit.SteadyProblem(
        (inner(stress(u, young, poisson), sym(grad(v))) + 7e4 * v[1]) * dx,
        u,
        [fem.dirichletbc(np.zeros(dimension), where(V, left), V)],
        parameters={
            "root": romkit.Parameter(root, 7e10, 2e11),
            "poisson": romkit.Parameter(poisson, 0.25, 0.35),
        },
        outputs={"sag": u[1] * dx},
        **settings,
    )


def penalty(comm=COMM, unsteady=False, wind=0.0):
    """Boundary values that a penalty of 1e10 imposes."""
    domain = mesh.create_unit_square(comm, 10, 10)
    V = fem.functionspace(domain, ("P", 1))
    u, old, v, x = fem.Function(V), fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain)
    k, time = fem.Constant(domain, 0.3), fem.Constant(domain, 1.0)
    F = (k * (1 + u**2) * dot(grad(u), grad(v)) + (wind * u.dx(0) - 1) * v) * dx
    F += 1e10 * (u - 1 - x[0] * ufl.sin(time)) * v * ufl.ds
    settings = {"parameters": {"k": romkit.Parameter(k, 0.1, 1)}, "outputs": {"mean": u * dx}}
    if not unsteady:
        return romkit.SteadyProblem(F, u, **settings)
    F += (u - old) / 0.1 * v * dx
    return romkit.UnsteadyProblem(F, u, times=np.arange(11) / 10, previous=old, time=time, **settings)


def mixed(domain, *elements):
    cell = domain.basix_cell()
    parts = [basix.ufl.element("P", cell, degree, shape=shape) for degree, shape in elements]
    W = fem.functionspace(domain, basix.ufl.mixed_element(parts))
    return W, fem.Function(W), fem.Function(W)


def channel(comm=COMM, cells=4):
    """Navier-Stokes flow past a porous body. The inflow is the time itself."""
    domain = mesh.create_rectangle(comm, [[0, 0], [2, 1]], [2 * cells, cells])
    W, w, old = mixed(domain, (2, (2,)), (1, None))
    (u, p), (before, _), (v, q), x = (
        ufl.split(w),
        ufl.split(old),
        ufl.TestFunctions(W),
        ufl.SpatialCoordinate(domain),
    )
    viscosity, time, step = (fem.Constant(domain, 0.1) for _ in range(3))
    body = 50 * ufl.exp(-20 * ((x[0] - 0.7) ** 2 + (x[1] - 0.4) ** 2))
    F = dot((u - before) / step + grad(u) * u + body * u, v) + viscosity * inner(grad(u), grad(v))
    along, across = W.sub(0).sub(0), W.sub(0).sub(1)
    bcs = [
        fem.dirichletbc(time, where(along, left), along),
        fem.dirichletbc(0.0, where(across, lambda x: x[0] * x[1] * (1 - x[1]) < 1e-12), across),
    ]
    return romkit.UnsteadyProblem(
        (F - p * div(v) - q * div(u)) * dx(degree=4),
        w,
        bcs,
        times=np.arange(11) / 10,
        previous=old,
        time=time,
        step=step,
        parameters={"viscosity": romkit.Parameter(viscosity, 0.01, 0.2, log=True)},
        outputs={"energy": dot(u, u) * dx, "pressure": p * dx},
        training_set=romkit.Grid(17),
    )


def cahn_hilliard(comm=COMM):
    domain = mesh.create_unit_interval(comm, 60)
    W, w, old = mixed(domain, (1, None), (1, None))
    old.sub(0).interpolate(lambda x: 0.63 + 0.05 * np.cos(3 * np.pi * x[0]))
    (c, mu), (c0, mu0), (q, v), width = (
        ufl.split(w),
        ufl.split(old),
        ufl.TestFunctions(W),
        fem.Constant(domain, 0.1),
    )
    F = (c - c0) * q + 5e-5 * (mu + mu0).dx(0) / 2 * q.dx(0)
    F += (mu - 200 * c * (1 - c) * (1 - 2 * c)) * v - width * c.dx(0) * v.dx(0)
    return romkit.UnsteadyProblem(
        F * dx,
        w,
        times=np.arange(21) * 5e-5,
        previous=old,
        parameters={"width": romkit.Parameter(width, 0.1, 0.2)},
        outputs={"contrast": (c - 0.63) ** 2 * dx},
        training_set=romkit.Grid(17),
    )


def vibration(comm=COMM, law=False):
    """A steel beam after a blow, as displacement and velocity. With `law`, its stress is a `Law`."""
    domain = mesh.create_rectangle(comm, [[0, 0], [1, 0.05]], [10, 1], mesh.CellType.quadrilateral)
    W, w, old = mixed(domain, (2, (2,)), (2, (2,)))
    (d, s), (d0, s0), (a, b) = ufl.split(w), ufl.split(old), ufl.TestFunctions(W)
    young, time = fem.Constant(domain, 2e11), fem.Constant(domain, 0.0)
    blow = 1e8 * ufl.conditional(ufl.lt(time, 0.005), ufl.SpatialCoordinate(domain)[0], 0)
    F = 7800 * dot(s - s0, a) / 1e-3 + blow * a[1] + dot((d - d0) / 1e-3 - (s + s0) / 2, b)

    def respond(strain, state, _):
        mean = (strain + state["strain"]) / 2
        return romkit.Response(
            young / 1.3 * (mean + 0.75 * ufl.tr(mean) * ufl.Identity(2)), {"strain": strain}
        )

    if not law:
        F += inner(stress((d + d0) / 2, young, 0.3), sym(grad(a)))
    fields = [(W.sub(i), W.sub(i).collapse()[0]) for i in range(2)]
    return romkit.UnsteadyProblem(
        F * dx,
        w,
        [fem.dirichletbc(fem.Function(each[1]), where(each, left), each[0]) for each in fields],
        laws=[romkit.Law(respond, sym(grad(d)), dx, state={"strain": np.zeros((2, 2))})] if law else [],
        times=np.arange(31) * 1e-3,
        previous=old,
        time=time,
        parameters={"young": romkit.Parameter(young, 1.5e11, 2.5e11)},
        outputs={"sag": d[1] * dx},
        training_set=romkit.Grid(9),
    )


def rod(reaction, low, high):
    domain = mesh.create_unit_interval(COMM, 30)
    V = fem.functionspace(domain, ("P", 1))
    u, v, load = fem.Function(V), ufl.TestFunction(V), fem.Constant(domain, low)
    u.interpolate(lambda x: np.sin(np.pi * x[0]))
    return romkit.SteadyProblem(
        (u.dx(0) * v.dx(0) - load * reaction(u) * v) * dx,
        u,
        [fem.dirichletbc(0.0, where(V, lambda x: x[0] > -1), V)],
        parameters={"load": romkit.Parameter(load, low, high)},
        outputs={"mean": u * dx},
    )


def spring(**settings):
    """A string on springs, by Newmark's rule. Its initial velocity and acceleration are in no later state."""
    domain = mesh.create_unit_interval(COMM, 24)
    V, (x,) = fem.functionspace(domain, ("P", 1)), ufl.SpatialCoordinate(domain)
    u, old, speed, rate = (fem.Function(V) for _ in range(4))
    v, k, step = ufl.TestFunction(V), fem.Constant(domain, 1.0), fem.Constant(domain, 0.1)
    new_rate = 4 * (u - old - step * speed) / step**2 - rate
    new_speed = speed + step * (rate + new_rate) / 2
    return romkit.UnsteadyProblem(
        ((new_rate + k * u) * v + 0.05 * u.dx(0) * v.dx(0)) * dx,
        u,
        times=np.linspace(0, 2, 21),
        previous=old,
        step=step,
        updates={speed: new_speed, rate: new_rate},
        initial={old: 1 + 0.2 * ufl.cos(np.pi * x), speed: 0.6 * x, rate: -k + 0 * x},
        parameters={"k": romkit.Parameter(k, 1, 4)},
        outputs={"place": u * dx, "speed": new_speed * dx},
        **settings,
    )
