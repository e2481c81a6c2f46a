"""A container gives the answer that plain numbers do, or is refused because it has two readings."""

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
from mpi4py import MPI

import romkit
from tests.support import ROOT, example

TIMES, CYCLE = [0, 20, 40, 60], [200.0, 0.0, 120.0]


@pytest.fixture(scope="module")
def heater(thermostat_file):
    return romkit.load(thermostat_file)


def test_time_spans_and_dates_are_refused_everywhere(heater):
    spans, problem = pd.to_timedelta(TIMES, unit="s"), example("thermostat")["problem"](MPI.COMM_SELF, 0)
    for call in (
        lambda: heater.solve(convection=20, power=1, times=spans),
        lambda: heater.solve(convection=20, power=1, times=pd.Series(spans + pd.Timestamp("2026"))),
        lambda: heater.solve_many(convection=[20], power=1, times=spans.to_numpy()),
        lambda: heater.start(convection=20).step(spans[1], power=1),
        lambda: heater.start(convection=20).step(np.timedelta64(20, "ns"), power=1),
        lambda: romkit.solve(problem, convection=20, power=1, times=list(spans)),
    ):
        with pytest.raises(romkit.InputError, match="dates or time spans"):
            call()


def test_a_cycle_as_long_as_the_table_must_say_what_it_is(heater):
    given = {"convection": [20, 30, 40], "times": TIMES}
    with pytest.raises(romkit.InputError, match=r"pass power=\[cycle\]"):
        heater.solve_many(power=CYCLE, **given)
    shared, each = (
        heater.solve_many(power=power, **given, arrays=True) for power in ([CYCLE], [[e] for e in CYCLE])
    )
    assert shared.parameters["power"].tolist() == 3 * [CYCLE] == each.parameters["power"].T.tolist()
    single = heater.solve(convection=30, power=pd.DataFrame({"power": CYCLE}), times=pd.Series(TIMES))
    assert shared.outputs["sensor"][1].tolist() == single.outputs["sensor"].tolist()


def test_a_frame_holds_the_rows_of_a_vector_parameter():
    model, winds = romkit.load(ROOT / "tests" / "data" / "format-7-steady.rom"), [[3.7, 0.4], [2.0, 0.1]]
    found = model.solve_many(wind=pd.DataFrame(winds), k=1.1, arrays=True)
    assert found.outputs["loss"].tolist() == [model.solve(wind=e, k=1.1).outputs["loss"] for e in winds]
    with pytest.raises(romkit.InputError, match="labels in another order"):
        model.solve_many(wind=pd.DataFrame(winds), k=pd.Series([1.0, 1.1], index=[1, 0]))


def test_scipy_may_pass_an_array_of_one(heater):
    def gap(convection):
        return heater.solve(convection=convection, power=100).outputs["loss"][-1]

    found = scipy.optimize.least_squares(
        lambda x: gap(x) - gap(33.0), [20.0], bounds=(10, 60), diff_step=1e-3
    )
    assert found.x == pytest.approx([33.0], rel=1e-4)
