"""report.html, one file that needs no network, and the card that a result shows in Jupyter."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2
import pandas as pd

from ..checks.violations import describe
from ..data import ResultData
from ..labels import comparison_rows, effort, headline, label, number, split_unit
from ..plots.accessor import Plots
from ..summary import Section
from ..tables import BEFORE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BUDGET_BYTES = 4_000_000
"""For pictures and tables. The caps on text below keep the rest of the page under 1 MB."""
_VECTOR_BYTES = 400_000
_ROWS, _COLUMNS, _NOTES, _CELL, _SENTENCE, _CONFIG, _SECTIONS = 40, 16, 40, 60, 1_000, 60_000, 40

_Part = tuple[str, str, "Callable[[], Figure] | pd.DataFrame | None"]


def render_report(result: ResultData) -> str:
    sections, spent = [], 0
    parts = list(_parts(result))
    for title, text, content in parts[:_SECTIONS]:
        section: dict[str, Any] = {"title": _cut(title, 200), "text": _cut(text, _SENTENCE)}
        if isinstance(content, pd.DataFrame):
            section["table"] = _table(content, result.about.currency)
        elif content:
            section["image"] = _image(content())
        spent += len(_environment().get_template("section.html.jinja").render(section=section).encode())
        if spent > _BUDGET_BYTES:
            break
        sections.append(section)
    return (
        _environment()
        .get_template("report.html.jinja")
        .render(
            sections=sections,
            left_out=len(parts) - len(sections),
            config=_cut(result.config_yaml or "", _CONFIG),
            **_overview(result, short=False),
        )
    )


def render_card(result: ResultData) -> str:
    return _environment().get_template("card.html.jinja").render(**_overview(result, short=True))


@cache
def _environment() -> jinja2.Environment:
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    return jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)


def _overview(result: ResultData, short: bool) -> dict[str, Any]:
    about = result.about
    header, rows = comparison_rows(about, short)
    notes = [_cut(note, _SENTENCE) for note in about.notes[:_NOTES]]
    if len(about.notes) > _NOTES:
        notes.append(f"{len(about.notes) - _NOTES:,} more notes are in summary.json.")
    return {
        "status": _cut(about.status, _CELL),
        "headline": _cut(headline(about), _SENTENCE),
        "effort": effort(about),
        "reason": _cut(about.reason, _SENTENCE),
        "comparison": {"header": header, "rows": [[_cut(cell, _CELL) for cell in row] for row in rows[:_ROWS]]},
        "violations": [_cut(text, _SENTENCE) for text in describe(result.violations, 3 if short else 10)],
        "notes": notes,
    }


def _parts(result: ResultData) -> Iterator[_Part]:
    plot = Plots(result)
    about = result.about
    yield "Load", f"Mean power in each slot, net of generation. Times are local to {about.timezone}.", plot.load
    yield "Limits", "From an AC power flow of the EVs' own schedules in every slot.", plot.voltage
    yield "Feeder", "Each bus and branch at its worst moment of the horizon.", plot.feeder
    colours = "Blue is charging" + " and orange is discharging" * (about.metrics["discharged_kwh"] > 0.05)
    yield "Schedules", f"Each row is a car. {colours}. White is away from the charger.", plot.schedules
    conceded = about.model_status == "infeasible"
    explained = "An aggregator's EVs see the coordination price on top of their own terms."
    explained += " These prices hold the limits as they were widened, not as they were set." * conceded
    yield "Prices", explained if "coordination_per_kwh" in result.aggregators else "", plot.prices
    if len(result.history):
        gaps = "The gap to the end is the objective's distance from its final value."
        if conceded:
            gaps += " The run finds the limits impossible, then the least violation, then the cheapest plan with it."
        elif result.history["lower_bound"].notna().to_numpy().any():
            gaps += " Once the limits hold, the certified gap is to a lower bound that the agents compute from prices."
        yield "Convergence", gaps, plot.convergence
    for table, title, text, draw in (
        (
            "reserve",
            "Reserve",
            "The bid is each hour's least reserve, less a margin for early departures.",
            plot.reserve,
        ),
        ("site", "Sites", "All sites together. Power is positive when it is consumed.", plot.site),
        (
            "envelope",
            "Envelope",
            "Urgent cars have at most half an hour to spare. Controllable ones have V2G.",
            plot.envelope,
        ),
        (
            "hot_spots",
            "Hot spot",
            "By IEEE C57.91 on the AC power flow, over a horizon that repeats.",
            plot.transformer,
        ),
    ):
        if table in result.tables:
            yield title, text, draw
    for section in about.sections:
        yield section.title, section.text, _content(result, section)
    for name in about.details:
        yield split_unit(name, about.currency)[0], "", partial(plot.profile, name)
    if about.aggregators > 1:
        yield "Aggregators", "Those with the highest peak first.", _aggregators(result)


def _content(result: ResultData, section: Section) -> "Callable[[], Figure] | pd.DataFrame | None":
    from ..plots.study import section_chart

    section.check(result.tables)
    if not section.table:
        return None
    table = result.tables[section.table]
    if section.chart == "table":
        return table.filter(section.y) if section.y else table
    return partial(section_chart, section, table, result.about.currency)


def _aggregators(result: ResultData) -> pd.DataFrame:
    sums = {name: (name, "sum") for name in ("charged_kwh", "shortfall_kwh", "cost")}
    peaks = {
        prefix + "peak_kw": (prefix + "load_kw", "max")
        for prefix in ("", BEFORE)
        if prefix + "load_kw" in result.aggregators
    }
    cars = result.sessions.groupby("aggregator", observed=False).agg(sessions=("cost", "size"), **sums)
    table = pd.DataFrame(result.aggregators.groupby("aggregator", observed=False).agg(**peaks)).join(cars).fillna(0)
    return table.astype({"sessions": int}).sort_values("peak_kw", ascending=False)


def _table(table: pd.DataFrame, currency: str) -> dict[str, Any]:
    shown = table.head(_ROWS).reset_index(drop=not any(table.index.names))
    names = [str(name) for name in shown.columns]
    left_out = [f"{_ROWS} of {len(table):,} rows"] * (len(table) > _ROWS)
    left_out += [f"{_COLUMNS} of {len(names):,} columns"] * (len(names) > _COLUMNS)
    return {
        "header": [_cut(label(name, currency), _CELL) for name in names[:_COLUMNS]],
        "rows": [list(map(_cell, names[:_COLUMNS], row)) for row in shown.itertuples(index=False, name=None)],
        "caption": f"The first {' and '.join(left_out)}." if left_out else "",
    }


def _cell(name: str, value: object) -> str:
    if isinstance(value, float):
        return number(name, value)
    return f"{value:%Y-%m-%d %H:%M}" if isinstance(value, pd.Timestamp) else _cut(str(value), _CELL)


def _image(figure: "Figure") -> str:
    """Vectors are sharp and quick to draw, but only pixels have a size that the data cannot raise."""
    import matplotlib as mpl

    from ..plots.style import STYLE

    buffer, kind = io.BytesIO(), "svg+xml"
    with mpl.rc_context(STYLE), warnings.catch_warnings():
        # The browser sets the text, so matplotlib's own font need not have every letter.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(buffer, format="svg", dpi=160, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
        if buffer.tell() > _VECTOR_BYTES:
            buffer, kind = io.BytesIO(), "png"
            figure.savefig(buffer, format="png", dpi=130)
    return f"data:image/{kind};base64,{base64.b64encode(buffer.getvalue()).decode()}"


def _cut(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"
