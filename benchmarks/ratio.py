"""One row of the table."""

from dataclasses import dataclass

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
        return (
            f"{100 * value:.0f} %"
            if self.unit == "%"
            else f"{value:,.0f}×"
            if value >= 100
            else f"{value:.3g}×"
        )


def times(ours: float, theirs: float) -> str:
    """Two durations, for the details."""
    return f"{duration(ours)} and {duration(theirs)}"
