"""The rows on trajectories and on exported models."""

from collections.abc import Iterator

from benchmarks.bench import Bench
from benchmarks.ratio import Ratio, in_turns
from romkit.report.words import duration


def trajectories(bench: Bench) -> Iterator[Ratio]:
    """The unsteady examples without laws."""
    for name in ("dynamics", "cylinder", "thermostat"):
        it = bench.measure("deployment.trajectory", name=name, turns=bench.turns)
        value, details = in_turns(it["ours"], it["theirs"])
        details, fair = f"{details}; largest error {it['error']:.0e}", it["error"] <= 3 * it["tol"]
        yield Ratio(f"Online trajectory, `{name}`", "plain DOLFINx", 100, 1000, value, details, fair=fair)


def exported_c(bench: Bench) -> Iterator[Ratio]:
    for name in ("ls89", "ncb"):
        it = bench.measure("deployment.exported_c", name=name, turns=bench.turns)
        value, details = in_turns(it["ours"], it["theirs"])
        what, details = f"Exported C, {name.upper()} mesh 1", f"{details}; outputs within {it['gap']:.0e}"
        yield Ratio(what, "`model.solve`", 1, None, value, details, fair=it["gap"] <= 1e-6)


def slider(bench: Bench) -> Iterator[Ratio]:
    it = bench.measure("deployment.slider")
    details = f"{duration(it['median'])}; 95 % within {duration(it['slow'])}"
    what = "A slider's move to the new picture, LS89 mesh 1"
    yield Ratio(what, "50 ms", 1, 0.32, it["median"] / 0.05, details, "%", at_most=True)
