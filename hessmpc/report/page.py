"""One self-contained HTML page, built from sections. All text is escaped."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

ASSETS = Path(__file__).with_name("assets")

_TEMPLATES = Environment(
    loader=FileSystemLoader(ASSETS),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


@dataclass(frozen=True)
class Table:
    """Formatted cells. The first `text_columns` name the row; the rest are aligned as numbers."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1


@dataclass(frozen=True)
class Notes:
    """A bulleted list."""

    items: Sequence[str]


@dataclass(frozen=True)
class Figure:
    """A plot, as `hessmpc.report.figures` makes them."""

    description: str
    """For a reader who cannot see it."""
    spec: Mapping[str, Any]
    """Plotly's `data` and `layout`."""


Block = str | Table | Notes | Figure
"""Text is a paragraph."""


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]
    two_columns: bool = False
    """Whether its figures stand in pairs where there is room."""


@dataclass(frozen=True)
class Report:
    title: str
    facts: Mapping[str, str]
    """Shown under the title: which data, which forecast."""
    sections: Sequence[Section]

    def html(self) -> str:
        """The whole page, which opens offline."""
        return _TEMPLATES.get_template("report.html").render(
            report=self,
            style=(ASSETS / "report.css").read_text("utf-8"),
            scripts=[path.read_text("utf-8") for path in (plotly_script(), ASSETS / "plots.js")],
        )

    def body(self) -> str:
        """The facts and sections alone, for a page that brings report.css and the scripts."""
        return _TEMPLATES.get_template("body.html").render(report=self)


def plotly_script() -> Path:
    """The copy of plotly.js that the Plotly package carries, found without importing that."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("reports need the package plotly")
    return Path(spec.origin).parent / "package_data" / "plotly.min.js"
