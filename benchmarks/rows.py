"""The rows of the table: what is compared with what, and the targets."""

from collections.abc import Callable, Iterator
from typing import Any

from benchmarks.accuracy_rows import estimate_cost, estimates, kriging
from benchmarks.bench import Bench
from benchmarks.deployment_rows import exported_c, slider, trajectories
from benchmarks.ratio import Ratio, in_turns, times
from benchmarks.speed_rows import large_basis, large_mesh, nonlinear_block, thermal_block


def _totals(*summaries: dict[str, Any]) -> tuple[float, ...]:
    return tuple(each["seconds"]["total"] for each in summaries)


def _with_estimates(summary: dict[str, Any]) -> dict[str, Any]:
    """The total of a study's run leaves the estimates out. `fast` pays for them; its baseline not."""
    seconds = summary["seconds"]
    return summary | {"seconds": seconds | {"total": seconds["total"] + seconds["errors"]}}


def _results(ours: dict[str, Any], theirs: dict[str, Any]) -> str:
    errors = " and ".join(f"{each['test_error']['mean']:.1e}" for each in (ours, theirs))
    return f"{ours['hf_solves']} and {theirs['hf_solves']} solves; mean errors {errors}"


def _runs(ours: dict[str, Any], theirs: dict[str, Any]) -> str:
    return f"{times(*_totals(ours, theirs))}; {_results(ours, theirs)}"


def _ls89(bench: Bench, mesh: int, strategy: str) -> dict[str, Any]:
    return bench.measure("ls89.training", 2, mesh=mesh, strategy=strategy)


def ls89_fast(bench: Bench) -> Iterator[Ratio]:
    runs = [
        [
            _ls89(bench, 6, each) if not turn else bench.measure("ls89.again", 2, strategy=each, turn=turn)
            for each in ("fast", "vanilla")
        ]
        for turn in range(bench.turns)
    ]
    value, details = in_turns(_totals(*[_with_estimates(a) for a, _ in runs]), _totals(*[b for _, b in runs]))
    fast, vanilla = runs[0]
    fair, details = (
        fast["test_error"]["mean"] <= vanilla["test_error"]["mean"],
        f"{details}; {_results(fast, vanilla)}",
    )
    yield Ratio("`fast`, LS89 mesh 6", "`vanilla` with 20 modes", 5, 10, value, details, fair=fair)


def ls89_multifidelity(bench: Bench) -> Iterator[Ratio]:
    for mesh, must in ((5, 0.39), (6, 0.25)):
        two, vanilla = (_ls89(bench, mesh, each) for each in ("multifidelity", "vanilla"))
        ours, theirs = _totals(two, vanilla)
        fair = two["test_error"]["mean"] <= 1.5 * vanilla["test_error"]["mean"]
        what = f"Time that `multifidelity` saves, LS89 mesh {mesh}"
        yield Ratio(what, "`vanilla`", must, 0.6, 1 - ours / theirs, _runs(two, vanilla), "%", fair=fair)


def leads(bench: Bench) -> Iterator[Ratio]:
    for what, beside, without, case, ranks in (
        ("Derivatives and loose solves", "20 plain solves", "derivatives", "ls89", 2),
        ("Coarse sample and guesses", "weak greedy on that mesh", "coarse mesh", "ls89", 2),
        ("A first search of few parameters", "all of them", "sampled search", "diffusion", 1),
        ("Lazy search", "every parameter each time", "lazy search", "plasticity", 1),
        ("Searches of a sample of the trajectories", "all parameters", "pooled search", "cylinder", 1),
        ("Kept factors of the anchors", "new ones for each basis", "kept factors", "ls89-coarse", 2),
        ("Rounded factors", "LU in double precision", "single precision", "ncb", 2),
        ("Quadrature from part of the mesh", "all of it", "partial quadrature", "diffusion", 1),
    ):
        runs = [bench.measure("leads.run", ranks, case=case, without=each) for each in ("nothing", without)]
        ours, theirs = _totals(*runs)
        name = {"ls89": "LS89 mesh 6", "ls89-coarse": "LS89 mesh 1", "ncb": "NCB mesh 1"}.get(case, case)
        yield Ratio(f"Time saved: {what}, {name}", beside, 0.1, None, 1 - ours / theirs, _runs(*runs), "%")


def ls89_solve(bench: Bench) -> Iterator[Ratio]:
    for strategy in ("multifidelity", "vanilla"):
        _ls89(bench, 5, strategy)
    it = bench.measure("ls89.full_solve")
    details = f"{times(it['ours'], it['theirs'])} ({it['steps']:.0f} steps), to the same residual"
    beside = "DOLFINx's Newton with MUMPS, from the nearest snapshot"
    yield Ratio(
        "Full-order solve in training, LS89 mesh 5", beside, 5, 15, it["theirs"] / it["ours"], details
    )


def ls89_online(bench: Bench) -> Iterator[Ratio]:
    for strategy in ("fast", "vanilla"):
        _ls89(bench, 6, strategy)
    it, what = bench.measure("ls89.online", turns=bench.turns), "Online solve, LS89 mesh 6"
    beside = "our full-order solve to `tol` / 100, from the nearest snapshot"
    yield Ratio(what, beside, 1000, 10_000, *in_turns(it["fine"], it["full"]))
    value, details = in_turns(it["fine"], it["coarse"], gain=False)
    yield Ratio(f"{what}: time", "mesh 1", 1.5, 1, value, f"{details}; {it['modes']} modes", at_most=True)


