"""Each example meets its tolerance, and agrees with something independent of romkit."""

import dataclasses
import re

import numpy as np
import pytest
import scipy.optimize

from mpi4py import MPI  # isort: skip
from dolfinx import fem
from dolfinx.fem.petsc import NonlinearProblem

import romkit
from benchmarks.gallery import field_error
from benchmarks.plain import Script
from tests.support import ROOT, example, python, trained


def test_the_readme_is_the_diffusion_example_and_matches_dolfinx(tmp_path):
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.S)
    assert code in (ROOT / "examples" / "diffusion.py").read_text(encoding="utf-8")
    mean, error, slope, _ = map(float, python("-c", code, cwd=tmp_path).stdout.replace("±", "").split())
    assert 0 < error < 1e-4 * mean
    problem = example("diffusion")["problem"](MPI.COMM_SELF)
    trained(problem)
    options = {
        "snes_rtol": 1e-12,
        "ksp_type": "preonly",
        "pc_type": "lu",
        "snes_error_if_not_converged": True,
    }
    solver = NonlinearProblem(
        problem.F, problem.u, bcs=problem.bcs, petsc_options=options, petsc_options_prefix="example"
    )

    def exact(k):
        problem.parameters["k"].constant.value = k
        solver.solve()
        return fem.assemble_scalar(fem.form(problem.outputs["mean"]))

    assert mean == pytest.approx(exact(2.0), rel=1e-4)
    assert slope == pytest.approx((exact(2.01) - exact(1.99)) / 0.02, rel=2e-3)


def test_the_cavity_matches_ghia():
    centreline = trained(example("cavity")["problem"]).solve(Re=100).outputs["centreline"]
    # U. Ghia, K. N. Ghia and C. T. Shin, J. Comput. Phys. 48 (1982), Table I.
    assert centreline == pytest.approx([-0.10150, -0.21090, -0.20581, 0.23151], abs=0.007)


def test_a_homogeneous_bar_matches_uniaxial_tension():
    force = trained(example("hyperelasticity")["problem"]).solve(pull=0.6, contrast=1).outputs["force"]
    lateral = scipy.optimize.brentq(lambda s: s**2 - 1 + 2 * np.log(1.3 * s**2), 0.5, 1)
    assert force == pytest.approx(1.3 + (2 * np.log(1.3 * lateral**2) - 1) / 1.3, rel=3e-4)


def test_the_plastic_bar_matches_its_closed_form():
    model = trained(example("plasticity")["problem"], by_dolfinx=False, mesh=0)
    solution = model.solve(strength=333, hardening=17e3)
    elongation, slopes = solution.outputs["elongation"], solution.gradients["elongation"]
    stress = 300 / (1 - (np.arange(10**5) + 0.5) / 2e5)
    permanent = np.mean(np.maximum(stress - 333, 0)) / 17e3
    assert elongation[[9, 19]] == pytest.approx([permanent + stress.mean() / 200e3, permanent], rel=5e-4)
    # After unloading, only the internal variables remember the parameters.
    assert slopes["hardening"][19] == pytest.approx(-permanent / 17e3, rel=2e-3)
    assert slopes["strength"][19] == pytest.approx(-np.mean(stress > 333) / 17e3, rel=1e-2)


def test_calibration_recovers_the_parameters_of_the_exact_solution():
    names = example("calibration")
    x = names["SENSORS"]
    found = names["calibrate"](trained(names["problem"], 1e-6), np.log(1 + 0.7 * 12 * x * (1 - x) / 2) / 0.7)
    assert found == pytest.approx({"slope": 0.7, "source": 12}, rel=1e-3)


def test_the_cylinder_matches_the_benchmarks_drag_and_has_a_magnus_lift():
    problem = dataclasses.replace(
        example("cylinder")["problem"](MPI.COMM_SELF, 0), training_set=romkit.Grid(3)
    )
    model = trained(problem, 1e-2)
    still, turning = (model.solve(viscosity=1e-3, twist=each).outputs for each in (0.0, 3.0))
    # M. Schäfer and S. Turek (1996), case 2D-1: a drag of 5.58 and a lift of 0.01.
    assert still["drag"][-1] == pytest.approx(5.58, rel=0.02) and abs(still["lift"][-1]) < 0.05
    # After one second it turns anticlockwise, and after three clockwise.
    assert turning["lift"][9] < -0.5 and turning["lift"][29] > 0.5


def against_dolfinx(name, tol, values):
    """A model on the coarsest mesh, whose field at `values` is that of a plain script."""
    problem = example(name)["problem"](MPI.COMM_SELF, 0)
    if isinstance(problem, romkit.UnsteadyProblem):
        problem = dataclasses.replace(problem, training_set=romkit.Grid(3))
    model = romkit.train(problem, tol=tol)
    assert field_error(model.solve(values), problem, Script(problem).steps(values)) < 3 * tol
    return model


def test_the_stiffest_bracket_tapers_as_beam_theory_says():
    model = against_dolfinx("bracket", 1e-4, {"heights": [1.5, 0.9, 0.4]})
    best, level = example("bracket")["stiffest"](model), model.solve(heights=[1, 1, 1])
    assert best.outputs["area"] == pytest.approx(4) and np.all(np.diff(best.parameters["heights"]) < -0.4)
    # Under an even load, a beam whose height falls linearly to zero has 5/16 of the compliance.
    assert 5 / 16 < best.outputs["compliance"] / level.outputs["compliance"] < 0.5


def test_the_cantilever_keeps_its_energy_and_swings_at_its_frequency():
    values = {"young": 2.1e11, "pull": [1, 1.5]}
    outputs = against_dolfinx("dynamics", 1e-3, values).solve(values).outputs
    assert np.ptp(outputs["energy"][11:]) < 1e-6 * outputs["energy"][-1]
    first, _, third = outputs["time"][np.flatnonzero(np.diff(np.sign(outputs["tip"])))[:3]]
    euler = 1.875**2 / (2 * np.pi) * 0.04 * np.sqrt(2.1e11 / 7800 / 12)
    assert 1 / (third - first) == pytest.approx(euler, rel=0.05)


def test_without_its_lens_the_wave_stays_plane():
    model = against_dolfinx("helmholtz", 1e-3, {"k": 18, "contrast": 0.8})
    assert model.solve(k=13, contrast=0).outputs["intensity"] == pytest.approx(1, abs=5e-3)


def test_the_waisted_bar_yields_near_its_limit_load():
    values = {"strength": 260, "waist": 0.3}
    force = against_dolfinx("plasticity_3d", 1e-2, values).solve(values).outputs["force"]
    assert 1 < force[3] / (260 * 2 * 0.7) < 1.3 and force[-1] < -force[3]
