"""The C export, under every warning and two sanitizers."""

import subprocess

import pytest

import romkit
from tests.export.support import DATA, WILD_OUTPUT, by_number, inside, needs, with_wild_names
from tests.support import cli, refusal

CHECKED = "-Wall -Wextra -Werror -fsanitize=address,undefined -fno-sanitize-recover=all"
BUILDS = {
    "usual": "-O2",
    "vectors": "-O1 -march=native",
    "portable": "-O0 -std=c99 -pedantic -DROMKIT_PORTABLE",
}
# Steps, a branch, and each way to fail, with a model under another name beside it.
STEPS = r"""
#include <stdio.h>
#include <stdlib.h>
#include "heater/model.h"
#include "other/model.h"

int main(void) {
  heater_instance *it = heater_new(0), *branch = heater_new(1);
  double convection = 20, on = 200, beyond = 1e200, outputs[2], errors[2], times[] = {1, 2};
  double *state = malloc(heater_state_size(it) * sizeof(double));
  printf("%d ", heater_step(it, 5, &on, outputs, NULL, NULL) == HEATER_NOT_STARTED);
  heater_start(it, &convection, &on, outputs), printf("%.17g ", outputs[0]);
  heater_step(it, 20, &on, NULL, NULL, NULL);
  heater_save(it, state), heater_restore(branch, state);
  printf("%d ", heater_step(it, 5, &beyond, outputs, NULL, NULL) == HEATER_OUT_OF_RANGE);
  printf("%d ", heater_step(branch, 5, &beyond, outputs, NULL, NULL) == HEATER_NOT_CONVERGED);
  printf("%d ", heater_step(branch, -1, &on, outputs, NULL, NULL) == HEATER_BAD_TIME);
  printf("%d ", heater_solve(it, &convection, 1, times, &on, outputs, NULL, NULL) == HEATER_BAD_TIME);
  heater_step(branch, 10, &on, outputs, errors, NULL);
  printf("%.17g %.17g %g %s", outputs[0], errors[0], heater_time(branch), other_inputs[0].name);
  heater_free(it), heater_free(branch), free(state);
}
"""


def run(*words, status=0, **settings):
    result = subprocess.run(list(map(str, words)), capture_output=True, encoding="utf-8", **settings)
    assert result.returncode == status, result.stderr[-3000:]
    return result


@pytest.mark.parametrize(
    ("name", "compiler", "build"),
    [
        ("format-1-unsteady", "gcc", "usual"),
        ("format-7-unsteady", "gcc", "portable"),
        ("format-1-unsteady", "clang", "vectors"),
        ("wild", "gcc", "vectors"),
        ("wild", "clang", "portable"),
        ("format-6-unsteady", "clang", "portable"),
    ],
)
def test_the_example_program_is_clean_and_gives_the_models_answer(tmp_path, name, compiler, build):
    file = DATA / f"{name}.rom"
    if name == "wild":
        file = with_wild_names(DATA / "format-6-steady.rom", tmp_path / "wild.rom")
    cli("export", file, "--to", "c", "--out", tmp_path / "c")
    assert sorted(each.name for each in (tmp_path / "c").iterdir()) == ["example.c", "model.c", "model.h"]
    run(
        needs(compiler),
        *CHECKED.split(),
        *BUILDS[build].split(),
        "model.c",
        "example.c",
        "-lm",
        cwd=tmp_path / "c",
    )
    model, program = romkit.load(file), tmp_path / "c" / "a.out"
    solution, words = model.solve(inside(model)), [f"{k}={v!r}" for k, v in inside(model).items()]
    lines = (line.rsplit(" ", 1) for line in run(program, *words).stdout.splitlines())
    expected = by_number(solution.outputs)
    assert {key: float(value) for key, value in lines} == pytest.approx(expected, rel=1e-6, abs=1e-12)
    assert name != "wild" or WILD_OUTPUT in expected
    last, error = list(expected)[-1], float(run(program, *words, "--errors").stdout.split()[-1])
    assert error == pytest.approx(by_number(solution.errors)[last], rel=1e-2, nan_ok=True)
    assert "is missing" in run(program, *words[1:], status=2).stderr
    assert "outside the trained range" in run(program, *words[:-1], words[-1] + "e9", status=2).stderr
    assert "number" in run(program, *words[:-1], words[-1] + "x", status=2).stderr


def test_a_program_steps_branches_and_holds_two_models(thermostat_file, tmp_path):
    for name, file in (("heater", thermostat_file), ("other", DATA / "format-1-steady.rom")):
        cli("export", file, "--to", "c", "--out", tmp_path / name, "--name", name)
    (tmp_path / "steps.c").write_text(STEPS)
    flags = [needs("gcc"), *CHECKED.split(), "-O0"]
    run(*flags, "-c", "heater/model.c", "-o", "heater.o", cwd=tmp_path)
    run(*flags, "steps.c", "heater.o", "other/model.c", "-lm", cwd=tmp_path)
    model = romkit.load(thermostat_file)
    (branch := model.start(convection=20)).step(20, power=200)
    last = branch.step(10, power=200)
    *numbers, other = run(tmp_path / "a.out").stdout.split()
    expected = [1, 20, 1, 1, 1, 1, last.outputs["sensor"], last.errors["sensor"], 30]
    assert list(map(float, numbers)) == pytest.approx(expected, rel=1e-6)
    assert other in romkit.load(DATA / "format-1-steady.rom").parameters
    run(*flags, "heater/example.c", "heater.o", "-lm", cwd=tmp_path)
    *_, line = run(tmp_path / "a.out", "convection=20", "power=200,0", "times=0,50,80").stdout.splitlines()
    loss = model.solve(convection=20, power=[200, 0], times=[0, 50, 80]).outputs["loss"][1]
    assert line.split()[0] == "loss[1]" and float(line.split()[1]) == pytest.approx(loss, rel=1e-6)


def test_bad_requests_get_one_line_and_lose_nothing(tmp_path):
    (file := tmp_path / "model.rom").write_bytes(content := (DATA / "format-1-steady.rom").read_bytes())
    for words, text in (
        (["--to", "html", "--out", file], "would overwrite the model"),
        (["--to", "fmu", "--out", tmp_path], "must be a file"),
        (["--to", "c", "--out", tmp_path, "--fmi", 3], "only for --to fmu"),
        (["--to", "c", "--out", tmp_path, "--name", "a b"], "must be a C identifier"),
    ):
        assert text in refusal("export", file, *words)
    assert list(tmp_path.iterdir()) == [file] and file.read_bytes() == content
