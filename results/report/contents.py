"""Which parts the report has for a result, and in which order."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from ..data import ResultData
from ..labels import split_unit
from ..plots.accessor import Plots
from ..summary import Section
from ..tables import BEFORE

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class ReportPart:
    """A heading and its text, above a plot or a table if there is one."""

    title: str
    text: str = ""
    draw: "Callable[[], Figure] | None" = None
    """This is called only if the part is shown, since drawing takes most of a report's time."""
    table: pd.DataFrame | None = None


def report_parts(result: ResultData) -> Iterator[ReportPart]:
    """Yield the plots of every run, then those of its terms, its own sections, its profiles and its aggregators."""
    about = result.about
    plot = Plots(result)
    local_times = f"Times are local to {about.timezone}."
    yield ReportPart("Load", f"Mean power in each slot, net of generation. {local_times}", draw=plot.load)
    if about.has_feeder:
        yield ReportPart("Limits", "From an AC power flow of the EVs' own schedules in every slot.", draw=plot.voltage)
        yield ReportPart("Feeder", "Each bus and branch at its worst moment of the horizon.", draw=plot.feeder)
    yield ReportPart("Schedules", _schedules_text(result), draw=plot.schedules)
    yield ReportPart("Prices", _prices_text(result), draw=plot.prices)
    if len(result.history):
        yield ReportPart("Convergence", _convergence_text(result), draw=plot.convergence)
    if "reserve" in result.tables:
        text = "The bid is each hour's least reserve, less a margin for early departures."
        yield ReportPart("Reserve", text, draw=plot.reserve)
    if "site" in result.tables:
        yield ReportPart("Sites", "All sites together. Power is positive when it is consumed.", draw=plot.site)
    if "envelope" in result.tables:
        text = "Urgent cars have at most half an hour to spare. Controllable ones have V2G."
        yield ReportPart("Envelope", text, draw=plot.envelope)
    if "hot_spots" in result.tables:
        text = f"By IEEE C57.91 on the {'AC power flow' if about.has_feeder else 'load'}, over a horizon that repeats."
        yield ReportPart("Hot spot", text, draw=plot.transformer)
    for section in about.sections:
        yield _added_part(result, section)
    for name in about.details:
        words, _ = split_unit(name, about.currency)
        yield ReportPart(words, draw=partial(plot.profile, name))
    if about.aggregators > 1:
        yield ReportPart("Aggregators", "Those with the highest peak first.", table=_aggregator_totals(result))


def _schedules_text(result: ResultData) -> str:
    colours = "Blue is charging"
    if result.about.metrics["discharged_kwh"] > 0.05:
        colours += " and orange is discharging"
    return f"Each row is a car. {colours}. White is away from the charger."


def _prices_text(result: ResultData) -> str:
    if "coordination_per_kwh" not in result.aggregators:
        return ""
    text = "An aggregator's EVs see the coordination price on top of their own terms."
    if result.about.model_status == "infeasible":
        text += " These prices hold the limits as they were widened, not as they were set."
    return text


def _convergence_text(result: ResultData) -> str:
    text = "The gap to the end is the objective's distance from its final value."
    if result.about.model_status == "infeasible":
        text += " The run finds the limits impossible, then the least violation, then the cheapest plan with it."
    elif result.history["lower_bound"].notna().to_numpy().any():
        text += " Once the limits hold, the certified gap is to a lower bound that the agents compute from prices."
    return text


def _added_part(result: ResultData, section: Section) -> ReportPart:
    """Return the part for a section that `Result.extended` added."""
    from ..plots.section import section_chart

    section.check(result.tables)
    if not section.table:
        return ReportPart(section.title, section.text)
    table = result.tables[section.table]
    if section.chart == "table":
        return ReportPart(section.title, section.text, table=table.filter(section.y) if section.y else table)
    return ReportPart(section.title, section.text, draw=partial(section_chart, section, table, result.about.currency))


def _aggregator_totals(result: ResultData) -> pd.DataFrame:
    """Return each aggregator's peaks and the totals of its sessions, with the highest peak first."""
    peak_columns = {"peak_kw": ("load_kw", "max")}
    if BEFORE + "load_kw" in result.aggregators:
        peak_columns[BEFORE + "peak_kw"] = (BEFORE + "load_kw", "max")
    peaks = pd.DataFrame(result.aggregators.groupby("aggregator", observed=False).agg(**peak_columns))
    totals = result.sessions.groupby("aggregator", observed=False).agg(
        sessions=("cost", "size"),
        charged_kwh=("charged_kwh", "sum"),
        shortfall_kwh=("shortfall_kwh", "sum"),
        cost=("cost", "sum"),
    )
    table = peaks.join(totals).fillna(0)
    if "meter_bills" in result.tables:
        table = table.join(result.tables["meter_bills"].set_index("aggregator")["meter_cost"])
    return table.astype({"sessions": int}).sort_values("peak_kw", ascending=False)
