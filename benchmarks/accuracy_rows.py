"""The rows on errors: how the estimates hold, what they cost, and the outputs beside kriging."""

from collections.abc import Iterator

from benchmarks.bench import Bench
from benchmarks.ratio import Ratio, times

_EXAMPLES = ("calibration", "cavity", "cylinder", "diffusion", "hyperelasticity", "plasticity")
_CASES = {"LS89 mesh 1": ("ls89", 1), "LS89 mesh 5": ("ls89", 5), "NCB": ("ncb", None)}


def estimates(bench: Bench) -> Iterator[Ratio]:
    """Each row has the worst of the field and the outputs, over all problems."""
    cases = _CASES | {name: (name, None) for name in _EXAMPLES}
    found = {name: bench.measure("estimates.coverage", 2, case=c, mesh=m) for name, (c, m) in cases.items()}
    for index, (what, beside, must, aim, unit) in enumerate(
        (
            ("Answers within their estimate", "all answers", 0.9, 0.95, "%"),
            ("Estimate over error, median", "", 10, 3, "×"),
            ("Error over estimate, worst", "", 10, 3, "×"),
        )
    ):
        worst = max if index else min
        values = {name: worst(each[index] for each in it["figures"].values()) for name, it in found.items()}
        details = "; ".join(
            f"{name} {value:.1f}" if index else f"{name} {100 * value:.0f} %"
            for name, value in values.items()
        )
        yield Ratio(what, beside, must, aim, worst(values.values()), details, unit, at_most=bool(index))


def estimate_cost(bench: Bench) -> Iterator[Ratio]:
    seconds = bench.measure("ls89.training", 2, mesh=6, strategy="fast")["seconds"]
    what, beside = "What estimates and corrections add to", "the same without"
    share, details = seconds["errors"] / seconds["total"], times(seconds["errors"], seconds["total"])
    yield Ratio(f"{what} training, LS89 mesh 6", beside, 0.25, 0.1, share, details, "%", at_most=True)
    it = bench.measure("estimates.online")
    share, details = it["with"] / it["without"] - 1, times(it["with"], it["without"])
    yield Ratio(f"{what} an online solve, LS89 mesh 6", beside, 0.6, 0.2, share, details, "%", at_most=True)


def kriging(bench: Bench) -> Iterator[Ratio]:
    """Each row has the least gain, among the median and the largest error of each output."""
    it = bench.measure("kriging.ls89")
    ours, designs = it["ours"], [it["plain"], it["enhanced"]]
    best = {name: [min(each["errors"][name][i] for each in designs) for i in range(2)] for name in ours}
    sizes = " and ".join(f"{each['solves']} solves in {each['seconds']:.0f} s" for each in designs)
    for theirs, beside, must, aim, sample in (
        (it["same"], "gradient-enhanced kriging of the same solves", 1, 10, f"{it['solves']} solves"),
        (
            best,
            "the best kriging in our training time",
            None,
            1,
            f"without and with gradients: {sizes}; ours {it['seconds']:.0f} s",
        ),
    ):
        gains = {name: [b / a for a, b in zip(ours[name], theirs[name], strict=True)] for name in ours}
        details = ", ".join(
            f"`{name}` {median:.2g} / {largest:.2g}" for name, (median, largest) in gains.items()
        )
        least = min(map(min, gains.values()))
        yield Ratio("Accuracy of LS89's outputs, mesh 1", beside, must, aim, least, f"{details}; {sample}")