def nnls(bench: Bench) -> Iterator[Ratio]:
    it = bench.measure("ls89.last_iteration")
    for start, must, aim in (("cold", 3, 10), ("warm", 10, 50)):
        (ours, residual), (theirs, least) = it[start], it["scipy"]
        details = (
            f"{times(ours, theirs)}; residuals {residual:.1e} and {least:.1e}; "
            f"{it['shape'][0]} × {it['shape'][1]}"
        )
        what = f"NNLS, {start}, on the last matrix of LS89 mesh 1"
        yield Ratio(what, "SciPy's, stopped at the same residual", must, aim, theirs / ours, details)


def hapod(bench: Bench) -> Iterator[Ratio]:
    bench.measure("ls89.last_iteration")
    ours, theirs = bench.measure("peers.compression").values()
    details = (
        f"{times(ours[0], theirs[0])}; {ours[1]} and {theirs[1]} modes; errors "
        f"{ours[2]:.3f} and {theirs[2]:.3f}"
    )
    yield Ratio(
        "HAPOD of LS89's test snapshots",
        "pyMOR's",
        2,
        5,
        theirs[0] / ours[0],
        details,
        fair=ours[2] <= 1.1 * theirs[2],
    )


def diffusion(bench: Bench) -> Iterator[Ratio]:
    ours, theirs = bench.measure("peers.diffusion", turns=bench.turns).values()
    both = f"; largest errors {ours[2]:.0e} and {theirs[2]:.0e}; {ours[3]} and {theirs[3]} solves"
    both += f"; `tol` = {ours[4]:.0e}"
    for index, (what, must, aim) in enumerate((("training", 3, 10), ("online solve", 10, 100))):
        ratio, details = in_turns(ours[index], theirs[index])
        details += both * (not index)
        beside = "pyMOR's POD with empirical interpolation"
        yield Ratio(
            f"Nonlinear diffusion: {what}", beside, must, aim, ratio, details, fair=ours[2] <= theirs[2]
        )


def ncb_fast(bench: Bench) -> Iterator[Ratio]:
    fast, vanilla = (bench.measure("ncb.training", 2, strategy=each) for each in ("fast", "vanilla"))
    fast = _with_estimates(fast)
    ours, theirs = _totals(fast, vanilla)
    fair = fast["test_error"]["mean"] <= 1.1 * vanilla["test_error"]["mean"]
    yield Ratio("`fast`, NCB mesh 2", "`vanilla`", 2, 5, theirs / ours, _runs(fast, vanilla), fair=fair)
    peak = max(fast["megabytes"], vanilla["megabytes"])
    yield Ratio(
        "Memory of a rank, NCB mesh 2", "2 GB", 1, None, peak / 2000, f"{peak:.0f} MB", "%", at_most=True
    )


def ncb_online(bench: Bench) -> Iterator[Ratio]:
    worst = max(bench.measure("ncb.training", 2, strategy="fast")["output_error"].values())
    it = bench.measure("ncb.online")
    details = f"{times(it['reduced'], it['full'])}; outputs within {worst:.1e}"
    ratio = it["full"] / it["reduced"]
    beside = "our full-order solve to `tol` / 100"
    yield Ratio("Online trajectory, NCB mesh 2", beside, 400, 1000, ratio, details, fair=worst <= 1e-3)


def ncb_solve(bench: Bench) -> Iterator[Ratio]:
    it = bench.measure("ncb.full_solve")
    ours, plain = it["ours"], it["plain"]
    details = (
        f"{times(ours['seconds'], plain['seconds'])}; {ours['factorisations']} and "
        f"{plain['factorisations']} factorisations"
    )
    beside, ratio = "Newton with a factorisation at each step", plain["seconds"] / ours["seconds"]
    yield Ratio("Full-order solve, NCB mesh 1", beside, 8, None, ratio, details, fair=it["gap"] < 1e-8)


def ncb_nnls(bench: Bench) -> Iterator[Ratio]:
    it = bench.measure("ncb.quadrature", 2)
    warm, cold = it["warm"], it["cold"]
    yield Ratio(
        "Warm NNLS, NCB mesh 2, δ = 1e-6, while the basis grows",
        "a cold start",
        5,
        None,
        cold / warm,
        f"{times(warm, cold)}, over {it['iterations']} iterations",
    )


def ranks(bench: Bench) -> Iterator[Ratio]:
    for what, two, one in (
        (
            "`multifidelity`, LS89 mesh 5",
            _ls89(bench, 5, "multifidelity"),
            bench.measure("ls89.alone", mesh=5, strategy="multifidelity"),
        ),
        ("`fast`, NCB mesh 2", bench.measure("ncb.training", 2, strategy="fast"), bench.measure("ncb.alone")),
    ):
        ours, theirs = _totals(two, one)
        yield Ratio(f"Two ranks: {what}", "one rank", 1.5, 1.8, theirs / ours, times(ours, theirs))


def memory(bench: Bench) -> Iterator[Ratio]:
    two, one = (bench.measure("ls89.memory", count) for count in (2, 1))
    details = f"{two:.0f} MB and {one:.0f} MB; `fast` with 4 solves"
    yield Ratio(
        "Memory of a rank, LS89 mesh 6 split in two",
        "one rank",
        0.65,
        None,
        two / one,
        details,
        "%",
        at_most=True,
    )


# The default run has the first of these, and takes an hour. The others run by name.
_TARGETS = (thermal_block, nonlinear_block, diffusion, ls89_fast, ls89_online, large_mesh, large_basis)
_PARTS = (
    *(ncb_fast, ncb_online, trajectories, exported_c, slider, estimates, estimate_cost, kriging),
    *(leads, ls89_multifidelity, ls89_solve, nnls, hapod, ncb_solve, ncb_nnls, ranks, memory),
)
ROWS: dict[str, Callable[[Bench], Iterator[Ratio]]] = {
    each.__name__.replace("_", "-"): each for each in (*_TARGETS, *_PARTS)
}
TARGETS = list(ROWS)[: len(_TARGETS)]
