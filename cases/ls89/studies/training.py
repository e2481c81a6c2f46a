"""The cost of training, by strategy."""

from typing import Any

import numpy as np

from romkit.studies import PHASES, Claim, Experiments, Plot, Result, Table, plots
from romkit_cases.ls89.studies.plan import TESTS, hierarchy, run

STRATEGIES = ("vanilla", "incremental", "multifidelity", "fast")
# Seconds, in Matlab on the authors' laptop, for meshes 5 and 6.
PAPER = (
    {
        "vanilla": (1.1, 714.5, 247.4, 930.6, 3554.8, 0.6, 5449.0),
        "incremental": (1.1, 177.9, 221.2, 928.4, 3504.8, 0.6, 4834.0),
        "multifidelity": (0.9, 131.0, 121.9, 362.7, 2030.0, 692.1, 3338.5),
    },
    {
        "vanilla": (3.4, 2067.8, 668.4, 2091.2, 10997.4, 2.3, 15830.5),
        "incremental": (3.2, 444.8, 538.4, 1952.8, 10529.1, 2.3, 13470.6),
        "multifidelity": (3.6, 366.4, 362.5, 905.8, 9597.7, 699.9, 11935.9),
    },
)
PAPER_SAVINGS = ({"vanilla": 0.39, "incremental": 0.31}, {"vanilla": 0.25, "incremental": 0.10})


def cost(experiments: Experiments) -> Result:
    """The cost table on the two finest meshes."""
    rows, claims = [], []
    for level, mesh, paper, savings in zip(
        (5, 6), hierarchy(experiments)[-2:], PAPER, PAPER_SAVINGS, strict=True
    ):
        # `fast` goes first: its model gives the test solves their first guesses.
        runs = {name: run(experiments, mesh, name) for name in STRATEGIES[::-1]}
        errors = {name: _mean_error(runs[name]) for name in STRATEGIES}
        for name in STRATEGIES:
            sizes = [runs[name][key] for key in ("hf_solves", "modes")]
            rows.append(
                [
                    mesh,
                    name,
                    *[round(runs[name]["seconds"][k], 1) for k in (*PHASES, "total")],
                    *sizes,
                    errors[name],
                ]
            )
        rows += [[level, f"the paper's {name}", *seconds, 20, 20, None] for name, seconds in paper.items()]
        for name, saving in savings.items():
            seconds = [runs[each]["seconds"]["total"] for each in ("multifidelity", name)]
            ours = 1 - seconds[0] / seconds[1]
            text = f"On mesh {level}, two fidelities save {saving:.0%} of the {name} strategy's time."
            claims.append(
                Claim(
                    text,
                    f"{ours:.1%} on mesh {mesh}.",
                    "At least the paper's saving.",
                    ours >= saving,
                    figures=seconds,
                    errors=[errors["multifidelity"], errors[name]],
                )
            )
        three = [errors[name] for name in paper]
        claims.append(
            Claim(
                f"On mesh {level}, the three strategies have comparable errors.",
                f"Mean test errors from {min(three):.1e} to {max(three):.1e}.",
                "Within a factor 1.5.",
                max(three) <= 1.5 * min(three),
                errors=three,
            )
        )
    header = [
        "mesh",
        "strategy",
        *[f"{each} (s)" for each in (*PHASES, "total")],
        "solves",
        "modes",
        "mean test error",
    ]
    method = (
        f"Wall-clock time on {experiments.comm.size} rank(s); errors on {TESTS} random parameters. "
        "Each run does all its own solves. The paper's times are from Matlab on its authors' laptop."
    )
    return Result(
        "The cost of training", method, [_bars(rows, header)], [Table("cost_table", header, rows)], claims
    )


def _mean_error(summary: dict[str, Any]) -> float:
    """Infinite unless every test parameter has a full and a reduced solution."""
    test = summary["test_error"]
    return test["mean"] if test and test["count"] == TESTS and test["mean"] is not None else np.inf


