"""One self-contained HTML page of sections, tables and figures. All text is escaped."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import jinja2

from romkit.writing import write_text


@dataclass(frozen=True)
class Section:
    """A heading, then paragraphs, tables (whose first row is the header) and captioned PNG images."""

    title: str
    paragraphs: Sequence[str] = ()
    tables: Sequence[Sequence[Sequence[object]]] = ()
    images: Sequence[tuple[str, bytes]] = ()


def write_page(path: Path, title: str, sections: Sequence[Section]) -> None:
    """Write the page atomically."""
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    environment.filters["base64"] = lambda image: base64.b64encode(image).decode()
    environment.filters["cell"] = cell
    template = environment.from_string(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
    write_text(path, template.render(title=title, sections=sections))


def cell(value: object) -> str:
    """A table entry as text."""
    if isinstance(value, float):
        return (
            f"{value:.2e}"
            if 0 < abs(value) < 0.01 or abs(value) >= 1e6
            else f"{value:.4g}"
            if abs(value) < 1e3
            else f"{value:.0f}"
        )
    return "" if value is None else str(value)
