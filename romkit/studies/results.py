"""What a study returns, and how it is written to disk."""

import csv
import io
import json
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from romkit.report import plots
from romkit.report.page import Section, write_page
from romkit.report.words import duration
from romkit.writing import refuse_foreign, write_text

QUICK = "Quick run on small meshes: not the paper's sizes"


@dataclass(frozen=True)
class Table:
    """A table, which is also the file `name`.csv."""

    name: str
    header: Sequence[str]
    rows: Any

    def listed(self) -> list[list[Any]]:
        """The header and the rows, in plain Python values."""
        rows = [[each.item() if isinstance(each, np.generic) else each for each in row] for row in self.rows]
        return [list(self.header), *rows]


@dataclass(frozen=True)
class Plot:
    """A figure with its data. Both files take the data's name."""

    caption: str
    figure: Figure
    data: Table


@dataclass(frozen=True)
class Claim:
    """What the `paper` says, what is measured here, the `rule` that compares them, and its verdict.

    It does not hold if a run behind it has failed, whatever the rule makes of that run's figures.

    Attributes:
        figures: Sizes, counts and times that the rule rests on. All must be finite and positive.
        errors: The relative errors of the runs behind it. All must be positive and below one.
    """

    paper: str
    ours: str
    rule: str
    holds: Any
    _: KW_ONLY
    figures: Any = ()
    errors: Any = ()

    def __post_init__(self) -> None:
        sound = _between_zero_and(np.inf, self.figures) and _between_zero_and(1.0, self.errors)
        object.__setattr__(self, "holds", sound and bool(self.holds))
        if not sound:
            object.__setattr__(self, "ours", f"{self.ours} A run behind these figures has failed.")


def _between_zero_and(limit: float, parts: Any) -> bool:
    arrays = [np.asarray(each, dtype=float) for each in parts]
    return all(np.all((each > 0) & (each < limit)) for each in arrays)


@dataclass(frozen=True)
class Result:
    """One study. Its `settings` are inputs, not findings: pairs of the paper's and ours."""

    title: str
    method: str
    plots: Sequence[Plot] = ()
    tables: Sequence[Table] = ()
    claims: Sequence[Claim] = ()
    settings: Sequence[tuple[str, str]] = ()


def write_result(out: Path, name: str, result: Result, quick: bool, seconds: float) -> None:
    """Write a study's figures and tables, and `name`.json, from which the page is made."""
    path = out / f"{name}.json"
    tables = {out / f"{e.name}.csv": e for e in (*result.tables, *[each.data for each in result.plots])}
    # A table has no room for a mark. It is the study's if the record is there, which is written first.
    refuse_foreign([path] if path.exists() else tables)
    for plot in result.plots:
        if quick:
            plot.figure.suptitle(QUICK, color="firebrick")
        plots.save(plot.figure, out / f"{plot.data.name}.png")
    record = {
        "title": result.title,
        "method": result.method,
        "plots": [[each.caption, each.data.name] for each in result.plots],
        "tables": [each.listed() for each in result.tables],
        "claims": [[c.paper, c.ours, c.rule, "holds" if c.holds else "does not hold"] for c in result.claims],
        "settings": list(result.settings),
        # A later run finds its solves cached, so the first one's time stands.
        "seconds": json.loads(path.read_text(encoding="utf-8"))["seconds"] if path.exists() else seconds,
    }
    write_text(path, json.dumps(record, indent=1))
    for file, table in tables.items():
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(table.listed())
        write_text(file, text.getvalue(), is_own=True)


def write_index(out: Path, title: str, names: Sequence[str], quick: bool) -> str:
    """Write index.html from the studies that have been run, and return its first sentence."""
    paths = [out / f"{name}.json" for name in names]
    records = [json.loads(path.read_text(encoding="utf-8")) for path in paths if path.exists()]
    verdicts = [claim[-1] for each in records for claim in each["claims"]]
    headline = (
        f"{verdicts.count('holds')} of {len(verdicts)} claims hold, in "
        f"{len(records)} of {len(names)} studies "
        f"that took {duration(sum(each['seconds'] for each in records))}."
    )
    source = (
        "The paper is E. Agouzal and T. Taddei, Accelerated construction of projection-based reduced-order "
        "models via incremental approaches, 2024. Its figures are from its own codes and hardware. Each "
        "verdict is computed from our data by the rule beside it; each figure's "
        "data is in a CSV file of its name."
    )
    sections = [Section("Summary", [headline, *[f"{QUICK}."] * quick, source])]
    for each in records:
        claims = [[["The paper", "Here", "Rule", "Verdict"], *each["claims"]]] if each["claims"] else []
        settings = [[["The paper's setting", "Here"], *each["settings"]]] if each.get("settings") else []
        images = [
            (f"{caption} ({name}.csv)", (out / f"{name}.png").read_bytes()) for caption, name in each["plots"]
        ]
        sections.append(
            Section(each["title"], [each["method"]], [*settings, *claims, *each["tables"]], images)
        )
    write_page(out / "index.html", title, sections)
    return headline
