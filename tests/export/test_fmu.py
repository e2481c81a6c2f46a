"""FMUs, as FMPy sees them."""

import dataclasses
import json
import os
import subprocess
import tempfile
import zipfile
from pathlib import Path
from unittest import mock

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu
from mpi4py import MPI

import romkit
from romkit.cli.export import export_model
from romkit.export import binaries
from romkit.kernels.compiler import zig
from tests import problems, signal_case
from tests.export.support import DATA, WILD_OUTPUT, WILD_PARAMETER, by_number, needs, with_wild_names
from tests.support import ROOT, cli, example, python

# Runs the example's loop where romkit cannot be imported.
LOOP = """
import json, runpy, sys
sys.modules["romkit"] = None
print(json.dumps(runpy.run_path(sys.argv[1])["closed_loop"](sys.argv[2], 35.0, 5.0, 1500.0).tolist()))
"""


def exported(file, out, version):
    """With this machine's binary alone, as from the base install. What FMI asks of it needs no speed."""
    flags = ["-O0", "-Wall", "-Wextra", "-Werror"]
    with mock.patch.multiple(binaries, zig=lambda: None, _FLAGS=flags):
        export_model(file, "fmu", out, str(version), None, False)
    assert validate_fmu(str(out)) == []
    return out


class Unit:
    """An instance that has been initialised, with the same methods for both versions."""

    def __init__(self, file, start=0.0, **starts):
        self.description = fmpy.read_model_description(file)
        self.variables = {each.name: each for each in self.description.modelVariables}
        self.is_old = self.description.fmiVersion == "2.0"
        self.fmu = fmpy.instantiate_fmu(
            fmpy.extract(file, tempfile.mkdtemp(dir=file.parent)), self.description
        )
        if self.is_old:
            self.fmu.setupExperiment(startTime=start)
        self.fmu.enterInitializationMode(**{} if self.is_old else {"startTime": start})
        self.set(**starts)
        self.fmu.exitInitializationMode()

    def set(self, **values):
        for name, value in values.items():
            setter = self.fmu.setReal if self.is_old else self.fmu.setFloat64
            setter([self.variables[name].valueReference], np.ravel(value).tolist())

    def get(self, name):
        getter = self.fmu.getReal if self.is_old else self.fmu.getFloat64
        return getter([self.variables[name].valueReference])[0]

    def state(self, verb):
        return getattr(
            self.fmu, f"{verb}FMUState" if not self.is_old else f"{verb.replace('dese', 'deSe')}FMUstate"
        )


@pytest.mark.parametrize("version", [2, 3])
def test_the_thermostat_runs_without_romkit_and_goes_back_in_time(thermostat_file, tmp_path, version, capfd):
    file, model = exported(thermostat_file, tmp_path / "2 heaters.fmu", version), romkit.load(thermostat_file)
    rows = np.array(json.loads(python("-c", LOOP, ROOT / "examples" / "thermostat_fmu.py", file).stdout))
    steps = example("thermostat")["closed_loop"](model, 35.0, 5.0, 1500.0)
    assert rows[:, 1] == pytest.approx([20, *[each.outputs["sensor"] for each in steps]], rel=1e-6)
    assert rows[1:, 2] == pytest.approx([each.errors["sensor"] for each in steps], rel=1e-3)

    dated = Unit(file, 1.7e9, convection=20, power=200)
    dated.fmu.doStep(1.7e9, 5 - np.spacing(1.7e9) * 2)
    dated.fmu.doStep(1.7e9 + 5, 20 + np.spacing(1.7e9) * 2)
    assert dated.get("field_error") < 1e-3

    unit = Unit(file, convection=20, power=200)
    assert [unit.variables[each].causality for each in ("convection", "power")] == ["parameter", "input"]
    unit.fmu.doStep(0, 20)
    content = unit.state("serialize")(unit.state("get")())
    unit.fmu.doStep(20, 7)
    other = Unit(file, convection=60)
    other.state("set")(other.state("deserialize")(content))
    other.set(power=201)
    with pytest.raises(FMICallException):
        other.fmu.doStep(20, 10)
    assert "power = 201 is outside the trained range [0, 200]" in capfd.readouterr().out
    other.set(power=0)
    for wrong in (
        lambda: other.fmu.doStep(0, 30),
        lambda: other.set(convection=30),
        lambda: other.set(loss=1),
    ):
        with pytest.raises(FMICallException):
            wrong()
    other.fmu.doStep(20, 10)
    expected = model.solve(convection=20, power=[200, 0], times=[0, 20, 30])
    assert other.get("loss") == pytest.approx(expected.outputs["loss"][-1], rel=1e-6)
    assert other.get("field_error") == pytest.approx(expected.field_error, rel=1e-3)


