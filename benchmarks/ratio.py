"""One row of the table."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

from romkit.report.words import duration


@dataclass(frozen=True)
class Ratio:
    """A measured `value`, the least that it `must` be (the most, if `at_most`), and the `aim`.

    `fair` is False if the comparison was not at equal accuracy, which is a miss too.
    """

    what: str
    beside: str
    must: float | None
    aim: float | None
    value: float
    details: str
    unit: str = "×"
    at_most: bool = False
    fair: bool = True

    @property
    def met(self) -> bool:
        """Whether the target holds."""
        if self.must is None:
            return True
        return self.fair and (self.value <= self.must if self.at_most else self.value >= self.must)

    def shown(self, value: float) -> str:
        """A figure in this row's unit."""
        return f"{100 * value:.0f} %" if self.unit == "%" else f"{_figure(value)}×"


def _figure(ratio: float) -> str:
    return f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:.3g}"


def times(ours: float, theirs: float) -> str:
    """Two durations, for the details."""
    return f"{duration(ours)} and {duration(theirs)}"


def in_turns(ours: Sequence[float], theirs: Sequence[float], gain: bool = True) -> tuple[float, str]:
    """The median of the turns' ratios: their time over ours, if it is a `gain`. And the details."""
    ratios = [b / a if gain else a / b for a, b in zip(ours, theirs, strict=True)]
    low, high = map(_figure, (min(ratios), max(ratios)))
    spread = f"{low} to {high}× in {len(ratios)} turns" if len(ratios) > 1 else "one turn"
    return median(ratios), f"{times(median(ours), median(theirs))}; {spread}"
