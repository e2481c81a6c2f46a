"""Initial values that depend on parameters, and time schemes with several old values."""

import dataclasses

import basix.ufl
import numpy as np
import pytest
import ufl
from ufl import dot, dx, grad

from mpi4py import MPI  # isort: skip
from dolfinx import fem, mesh

import romkit
from benchmarks.plain import Script
from romkit.fem.discretisation import Discretisation
from romkit.fem.slips import likely_slips
from tests.support import ROOT, python, relative, trained

VALUES = {"c": 1.3, "place": 0.45}


def wave(scheme, comm=MPI.COMM_SELF, stiffening=0.0):
    domain = mesh.create_unit_interval(comm, 40)
    V = fem.functionspace(domain, ("P", 1))
    u, old, speed, push = (fem.Function(V) for _ in range(4))
    v, x = ufl.TestFunction(V), ufl.SpatialCoordinate(domain)[0]
    c, place, step = (fem.Constant(domain, each) for each in (1.0, 0.5, 0.02))
    bump = ufl.sin(np.pi * x) * ufl.exp(-10 * (x - place) ** 2)
    late, later = (0.2, 0.4) if scheme == "alpha" else (0, 0)
    gamma = 0.5 + later - late
    new_push = (u - old - step * speed) / (step * (gamma + 0.5) / 2) ** 2 - (
        2 / (gamma + 0.5) ** 2 - 1
    ) * push
    new_speed = speed + step * ((1 - gamma) * push + gamma * new_push)
    inertia, middle = (1 - late) * new_push + late * push, (1 - later) * u + later * old
    updates, initial = {speed: new_speed, push: new_push}, {old: bump, speed: c * ufl.sin(2 * np.pi * x)}
    if scheme == "bdf2":
        inertia, updates, initial = (3 * u - 4 * old + speed) / step, {speed: old}, {old: bump, speed: bump}
    F = (inertia * v + c * (1 + stiffening * u**2) * dot(grad(middle), grad(v))) * dx
    energy = (u**2 if scheme == "bdf2" else new_speed**2 + c * u.dx(0) ** 2) * dx
    return romkit.UnsteadyProblem(
        F,
        u,
        [fem.dirichletbc(0.0, fem.locate_dofs_geometrical(V, lambda x: abs(x[0] - 0.5) > 0.499), V)],
        times=np.arange(21) / 50,
        step=step,
        previous=old,
        initial=initial,
        updates=updates,
        parameters={"c": romkit.Parameter(c, 1, 2), "place": romkit.Parameter(place, 0.4, 0.6)},
        training_set=romkit.Grid(4),
        outputs={"energy": energy, "probe": romkit.PointValues(speed + old, [0.3])},
    )


def by_script(problem):
    V, energy, found = problem.u.function_space, fem.form(problem.outputs["energy"]), []
    (node,) = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0.3))
    for _ in Script(problem).steps(VALUES):
        probe = next(iter(problem.updates)).x.array[node] + problem.previous.x.array[node]
        found.append((fem.assemble_scalar(energy), probe))
    return dict(zip(("energy", "probe"), np.transpose(found), strict=True))


@pytest.mark.parametrize(
    ("scheme", "stiffening", "strategy"), [("bdf2", 1.0, "incremental"), ("alpha", 0.5, "fast")]
)
def test_schemes_match_their_scripts(scheme, stiffening, strategy, tmp_path):
    problem = wave(scheme, stiffening=stiffening)
    trained(problem, 1e-4, strategy=strategy).save(tmp_path / "model.rom")
    full, reduced = (
        romkit.solve(problem, VALUES).outputs,
        romkit.load(tmp_path / "model.rom").solve(VALUES).outputs,
    )
    for name, values in by_script(problem).items():
        assert relative(full[name], values) < 1e-8 and relative(reduced[name], values) < 3e-3


@pytest.mark.parametrize("options", [{"tol": 1e-3}, {"modes": 3}])
def test_an_undamped_model_gains_no_energy(options):
    problem = dataclasses.replace(wave("newmark"), times=np.arange(101) / 25)
    energy = romkit.train(problem, **options).solve(VALUES).outputs["energy"]
    assert np.ptp(energy[1:]) < 1e-8 * energy.max()


def test_nor_does_one_of_several_unknowns():
    """A Timoshenko beam, with too few modes."""
    domain = mesh.create_unit_interval(MPI.COMM_SELF, 10)
    spaces = [fem.functionspace(domain, ("P", 2)) for _ in range(2)]
    (w, turn), pasts = (list(map(fem.Function, spaces)) for _ in range(2))
    c, step, x = fem.Constant(domain, 1.0), fem.Constant(domain, 0.02), ufl.SpatialCoordinate(domain)[0]
    energy, F, updates = (1 + c * x) * turn.dx(0) ** 2 + 400 * (w.dx(0) - turn) ** 2, [], {}
    total = energy
    for u, old, mass in zip((w, turn), pasts, (1, 1e-3), strict=True):
        speed, push, v = (
            *(fem.Function(u.function_space) for _ in range(2)),
            ufl.TestFunction(u.function_space),
        )
        updates[push] = 4 / step**2 * (u - old - step * speed) - push
        updates[speed] = speed + step / 2 * (push + updates[push])
        F.append(mass * updates[push] * v * dx + ufl.derivative(energy / 2 * dx, u, v))
        total += mass * updates[speed] ** 2
    problem = romkit.UnsteadyProblem(
        F,
        [w, turn],
        [fem.dirichletbc(0.0, fem.locate_dofs_geometrical(V, lambda x: x[0] == 0), V) for V in spaces],
        times=np.arange(51) / 50,
        step=step,
        previous=pasts,
        updates=updates,
        initial={list(updates)[1]: x**3},
        parameters={"c": romkit.Parameter(c, 0, 1)},
        outputs={"energy": total * dx},
        training_set=romkit.Grid(5),
    )
    found = romkit.train(problem, modes=4).solve(c=0.83).outputs["energy"]
    assert np.ptp(found[1:]) < 1e-8 * found.max()


