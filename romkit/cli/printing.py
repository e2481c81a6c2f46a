"""Results as text."""

import json
import sys
from typing import Any, Protocol

import numpy as np

from romkit.cli.process import is_first
from romkit.errors import InputError
from romkit.online.archive import Archive
from romkit.report.words import accuracy, coverage, duration, output_accuracy

_PROJECTIONS = {"riesz": "LSPG", "galerkin": "Galerkin", "adjoint": "LSPG with an adjoint test space"}


class _Solved(Protocol):
    @property
    def outputs(self) -> dict[str, Any]: ...

    @property
    def seconds(self) -> float: ...


class _Estimated(Protocol):
    @property
    def errors(self) -> dict[str, Any]: ...

    @property
    def field_error(self) -> float: ...

    @property
    def message(self) -> str: ...


def print_solution(
    solution: _Solved,
    as_json: bool,
    gradients: dict[str, Any] | None = None,
    estimates: _Estimated | None = None,
) -> None:
    """Print a full or a reduced solution."""
    if not is_first():
        return
    if as_json:
        result = {name: getattr(solution, name) for name in ("parameters", "outputs", "converged", "seconds")}
        if estimates is not None:
            result |= {"errors": estimates.errors, "field_error": estimates.field_error}
            result |= {"message": estimates.message} if estimates.message else {}
        print(json.dumps(_listed(result | ({"gradients": gradients} if gradients else {}))), flush=True)
        return
    rows = {
        name: _short(value, estimates and estimates.errors[name]) for name, value in solution.outputs.items()
    }
    if estimates is not None:
        known = not np.isnan(estimates.field_error)
        rows["(field error)"] = f"{estimates.field_error:.1e}, relative" if known else "not known"
    rows |= {
        f"d {k} / d {name}": _short(v) for k, each in (gradients or {}).items() for name, v in each.items()
    }
    _print_rows(rows | {"solved in": duration(solution.seconds)})


def print_warning(text: str) -> None:
    """Print one line to standard error."""
    if is_first():
        print(f"romkit: warning: {text}", file=sys.stderr, flush=True)


def print_info(file: Archive, as_json: bool) -> None:
    """Print what a model file says of itself."""
    if not is_first():
        return
    if as_json:
        print(json.dumps({"format": file.format, **file.info}, indent=1))
        return
    try:
        rows = _described(file.info)
    except (KeyError, TypeError, AttributeError, ValueError) as error:
        raise InputError(f"{file.path} is damaged: its description is incomplete") from error
    _print_rows(rows | {"file": f"{file.path.stat().st_size / 1e6:.1f} MB, format {file.format}"})


def _described(info: dict[str, Any]) -> dict[str, str]:
    summary, origin = info["summary"], info["provenance"]
    # Formats 1 and 2 had one test space for each kind.
    projection = summary.get("projection", "riesz" if info["kind"] == "steady" else "galerkin")
    rows = {
        "model": f"{info['kind']}, {_PROJECTIONS[projection]}",
        "parameters": _ranges(info["parameters"]) or "none",
        **({"signals": _ranges(info["signals"])} if info.get("signals") else {}),
        "outputs": ", ".join(name + (str(shape) if shape else "") for name, shape in info["outputs"].items()),
        "size": (
            f"{summary['modes']} modes, {summary['quadrature_nnz']:,} of {summary['entities']:,} entities"
        ),
        "full order": f"{summary['cells']:,} cells, {summary['unknowns']:,} unknowns",
        "error": accuracy(summary),
        "output errors": output_accuracy(summary),
        "estimates": coverage(summary),
        "training": (
            f"{summary['strategy']}, {summary['hf_solves']} full-order solves, "
            f"{duration(summary['seconds']['total'])}"
        ),
        "made": f"{origin['created']}"
        + (f" from {origin['case']}, mesh {origin['mesh']}" if "case" in origin else ""),
        "with": ", ".join(f"{name} {version}" for name, version in origin["versions"].items()),
    }
    return rows | ({"warnings": "; ".join(summary["warnings"])} if summary["warnings"] else {})


def _ranges(ranges: dict[str, Any]) -> str:
    return ", ".join(f"{k} in [{v['low']:g}, {v['high']:g}]" + " (log)" * v["log"] for k, v in ranges.items())


def _print_rows(rows: dict[str, str]) -> None:
    width = max(map(len, rows))
    for name, text in rows.items():
        # Names come from a file, and must not steer the terminal.
        print("".join(each if each.isprintable() else "?" for each in f"{name:{width}}  {text}"), flush=True)


def _short(value: Any, error: Any = None) -> str:
    flat, errors = np.ravel(value), np.ravel(np.nan if error is None else error)
    if len(flat) <= 6:
        return " ".join(map(_with_error, flat, np.resize(errors, len(flat))))
    worst = f" {_plus_minus()} {errors.max():.2g} at most" if errors.max() > 0 else ""
    return f"{flat[0]:.6g} ... {flat[-1]:.6g}{worst}  ({len(flat)} values; --json prints all)"


def _with_error(value: float, error: float) -> str:
    return f"{value:.8g} {_plus_minus()} {error:.2g}" if error >= 0 else f"{value:.8g}"


def _plus_minus() -> str:
    return "±" if "±".encode(sys.stdout.encoding or "ascii", "ignore") else "+/-"


def _listed(item: Any) -> Any:
    """JSON has no NaN: it becomes null."""
    if isinstance(item, dict):
        return {key: _listed(value) for key, value in item.items()}
    return (
        item if isinstance(item, bool | str) else np.ma.masked_invalid(np.asarray(item, dtype=float)).tolist()
    )