def _bars(rows: list[list[Any]], header: list[str]) -> Plot:
    ours = [row for row in rows if row[1] in STRATEGIES]
    figure, axes = plots.panels(2, 5.5, 3.0)
    for each, part in zip(axes, (ours[:4], ours[4:]), strict=True):
        seconds = np.array([row[2:8] for row in part])
        for index, phase in enumerate(PHASES):
            each.barh(STRATEGIES, seconds[:, index], left=seconds[:, :index].sum(1), label=phase)
        each.set(xlabel="wall-clock time (s)", title=f"mesh {part[0][0]}")
        each.invert_yaxis()
    axes[-1].legend(loc="upper left", bbox_to_anchor=(1, 1))
    return Plot("Training time by phase", figure, Table("cost_by_phase", header, ours))


def incremental(experiments: Experiments) -> Result:
    """Standard against incremental training, by basis size, on the coarsest and the finest mesh."""
    figures, claims, last = [], [], {}
    for mesh in (hierarchy(experiments)[0], hierarchy(experiments)[-1]):
        curves = {name: run(experiments, mesh, name)["curve"] for name in STRATEGIES[:2]}
        columns = {
            name: {key: np.array([row[key] for row in rows]) for key in rows[0]}
            for name, rows in curves.items()
        }
        standard, grown = columns.values()
        figure, axes = plots.panels(6)
        for each, key in zip(axes, list(standard)[1:], strict=True):
            for (name, values), style in zip(columns.items(), ("o-", "s--"), strict=True):
                each.plot(values["modes"], values[key], style, label=name, markersize=4)
            each.set(xlabel="modes n", ylabel=key, yscale="log" if "error" in key else "linear")
            each.locator_params(axis="x", integer=True)
        axes[0].legend()
        rows = [[name, *row.values()] for name, each in curves.items() for row in each]
        figures.append(
            Plot(f"Mesh {mesh}", figure, Table(f"incremental_mesh{mesh}", ["strategy", *standard], rows))
        )
        claims += _claims(mesh, standard, grown)
        last[mesh] = curves["incremental"][-1]
    coarse, fine = last.values()
    error, online = (np.divide(fine[key], coarse[key]) for key in ("mean test error", "online time (ms)"))
    errors = [each["mean test error"] for each in (coarse, fine)]
    claims += [
        Claim(
            "The error is significantly larger on the fine mesh.",
            f"{error:.1f} times larger.",
            "At least 1.5 times, at the last n.",
            error >= 1.5,
            errors=errors,
        ),
        Claim(
            "Online costs are nearly the same on both meshes.",
            f"The fine one's is {online:.2f} times the coarse one's.",
            "At most 1.5 times, at the last n.",
            online <= 1.5,
            figures=[online],
            errors=errors,
        ),
    ]
    method = (
        "Both strategies start from the four corners. The online time is that of the model "
        "during training, which stores no Jacobians."
    )
    return Result("Standard against incremental training", method, figures, claims=claims)


def _claims(mesh: int, standard: dict[str, np.ndarray], grown: dict[str, np.ndarray]) -> list[Claim]:
    claims, errors = [], [each["mean test error"] for each in (standard, grown)]
    for key, paper, bound in (
        ("NNLS iterations", "A warm start reduces the NNLS iterations significantly.", 0.67),
        ("NNLS time (s)", "It reduces the NNLS time noticeably.", 0.9),
        ("test-space time (s)", "The incremental test space is significantly cheaper.", 0.5),
    ):
        share = grown[key].sum() / standard[key].sum()
        claims.append(
            Claim(
                paper,
                f"Mesh {mesh}: {share:.0%} of the standard's.",
                f"At most {bound:.0%}, summed over n.",
                share <= bound,
                figures=[share],
                errors=errors,
            )
        )
    count = min(len(standard["modes"]), len(grown["modes"]))
    for key, name in (
        ("sampled weights (%)", "shares of weights"),
        ("mean test error", "errors"),
        ("online time (ms)", "online costs"),
    ):
        factor = float(np.exp(np.abs(np.log(grown[key][:count] / standard[key][:count])).mean()))
        paper = f"Both have nearly the same {name}."
        claims.append(
            Claim(
                paper,
                f"Mesh {mesh}: a factor {factor:.2f} apart.",
                "At most 1.25, in the geometric mean over n.",
                factor <= 1.25,
                figures=[factor],
                errors=errors,
            )
        )
    return claims