@pytest.mark.parametrize("version", [2, 3])
def test_a_steady_models_parameters_are_inputs_and_names_stay_text(tmp_path, version):
    file = with_wild_names(DATA / "format-6-steady.rom", tmp_path / "wild.rom")
    unit = Unit(exported(file, tmp_path / "wild.fmu", version))
    assert unit.variables[WILD_PARAMETER].causality == "input"
    assert unit.variables["shear"].description == WILD_OUTPUT + " "
    for wind in ([2, 0.5], [4.5, 0.1]):
        values = {"wind": wind, WILD_PARAMETER: 1.3}
        unit.set(**(by_number(values) if version == 2 else values))
        outputs = romkit.load(file).solve(values).outputs
        assert {name: unit.get(name) for name in outputs} == pytest.approx(outputs, rel=1e-6)


def test_a_model_with_fixed_steps_takes_those_within_any_step(tmp_path):
    file, values = DATA / "format-6-unsteady.rom", {"wind[0]": 3.7, "wind[1]": 0.4, "k": 1.1}
    unit, found = Unit(exported(file, tmp_path / "fixed.fmu", 2), **values), []
    for time, step in ((0, 0.03), (0.03, 0.005), (0.035, 0.065)):
        unit.fmu.doStep(time, step)
        found.append(unit.get("loss"))
    assert found == pytest.approx(romkit.load(file).solve(values).outputs["loss"][[0, 0, 4]], rel=1e-6)


@pytest.mark.parametrize(("version", "start"), [(2, 1.7e9), (3, 0.0)])
def test_a_faster_masters_pulses_arrive_at_any_clock(tmp_path, version, start):
    problem = signal_case.problem(MPI.COMM_SELF)
    problem.step.value = 0.02
    fixed = dataclasses.replace(problem, step=None, bcs=[], signals={"source": problem.signals["source"]})
    romkit.train(fixed).save(tmp_path / "model.rom")
    unit = Unit(exported(tmp_path / "model.rom", tmp_path / "fixed.fmu", version), start)
    assert unit.is_old or float(unit.description.coSimulation.fixedInternalStepSize) == pytest.approx(0.02)
    for index in range(120):
        unit.set(
            **{"source[0]": 2 <= index % 10 < 7} if unit.is_old else {"source": [2 <= index % 10 < 7, 0]}
        )
        unit.fmu.doStep(start + 0.002 * index, 0.002)
    # The rod is insulated, and is heated half of the time.
    assert unit.get("mean") == pytest.approx(0.12, rel=1e-3)


def test_outputs_before_the_first_step_are_those_of_the_initial_state(tmp_path):
    romkit.train(problems.spring()).save(tmp_path / "model.rom")
    unit = Unit(exported(tmp_path / "model.rom", tmp_path / "spring.fmu", 2), k=2.0)
    assert [unit.get(each) for each in ("place", "speed")] == pytest.approx([1.0, 0.3], rel=1e-5)


def test_the_windows_binary_runs_under_wine(thermostat_file, tmp_path):
    wine = needs("wine")
    cli("export", thermostat_file, "--to", "fmu", "--out", tmp_path / "unit.fmu")
    with zipfile.ZipFile(tmp_path / "unit.fmu") as archive:
        assert archive.read("binaries/darwin64/unit.dylib").startswith(b"\xca\xfe\xba\xbe\0\0\0\2")
        archive.extractall(tmp_path)
    host = Path(__file__).with_name("windows_host.c")
    subprocess.run(
        [*zig(), "-target", "x86_64-windows-gnu", "-O2", host, "-o", tmp_path / "host.exe"], check=True
    )
    token = fmpy.read_model_description(tmp_path / "unit.fmu").guid
    env = os.environ | {"WINEPREFIX": str(tmp_path / "wine"), "WINEDEBUG": "-all"}
    words = [wine, "host.exe", "binaries/win64/unit.dll", token, "2", "20", "200", "0", "50", "80"]
    printed = subprocess.run(words, cwd=tmp_path, env=env, capture_output=True, text=True, check=True).stdout
    expected = romkit.load(thermostat_file).solve(convection=20, power=200, times=[0, 50, 80])
    assert list(map(float, printed.split())) == pytest.approx(expected.outputs["sensor"], rel=1e-6)
