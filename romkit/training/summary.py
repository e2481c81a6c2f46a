"""What a finished run says about itself: summary.json, and the information in the model file."""

import datetime
import importlib.metadata
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from romkit.full.model import Cost, FullModel
from romkit.full.steady import SteadyModel
from romkit.online.parameters import Box
from romkit.reduction.reducer import Reducer
from romkit.reduction.steady import SteadyReducer
from romkit.training.journal import FAILED, Round, last_error
from romkit.training.options import Options
from romkit.training.validation.accuracy import Accuracy
from romkit.training.validation.assess import Comparison
from romkit.training.verdict import slowness

_MOST_NAMED = 3


@dataclass(frozen=True)
class Outcome:
    """How a run went.

    Attributes:
        rounds: Its iterations.
        stopped: Why the last was the last.
        objection: Why the model cannot be said to meet `tol`, or "".
        slips: Likely slips in the problem, and doubts about its solutions.
        failures: The message of each full-order solve that failed, by its parameters.
        seconds: The time of each phase.
        ranks_per_solve: The size of a group.
        accuracy: What has been measured of the finished model.
    """

    rounds: list[Round]
    stopped: str
    objection: str
    slips: list[str]
    failures: dict[tuple[float, ...], str]
    seconds: dict[str, float]
    ranks_per_solve: int
    accuracy: Accuracy


def summarise(reducer: Reducer, options: Options, outcome: Outcome) -> dict[str, Any]:
    """The summary. docs/reference.md lists its keys."""
    model, accuracy, costs = reducer.model, outcome.accuracy, [each.cost for each in reducer.snapshots]
    tests, example = accuracy.tested.trials, accuracy.tested.example
    errors, doubt = [each.error for each in tests], outcome.objection
    summary: dict[str, Any] = {
        "strategy": options.strategy,
        "cells": model.cells,
        "unknowns": model.unknowns,
        "modes": len(reducer.basis),
        "hf_solves": len(costs),
        "newton_steps": sum(each.factorisations for each in costs),
        "back_substitutions": sum(each.iterations for each in costs),
        "projection": reducer.test_space.kind.value,
        "test_vectors": len(reducer.test),
        "adjoint_solves": reducer.test_space.adjoint_solves,
        "remedies": [remedy for each in outcome.rounds for remedy, _ in each.remedies or ()],
        "entities": model.comm.allreduce(len(model.entities.codes)),
        "quadrature_nnz": reducer.rule.nnz,
        "exact_terms": len(reducer.split.polynomial.shapes) if reducer.split.polynomial else 0,
        "nnls_solves": reducer.rule.solves,
        "eq_tol": reducer.delta,
        "tol": options.target,
        "stopped": outcome.stopped,
        "tol_reached": options.target and not doubt,
        "last_check": last_error(outcome.rounds),
        **accuracy.figures(),
        "selected": [model.box.named(each.mu) for each in reducer.snapshots],
        "failed": [
            {"parameters": model.box.named(np.array(mu)), "reason": text}
            for mu, text in outcome.failures.items()
        ],
        "test_error": {"mean": float(np.mean(errors)), "max": max(errors), "count": len(errors)}
        if tests
        else None,
        "output_error": {k: float(np.max([t.outputs[k] for t in tests])) for k in model.outputs}
        if tests
        else None,
        "seconds": outcome.seconds,
        "full_seconds": _full_seconds(costs),
        "online_seconds": float(np.median([each.seconds for each in tests] or [example.seconds])),
        "ranks": model.comm.size,
        "ranks_per_solve": outcome.ranks_per_solve,
        "history": [each.figures() for each in outcome.rounds],
        "tests": [asdict(each) for each in tests],
    }
    if isinstance(reducer, SteadyReducer):
        summary["riesz_solves"] = reducer.test_space.riesz_solves
    warnings = [*outcome.slips, doubt] if doubt else [*outcome.slips]
    if not doubt and not np.isfinite(errors).all():
        warnings.append("a reduced solve did not converge on the test set")
    warnings += accuracy.warnings(field_holds=not doubt)
    warnings += _left_out(list(outcome.failures.values()))
    if reducer.samples_all:
        warnings.append("no sparse quadrature was accurate enough, so the model visits every entity")
    if not reducer.rule.reached:
        warnings.append(f"no quadrature rule reaches eq_tol = {reducer.delta:g}")
    warnings += slowness(summary["online_seconds"], summary["full_seconds"])
    return model.comm.bcast(_finite(summary | {"warnings": warnings}))


def _left_out(reasons: list[str]) -> list[str]:
    named, others = reasons[:_MOST_NAMED], len(reasons) - _MOST_NAMED
    return [
        f"left out: {each}" for each in named + [f"{others} more; see the summary's `failed`"] * (others > 0)
    ]


def information(
    model: FullModel, options: Options, summary: dict[str, Any], example: Comparison
) -> dict[str, Any]:
    """What `romkit info` reads from a model file."""
    steady = isinstance(model, SteadyModel)
    steps = [] if steady else [len(model.reported()[0])]
    shapes = {name: [*steps, *each.shape[1:]] for name, each in example.full.items()}
    versions = {name: _version(name) for name in ("romkit", "fenics-ffcx", "fenics-ufl", "fenics-basix")}
    return {
        "kind": "steady" if steady else "unsteady",
        "parameters": _ranges(model.box.of_parameters),
        "signals": _ranges(model.box.of_signals),
        "outputs": shapes if steady else {"time": steps, **shapes},
        "view": {"labels": _texts(model.problem.view.labels), "curves": _texts(model.problem.view.curves)},
        "summary": summary,
        "provenance": {
            "created": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
            "mesh": options.mesh,
            "coarse_mesh": options.coarse_mesh,
            "seed": options.seed,
            "versions": versions,
        },
    }


def _ranges(box: Box) -> dict[str, dict[str, Any]]:
    return {each.name: {"low": each.low, "high": each.high, "log": each.log} for each in box.ranges}


def _texts(entries: Mapping[str, str]) -> dict[str, str]:
    return {key: text for key, text in entries.items() if isinstance(key, str) and isinstance(text, str)}


def _full_seconds(costs: list[Cost]) -> float:
    """What one more solve would cost: a steady one has a good guess, and needs no derivatives."""
    warm = [each.warm_seconds for each in costs if each.warm_seconds is not None]
    return float(np.median(warm or [each.seconds for each in costs]))


def _finite(item: Any) -> Any:
    """JSON has no infinity: the error of a failed solve becomes null."""
    if isinstance(item, dict):
        return {key: _finite(value) for key, value in item.items()}
    if isinstance(item, list):
        return [_finite(each) for each in item]
    return None if isinstance(item, float) and not abs(item) < FAILED else item


def _version(name: str) -> str | None:
    try:
        return importlib.metadata.version(name)
    except importlib.metadata.PackageNotFoundError:
        return None
