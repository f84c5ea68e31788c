"""Renders report.html, one file that needs no network, and the card that a result shows in Jupyter."""

import base64
import io
import logging
import warnings
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2
import pandas as pd

from ..checks.wording import describe
from ..data import ResultData
from ..labels import comparison_rows, effort, headline, label, number, shorten
from .contents import ReportPart, report_parts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

logger = logging.getLogger(__name__)

_BUDGET_BYTES = 4_000_000
"""The most that pictures and tables may take. The limits on text below keep the rest of the page under 1 MB."""
_MOST_VECTOR_BYTES = 400_000
_MOST_SECTIONS = 40
_MOST_ROWS = 40
_MOST_COLUMNS = 16
_MOST_NOTES = 40
_CELL_CHARACTERS = 60
_TITLE_CHARACTERS = 200
_SENTENCE_CHARACTERS = 1_000
_CONFIG_CHARACTERS = 60_000


def render_report(result: ResultData) -> str:
    """Return the whole page. Parts that would make it too large are left out, and counted."""
    parts = list(report_parts(result))
    sections = []
    spent_bytes = 0
    for part in parts[:_MOST_SECTIONS]:
        logger.debug("Rendering the report's section %r", part.title)
        section = _section(part, result.about.currency)
        spent_bytes += len(_render("section.html.jinja", section=section).encode())
        if spent_bytes > _BUDGET_BYTES:
            break
        sections.append(section)
    return _render(
        "report.html.jinja",
        sections=sections,
        left_out=len(parts) - len(sections),
        config=shorten(result.config_yaml or "", _CONFIG_CHARACTERS),
        **_overview(result, short=False),
    )


def render_card(result: ResultData) -> str:
    """Return the status, the main figures and the notes as a fragment of HTML without pictures."""
    return _render("card.html.jinja", **_overview(result, short=True))


def _render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)


@cache
def _environment() -> jinja2.Environment:
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    return jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)


def _overview(result: ResultData, short: bool) -> dict[str, Any]:
    """Return the values that the templates of the page and of the card share."""
    about = result.about
    header, rows = comparison_rows(about, short)
    cells = [[shorten(cell, _CELL_CHARACTERS) for cell in row] for row in rows[:_MOST_ROWS]]
    violations = describe(result.violations, most=3 if short else 10)
    return {
        "status": shorten(about.status, _CELL_CHARACTERS),
        "headline": shorten(headline(about), _SENTENCE_CHARACTERS),
        "effort": effort(about),
        "reason": shorten(about.reason, _SENTENCE_CHARACTERS),
        "comparison": {"header": header, "rows": cells},
        "violations": [shorten(sentence, _SENTENCE_CHARACTERS) for sentence in violations],
        "warnings": _first_of(about.warnings, "warnings"),
        "notes": _first_of([note for note in about.notes if note not in about.warnings], "notes"),
    }


def _first_of(sentences: Sequence[str], kind: str) -> list[str]:
    """Return as many notes or warnings as a page holds, and a count of the rest."""
    shown = [shorten(sentence, _SENTENCE_CHARACTERS) for sentence in sentences[:_MOST_NOTES]]
    if len(sentences) > _MOST_NOTES:
        shown.append(f"{len(sentences) - _MOST_NOTES:,} more {kind} are in summary.json.")
    return shown


def _section(part: ReportPart, currency: str) -> dict[str, Any]:
    """Return the values of one section's template, and draw its plot."""
    section: dict[str, Any] = {
        "title": shorten(part.title, _TITLE_CHARACTERS),
        "text": shorten(part.text, _SENTENCE_CHARACTERS),
    }
    if part.table is not None:
        section["table"] = _table(part.table, currency)
    if part.draw is not None:
        section["image"] = _data_url(part.draw())
    return section


def _table(table: pd.DataFrame, currency: str) -> dict[str, Any]:
    """Return the first rows and columns of a table as text, with a caption if any are left out."""
    shown = table.head(_MOST_ROWS).reset_index(drop=not any(table.index.names))
    names = [str(name) for name in shown.columns[:_MOST_COLUMNS]]
    rows = []
    for row in shown.itertuples(index=False, name=None):
        rows.append([_cell(name, value) for name, value in zip(names, row[:_MOST_COLUMNS], strict=True)])
    cuts = []
    if len(table) > _MOST_ROWS:
        cuts.append(f"{_MOST_ROWS} of {len(table):,} rows")
    if len(shown.columns) > _MOST_COLUMNS:
        cuts.append(f"{_MOST_COLUMNS} of {len(shown.columns):,} columns")
    return {
        "header": [shorten(label(name, currency), _CELL_CHARACTERS) for name in names],
        "rows": rows,
        "caption": f"The first {' and '.join(cuts)}." if cuts else "",
    }


def _cell(name: str, value: object) -> str:
    if isinstance(value, float):
        return number(name, value)
    if isinstance(value, pd.Timestamp):
        return f"{value:%Y-%m-%d %H:%M}"
    return shorten(str(value), _CELL_CHARACTERS)


def _data_url(figure: "Figure") -> str:
    """Encode a figure as SVG, or as PNG where that is large.

    Vectors are sharp and quick to draw, but only pixels have a size that the data cannot raise.
    """
    import matplotlib as mpl

    from ..plots.style import STYLE

    with mpl.rc_context(STYLE), warnings.catch_warnings():
        # The browser sets the text, so matplotlib's own font need not have every letter.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        buffer = io.BytesIO()
        media_type = "image/svg+xml"
        figure.savefig(buffer, format="svg", dpi=160, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
        if buffer.tell() > _MOST_VECTOR_BYTES:
            buffer = io.BytesIO()
            media_type = "image/png"
            figure.savefig(buffer, format="png", dpi=130)
    return f"data:{media_type};base64,{base64.b64encode(buffer.getvalue()).decode()}"
