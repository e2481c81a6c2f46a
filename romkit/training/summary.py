"""What a finished run says about itself: summary.json, and the information in the model file."""

import datetime
import importlib.metadata
from typing import Any

import numpy as np

from romkit.training.assess import Comparison
from romkit.training.journal import FAILED, checked_error
from romkit.training.trainer import Trainer
from romkit.training.verdict import Evidence, objection


def summarise(
    trainer: Trainer, rom: Any, seconds: dict[str, float], tests: list[dict[str, Any]], example: Comparison
) -> dict[str, Any]:
    """The summary. docs/reference.md lists its keys."""
    model, reducer, options = trainer.model, trainer.reducer, trainer.options
    rounds, costs = trainer.journal.rounds[: trainer.journal.done], [each.cost for each in reducer.snapshots]
    checks = [each for each in map(checked_error, rounds) if each is not None]
    errors, last_check = [each["error"] for each in tests], checks[-1] if checks else None
    doubt = ""
    if options.target:
        doubt = objection(_evidence(trainer, rom, last_check, max(errors, default=None)), options.target)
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
        "tol_reached": options.target and not doubt,
        "last_check": last_check,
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
        "full_seconds": _full_seconds(costs),
        "online_seconds": float(np.median([each["seconds"] for each in tests] or [example.seconds])),
        "ranks": model.comm.size,
        "ranks_per_solve": trainer.shop.team.size,
        "history": [
            {key: value for key, value in each.items() if not isinstance(value, list | bool)}
            for each in rounds
        ],
        "tests": tests,
    }
    if trainer.steady:
        summary["riesz_solves"] = reducer.test_space.riesz_solves
    warnings = [*trainer.doubts, doubt] if doubt else [*trainer.doubts]
    if not doubt and not np.isfinite(errors).all():
        warnings.append("a reduced solve did not converge on the test set")
    warnings += [f"left out: {reason}" for reason in trainer.shop.failures.values()]
    if not reducer.rule.reached:
        warnings.append(f"no quadrature rule reaches eq_tol = {reducer.delta:g}")
    return model.comm.bcast(_finite(summary | {"warnings": warnings}))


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


def _evidence(trainer: Trainer, rom: Any, last_check: float | None, tested: float | None) -> Evidence:
    """The greedy loop checks each model before its last update, so the finished one is tried too."""
    reducer = trainer.reducer
    snapshots = reducer.snapshots
    answers = reducer.ranks.map_rows(rom.solve, np.array([each.mu for each in snapshots]), reducer.BLOCK)
    return Evidence(
        steady=trainer.steady,
        stopped=trainer.stopped,
        last_check=last_check,
        solved=max(map(reducer.error, snapshots, answers)),
        projection=max(map(reducer.projection_error, snapshots)),
        tested=tested,
        missed_delta=None if reducer.rule.reached else reducer.delta,
    )


def _full_seconds(costs: list[dict[str, float]]) -> float:
    """What one more solve would cost: a steady one has a good guess, and needs no derivatives."""
    warm = [each["warm_seconds"] for each in costs if "warm_seconds" in each]
    return float(np.median(warm or [each["seconds"] for each in costs]))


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