def test_several_unknowns_have_pasts_updates_and_initial_values():
    single = wave("newmark")
    other = fem.Function(single.u.function_space.clone())
    follows = (other - single.u) * ufl.TestFunction(other.function_space) * dx
    lists = {"F": [single.F, follows], "u": [single.u, other], "previous": [single.previous, None]}
    both = dataclasses.replace(
        single, **lists, outputs={"energy": ufl.replace(single.outputs["energy"], {single.u: other})}
    )
    assert relative(romkit.solve(both, VALUES).outputs["energy"], by_script(single)["energy"]) < 1e-8


def test_one_field_of_a_mixed_past_has_initial_values():
    domain = mesh.create_unit_interval(MPI.COMM_SELF, 4)
    fields = [basix.ufl.element("P", "interval", 1, shape=shape) for shape in ((2,), None)]
    W, c = fem.functionspace(domain, basix.ufl.mixed_element(fields)), fem.Constant(domain, 1.0)
    w, old = fem.Function(W), fem.Function(W)
    old.x.array[:] = 7
    problem = romkit.UnsteadyProblem(
        dot(w - old, ufl.TestFunction(W)) * dx,
        w,
        times=[0, 1],
        previous=old,
        initial={old.sub(1): c * ufl.SpatialCoordinate(domain)[0], old.sub(0).sub(0): -c},
        parameters={"c": romkit.Parameter(c, 1, 2)},
        outputs={"w": romkit.PointValues(w, [0.25])},
    )
    assert romkit.solve(problem, c=2).outputs["w"][0] == pytest.approx([-2, 7, 0.5])


def test_a_slender_beam_swings_in_the_steps_of_its_script():
    """Damped Newton steps fail here, and a step that is halved changes the rest by a hundredth."""
    domain = mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [1, 0.05]], [20, 2], mesh.CellType.quadrilateral)
    V = fem.functionspace(domain, ("Q", 2, (2,)))
    (u, old, speed), v = (fem.Function(V) for _ in range(3)), ufl.TestFunction(V)
    step, x, turn = fem.Constant(domain, 1.0), ufl.SpatialCoordinate(domain), ufl.Identity(2) + grad(u)
    stress = turn * (turn.T * turn - ufl.Identity(2))
    problem = romkit.UnsteadyProblem(
        (dot((u - old) / step - speed, v) / step + ufl.inner(stress, grad(v))) * dx(degree=4),
        u,
        [fem.dirichletbc(np.zeros(2), fem.locate_dofs_geometrical(V, lambda x: x[0] < 1e-12), V)],
        times=5.0 * np.arange(13),
        step=step,
        previous=old,
        updates={speed: (u - old) / step},
        initial={speed: ufl.as_vector([0, 0.05 * x[0] ** 2])},
    )
    found = romkit.solve(problem).field(fem.Function(V))
    for _ in Script(problem).steps({}):
        pass
    assert relative(found.x.array, u.x.array) < 1e-7


def on_ranks(folder):
    for size, tol in ((1, 1e-2), (2, 1e-3)):
        model = romkit.train(
            lambda comm, _: wave("alpha", comm, 0.5), tol=tol, ranks_per_solve=size, checkpoint=folder
        )
    assert (
        relative(model.solve(VALUES).outputs["probe"], by_script(wave("alpha", stiffening=0.5))["probe"])
        < 3e-2
    )
    changed = wave("alpha", MPI.COMM_WORLD, 0.5)
    for name in ("initial", "updates"):
        scaled = {function: 1.01 * each for function, each in getattr(changed, name).items()}
        with pytest.raises(romkit.InputError, match="checkpoint"):
            romkit.train(dataclasses.replace(changed, **{name: scaled}), checkpoint=folder)


def test_on_two_ranks_and_from_a_checkpoint(tmp_path):
    python("-m", "mpi4py", "-c", f"import {__name__} as m; m.on_ranks({str(tmp_path)!r})", ranks=2, cwd=ROOT)


def test_an_older_state_that_starts_from_zero_is_a_likely_slip():
    problem = wave("bdf2")
    (older,), first = problem.updates, problem.initial[problem.previous]
    (slip,) = likely_slips(Discretisation(dataclasses.replace(problem, initial=first)))
    assert "is an older state" in slip
    for initial in ({problem.previous: first, older: 0.0}, problem.initial):
        assert not likely_slips(Discretisation(dataclasses.replace(problem, initial=initial)))


def test_mistakes_are_named():
    problem = wave("newmark")
    (speed, push), u, x = problem.updates, problem.u, ufl.SpatialCoordinate(problem.u.function_space.mesh)
    for changes, message in (
        ({"updates": {speed: u**2, push: u}}, "must be a sum"),
        ({"updates": {speed: x[0] * u, push: u}}, "must be a sum"),
        ({"updates": {problem.previous: u}}, "Leave u and `previous` out"),
        ({"initial": {u: 1.0}}, "and no others"),
        ({"initial": x}, r"has the shape \(1,\)"),
        ({"initial": speed}, "cannot depend on"),
    ):
        with pytest.raises(romkit.InputError, match=message):
            romkit.train(dataclasses.replace(problem, **changes))
