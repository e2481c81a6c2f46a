"""What a finished run says about itself: summary.json, and the information in the model file."""

import datetime
import importlib.metadata
import math
from typing import Any

import numpy as np

from romkit.training.assess import Comparison
from romkit.training.trainer import Trainer

_SHORT = {
    "modes": "the limit on modes",
    "solves": "the limit on full-order solves",
    "training set": "the end of the training set",
    "failures": "too many full-order solves that failed",
    "stalled": "a basis that no longer grows",
}


def summarise(
    trainer: Trainer, seconds: dict[str, float], tests: list[dict[str, Any]], example: Comparison
) -> dict[str, Any]:
    """The summary. docs/reference.md lists its keys."""
    model, reducer, options = trainer.model, trainer.reducer, trainer.options
    rounds, costs = trainer.journal.rounds[: trainer.journal.done], [each.cost for each in reducer.snapshots]
    checks = [each["error"] for each in rounds if "error" in each]
    errors = [each["error"] for each in tests]
    summary = {
        "strategy": options.strategy,
        "cells": model.cells,
        "unknowns": model.unknowns,
        "modes": len(reducer.basis),
        "hf_solves": len(costs),
        "newton_steps": sum(each["factorisations"] for each in costs),
        "back_substitutions": sum(each["iterations"] for each in costs),
        "entities": model.comm.allreduce(len(model.entities.codes)),
        "quadrature_nnz": reducer.rule.nnz,
        "nnls_solves": reducer.rule.solves,
        "eq_tol": reducer.delta,
        "tol": options.target,
        "stopped": trainer.stopped,
        "tol_reached": options.target and trainer.stopped == "tolerance",
        "last_check": checks[-1] if checks else None,
        "selected": [model.box.named(each.mu) for each in reducer.snapshots],
        "failed": [
            {"parameters": model.box.named(np.array(mu)), "reason": text}
            for mu, text in trainer.shop.failures.items()
        ],
        "test_error": {"mean": float(np.mean(errors)), "max": max(errors), "count": len(errors)}
        if tests
        else None,
        "output_error": {k: float(np.max([t["outputs"][k] for t in tests])) for k in model.outputs}
        if tests
        else None,
        "seconds": seconds,
        "full_seconds": float(np.median([each["seconds"] for each in costs])),
        "online_seconds": float(np.median([each["seconds"] for each in tests] or [example.seconds])),
        "ranks": model.comm.size,
        "ranks_per_solve": trainer.shop.team.size,
        "history": [
            {key: each[key] for key in each if key not in ("points", "failed", "partial")} for each in rounds
        ],
        "tests": tests,
    }
    if trainer.steady:
        summary["riesz_solves"] = reducer.test_space.riesz_solves
    loose = [f"no quadrature rule reaches eq_tol = {reducer.delta:g}"] * (not reducer.rule.reached)
    return model.comm.bcast(_finite(summary | {"warnings": trainer.doubts + _warnings(summary) + loose}))


def information(trainer: Trainer, summary: dict[str, Any], example: Comparison) -> dict[str, Any]:
    """What `romkit info` reads from a model file."""
    model, steps = trainer.model, [] if trainer.steady else [len(trainer.model.reported()[0])]
    shapes = {name: [*steps, *each.shape[1:]] for name, each in example.full.items()}
    versions = {name: _version(name) for name in ("romkit", "fenics-ffcx", "fenics-ufl", "fenics-basix")}
    return {
        "kind": "steady" if trainer.steady else "unsteady",
        "parameters": {
            each.name: {"low": each.low, "high": each.high, "log": each.log} for each in model.box.ranges
        },
        "outputs": shapes if trainer.steady else {"time": steps, **shapes},
        "summary": summary,
        "provenance": {
            "created": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
            "mesh": trainer.shop.level,
            "coarse_mesh": trainer.options.coarse_mesh,
            "seed": trainer.options.seed,
            "versions": versions,
        },
    }


def _warnings(summary: dict[str, Any]) -> list[str]:
    found, tol, test = [], summary["tol"], summary["test_error"]
    if tol and not summary["tol_reached"]:
        last = summary["last_check"]
        measured = f"the last error measured was {last:.1e}" if last is not None else "no error was measured"
        found.append(
            f"training stopped at {_SHORT[summary['stopped']]} before it confirmed tol = {tol:g}; {measured}"
        )
    if test and not math.isfinite(test["max"]):
        found.append("a reduced solve did not converge on the test set")
    elif tol and test and test["max"] > 3 * tol and summary["tol_reached"]:
        found.append(
            f"the largest test error, {test['max']:.1e}, is over 3 times tol; try a denser training set"
        )
    return found + [f"left out: {each['reason']}" for each in summary["failed"]]


def _finite(item: Any) -> Any:
    """JSON has no infinity: the error of a failed solve becomes null."""
    if isinstance(item, dict):
        return {key: _finite(value) for key, value in item.items()}
    if isinstance(item, list):
        return [_finite(each) for each in item]
    return None if isinstance(item, float) and not abs(item) < 1e300 else item


def _version(name: str) -> str | None:
    try:
        return importlib.metadata.version(name)
    except importlib.metadata.PackageNotFoundError:
        return None
