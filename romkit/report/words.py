"""Phrases that the terminal and the report share."""

from typing import Any


def duration(seconds: float) -> str:
    """A time in its natural unit."""
    if seconds < 1:
        return f"{1000 * seconds:.3g} ms"
    return f"{seconds:.3g} s" if seconds < 600 else f"{seconds / 60:.0f} min"


def accuracy(summary: dict[str, Any]) -> str:
    """What is known of a model's error."""
    if (test := summary["test_error"]) is None:
        if (found := summary.get("validation")) and found["count"]:
            return (
                f"mean {found['mean']:.1e}, largest {found['max']:.1e}, relative, at the {found['count']} "
                "unseen parameters of training's validation"
            )
        last = summary["last_check"]
        return "not measured on a test set" + (
            f"; {last:.1e} at the last parameters that training checked" if last is not None else ""
        )
    if test["max"] is None:
        return f"a reduced solve failed among the {test['count']} unseen parameters"
    return (
        f"mean {test['mean']:.1e}, largest {test['max']:.1e}, relative, on {test['count']} unseen parameters"
    )


def output_accuracy(summary: dict[str, Any]) -> str:
    """The largest error of the three worst outputs, each over its largest value."""
    measured = summary["output_error"] or summary.get("validation", {}).get("outputs", {})
    errors = {name: each for name, each in measured.items() if each is not None}
    worst = sorted(errors, key=lambda name: -errors[name])
    listed = ", ".join(f"{name} {errors[name]:.1e}" for name in worst[:3])
    return listed + "; the others are better" * (len(worst) > 3) or "not measured"


def coverage(summary: dict[str, Any]) -> str:
    """How often the estimates have held."""
    if not (found := summary.get("coverage")):
        return "none"
    text = f"coverage {found['field']:.0%} for the field"
    if found["outputs"]:
        least = min(found["outputs"].values())
        text += f" and {'at least ' if least < 1 else ''}{least:.0%} for each output"
    where = (
        "test parameters" if found["on"] == "test set" else "calibration parameters, each left out in turn"
    )
    return f"{text}, on {found['count']} {where}"
