"""The rows on many parameters and on large problems."""

from collections.abc import Iterator
from typing import Any

from benchmarks.bench import Bench
from benchmarks.job import SEED
from benchmarks.ratio import Ratio, in_turns

RELEASE = "58c209e"


def _of(runs: list[dict[str, Any]], key: str) -> list[float]:
    return [each[key] for each in runs]


def thermal_block(bench: Bench) -> Iterator[Ratio]:
    it = bench.measure("thermal_block.beside_pymor", turns=bench.turns)
    (found, goal), modes = it["errors"], it["modes"]
    errors = (
        f"; largest errors {found:.1e} and {goal:.1e}; {modes[0]} and {modes[1]} modes"
        f"; `tol` = {it['tol']:.0e}"
    )
    for what, beside, must, aim, ours, theirs in (
        ("training", "pyMOR's `rb_greedy`", 10, 50, "training", "training"),
        ("one answer", "pyMOR's `solve`", 3, 10, "online", "online"),
        ("one row of `solve_many`", "pyMOR's `solve`", 20, 100, "row", "online"),
    ):
        value, details = in_turns(_of(it["ours"], ours), _of(it["theirs"], theirs))
        details += errors * (ours == "training")
        yield Ratio(f"Linear thermal block: {what}", beside, must, aim, value, details, fair=found <= goal)


def nonlinear_block(bench: Bench) -> Iterator[Ratio]:
    """The release has `tol` = 1e-2, and we have the loosest of a list that is as accurate in the mean."""
    ours, theirs = [], []
    for turn in range(bench.turns):
        theirs.append(bench.script("nonlinear_block", [1e-2, SEED], turn, RELEASE))
        for tol in (1e-2, 7e-3, 5e-3, 3e-3):
            if (found := bench.script("nonlinear_block", [tol, SEED], turn))["mean"] <= theirs[0]["mean"]:
                break
        ours.append(found)
    us, them = ours[0], theirs[0]
    errors = (
        f"; mean errors {us['mean']:.1e} and {them['mean']:.1e}, "
        f"largest {us['max']:.1e} and {them['max']:.1e}; "
        f"{us['modes']} and {them['modes']} modes; `tol` = {us['tol']:.0e}"
    )
    for what, key, must, aim in (("training", "training", 10, 30), ("one answer", "online", 5, 20)):
        value, details = in_turns(_of(ours, key), _of(theirs, key))
        details, fair = details + errors * (key == "training"), us["mean"] <= them["mean"]
        yield Ratio(
            f"Nonlinear thermal block: {what}", f"commit {RELEASE}", must, aim, value, details, fair=fair
        )


def large_mesh(bench: Bench) -> Iterator[Ratio]:
    """Both times are from one run, so it has no turns."""
    it = bench.measure("scaling.large_mesh", 2)
    what, work = f"Diffusion in a cube, {it['summary']['unknowns']:,} unknowns", it["solves"] + it["checks"]
    details = f"{it['total']:.0f} s; solves {it['solves']:.0f} s, checks and adjoints {it['checks']:.0f} s"
    beside, fair = "its full solves, checks and adjoint solves", it["summary"]["tol_reached"]
    yield Ratio(f"{what}: training", beside, 2, 1.5, it["total"] / work, details, at_most=True, fair=fair)
    share, details = it["megabytes"] / 5000, f"{it['megabytes']:.0f} MB"
    yield Ratio(f"{what}: memory of a rank", "5 GB", 1, 0.5, share, details, "%", at_most=True)


def large_basis(bench: Bench) -> Iterator[Ratio]:
    runs = [
        [bench.measure("scaling.large_basis", modes=n, turn=t) for n in (50, 200)] for t in range(bench.turns)
    ]
    small, large = map(list, zip(*runs, strict=True))
    what, fair = "outside full solves, nonlinear block, 200 modes", large[0]["modes"] == 4 * small[0]["modes"]
    value, details = in_turns(_of(large, "seconds"), _of(small, "seconds"), gain=False)
    yield Ratio(f"Time {what}", "50 modes", 16, 8, value, details, at_most=True, fair=fair)
    ours, theirs = large[0]["megabytes"], small[0]["megabytes"]
    details = f"{ours:.0f} MB and {theirs:.0f} MB"
    yield Ratio(f"Memory {what}", "50 modes", 6, 4, ours / max(theirs, 1), details, at_most=True, fair=fair)
