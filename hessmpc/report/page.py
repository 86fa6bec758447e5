"""One self-contained HTML page, built from sections. All text is escaped."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Any, ClassVar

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
    hints: Mapping[int, str] = field(default_factory=dict)
    """By column, a second line of its header, such as "lower is better"."""
    marks: Mapping[tuple[int, int], str] = field(default_factory=dict)
    """By row and column, a sign that stands before the cell's text."""
    faint_rows: Collection[int] = ()
    """Rows that lose to another, which their last cell names."""


@dataclass(frozen=True)
class Notes:
    """A bulleted list."""

    items: Sequence[str]
    small: ClassVar[bool] = False


class Legend(Notes):
    """What the words and signs of a table mean, in small print."""

    small = True


@dataclass(frozen=True)
class Figure:
    """A plot, as `hessmpc.report.figures` makes them."""

    description: str
    """For a reader who cannot see it."""
    spec: Mapping[str, Any]
    """Plotly's `data` and `layout`."""
    title: str = ""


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
    """In the page's order: title, conclusion, lead, warnings, facts and sections."""

    title: str
    facts: Mapping[str, str]
    """Which data, which forecast."""
    sections: Sequence[Section]
    conclusion: str = ""
    """Two or three sentences of plain text, made from the figures."""
    lead: Sequence[Block] = ()
    """The plot that shows the conclusion, and its caption."""
    warnings: Sequence[str] = ()
    """Why the conclusion may not hold."""

    def html(self) -> str:
        """The whole page, which opens offline."""
        return _TEMPLATES.get_template("report.html").render(
            report=self,
            style=(ASSETS / "report.css").read_text("utf-8"),
            scripts=[path.read_text("utf-8") for path in (plotly_script(), ASSETS / "plots.js")],
        )

    def body(self) -> str:
        """All below the title, for a page that brings report.css and the scripts."""
        return _TEMPLATES.get_template("body.html").render(report=self)


def plotly_script() -> Path:
    """The copy of plotly.js that the Plotly package carries, found without importing that."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("reports need the package plotly")
    return Path(spec.origin).parent / "package_data" / "plotly.min.js"
