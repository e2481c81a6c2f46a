"""The exported page, in Chromium; and the surfaces that it draws."""

from unittest import mock

import numpy as np
import pytest
import ufl
from playwright.sync_api import expect

from mpi4py import MPI  # isort: skip
from dolfinx import fem, mesh

import romkit
from benchmarks.browser import move, opened
from romkit.cli.export import export_model
from romkit.export import binaries
from romkit.export.surface import surface_of
from romkit.fem.discretisation import Discretisation
from romkit.fem.pictures import picture
from romkit.kernels.inputs import State
from romkit.online.fields import Fields
from tests.export.support import DATA, WILD_OUTPUT, WILD_PARAMETER, needs, with_wild_names
from tests.support import cli, example

PIXELS = """() => {
  const canvas = document.getElementById("canvas");
  return Array.from(canvas.getContext("2d").getImageData(0, canvas.height >> 1, canvas.width, 1).data);
}"""


def answer(page):
    """The inputs, the field's error, the errors and the outputs."""
    values, table = page.evaluate("() => [romkit.values, Array.from(romkit.table)]")
    return values, table[0], *np.split(np.array(table[1:]), 2)


def test_sliders_signals_and_time_give_the_models_answers(thermostat_file, tmp_path):
    needs("chromium")
    cli("export", thermostat_file, "--to", "html", "--out", file := tmp_path / "page.html")
    model = romkit.load(thermostat_file)

    def checked(page):
        (convection, *power), field_error, errors, outputs = answer(page)
        solution = model.solve(convection=convection, power=power)
        for found, own, tol in ((outputs, solution.outputs, 1e-6), (errors, solution.errors, 1e-3)):
            assert found == pytest.approx(np.column_stack([own["sensor"], own["loss"]]).ravel(), rel=tol)
        assert field_error == pytest.approx(solution.field_error, rel=1e-3)
        return solution

    with opened(file, viewport={"width": 1200, "height": 900}) as (page, faults):
        move(page, 0, 0.8)
        solution, before = checked(page), page.evaluate(PIXELS)
        assert solution.parameters["convection"] == 50 and np.ptp(solution.parameters["power"]) == 200
        shown = float(page.locator(".number strong").first.inner_text())
        assert shown == pytest.approx(solution.outputs["sensor"][-1], abs=solution.errors["sensor"][-1])

        # A stroke across the signal makes it a ramp, so the heater ends as the hottest place.
        area = page.locator(".drawn").bounding_box()
        page.mouse.move(area["x"] + 2, area["y"] + area["height"] - 2)
        page.mouse.down()
        page.mouse.move(area["x"] + area["width"], area["y"], steps=5)
        page.mouse.up()
        move(page, 0, 0.1)
        solution, pixels = checked(page), np.reshape(page.evaluate(PIXELS), (-1, 4))
        assert np.all(np.diff(solution.parameters["power"]) >= 0) and pixels.ravel().tolist() != before
        green = pixels[pixels[:, 3] == 255, 1]
        assert np.argmax(green) / len(green) == pytest.approx(0.25, abs=0.08)
        page.locator("#canvas").hover()
        expect(page.locator("#probe")).not_to_be_empty()
        T = fem.Function(example("thermostat")["problem"](MPI.COMM_SELF, 0).u.function_space)
        (middle,) = fem.locate_dofs_geometrical(
            T.function_space, lambda x: np.hypot(x[0] - 0.03, x[1] - 0.01) < 1e-9
        )
        assert float(page.inner_text("#probe")) == pytest.approx(solution.field(T).x.array[middle], rel=5e-3)

        page.locator("#time").fill("9")
        expect(page.locator("#now")).to_have_text("time (s) = 200")
        assert float(page.locator(".number strong").first.inner_text()) == pytest.approx(
            solution.outputs["sensor"][9], rel=1e-3
        )
        box = page.get_by_label("convection (W/m²K), as a number")
        box.fill("61"), box.press("Enter")
        expect(page.locator(".input .refusal").first).to_have_text("Give a number from 10 to 60.")
        box.fill("12.5"), box.press("Enter")
        page.reload()
        page.locator("#status", has_text="Solved").wait_for()
        assert answer(page)[0] == [12.5, *solution.parameters["power"]]
        assert faults == []


def test_a_steady_page_fits_a_phone_and_names_stay_text(tmp_path):
    needs("chromium")
    source = with_wild_names(DATA / "format-6-steady.rom", tmp_path / "wild.rom")
    cli("export", source, "--to", "html", "--out", file := tmp_path / "page.html", "--name", WILD_OUTPUT)
    with opened(file, viewport={"width": 360, "height": 700}, is_mobile=True, has_touch=True) as (
        page,
        faults,
    ):
        move(page, 2, 1)
        values, _, _, outputs = answer(page)
        expected = romkit.load(source).solve({"wind": values[:2], WILD_PARAMETER: 2})
        assert outputs == pytest.approx(list(expected.outputs.values()), rel=1e-6)
        assert page.title() == WILD_OUTPUT in page.locator("h3").all_inner_texts()
        assert WILD_PARAMETER in page.inner_text("#inputs") and not page.locator("#wild").count()
        assert page.evaluate("() => document.documentElement.scrollWidth") <= 360 and faults == []


def test_without_its_compiler_a_page_names_the_extra(tmp_path):
    with (
        mock.patch.object(binaries, "zig", lambda: None),
        pytest.raises(romkit.CompilerError, match=r"\[export\]"),
    ):
        export_model(DATA / "format-1-steady.rom", "html", tmp_path / "page.html", None, None, False)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("cell", "family"), [("tetrahedron", "P"), ("hexahedron", "P"), ("hexahedron", "DG")]
)
def test_a_solid_shows_its_boundary_and_keeps_its_jumps(cell, family):
    domain = mesh.create_unit_cube(MPI.COMM_SELF, 2, 2, 2, mesh.CellType[cell])
    u = fem.Function(fem.functionspace(domain, (family, 2)))
    model = Discretisation(romkit.SteadyProblem(u * ufl.TestFunction(u.function_space) * ufl.dx, u))
    u.interpolate(lambda x: x[0] * x[1] + x[2])
    vectors = [u.x.array, np.random.default_rng(0).random(len(u.x.array))]
    surface = surface_of(
        Fields(np.array([model.layout.gather(e) for e in vectors]), picture(model), {}), model.template
    )
    x, y, z, value = surface.term.values(State(model.template, np.array([1.0, 0])))[:, 0].T
    first, second, third = np.column_stack([x, y, z])[surface.cells.T]
    assert np.linalg.norm(np.cross(second - first, third - first), axis=1).sum() / 2 == pytest.approx(6)
    assert value == pytest.approx(x * y + z, abs=1e-6) and len(x) == (
        5**3 - 3**3 if family == "P" else 8 * 19
    )
