"""Works out what a table holds from its headers and values, for when the user has not said."""

from dataclasses import replace

import numpy as np

from ..tables.table import Table
from ..tables.time.columns import Moment, find_moments
from ..tables.time.publishers import publisher_of
from ..tables.units import find_unit
from ..tables.vocabulary import CHARGING_LOG, DURATION, ENERGY, LOAD, MONEY
from .carbon import carbon_columns
from .load import is_load
from .prices import is_price, labelled_as_price
from .regulation import SIGNAL
from .session_energy import reading_pair
from .weather import weather_headers

_SESSION_ROLES = {"arrival", "departure", "energy", "duration"}
_SAMPLED_ROWS = 500


def detect_kind(table: Table) -> str | None:
    """Return `fleet`, `prices`, `load`, `weather` or `regulation`, or None if nothing shows which it is.

    Headers count first. After them come the units that are stated elsewhere, and the file's name.
    """
    if table.declared:
        return table.declared.kind
    numeric = [name for name, kind in table.kinds.items() if kind == "number"]
    if table.options.columns.keys() & _SESSION_ROLES or _is_session_log(table, numeric):
        return "fleet"
    option = table.options.column
    if option is not None:
        wanted = option if isinstance(option, list) else [option]
        numeric = [name for item in wanted for name in table.matching(item)] or numeric
    labels = [table.sample(name)[0] for name, kind in table.kinds.items() if kind == "text"]
    if _is_price_table(table, numeric):
        return "prices"
    weather = weather_headers(table, numeric)
    loads = [name for name in numeric if name not in weather and is_load(table, name)]
    # A grid's carbon intensity may stand beside its demand, and a meter's readings beside their emissions.
    if "carbon" in table.options.columns or (carbon_columns(table, numeric) and not loads):
        return "prices"
    if loads:
        return "load"
    if weather:
        return "weather"
    if any(table.says(name, SIGNAL) for name in numeric):
        return "regulation"

    unit_text = table.options.unit or " ".join([table.preamble, *labels])
    file_name = table.path.name.lower()
    if find_unit(unit_text, "currency") or any(word in file_name for word in ("price", "preis", "tarif")):
        return "prices"
    if find_unit(f"{unit_text} {table.path.name}", "energy") or "load" in file_name or len(numeric) > 20:
        return "load"
    return None


def _is_price_table(table: Table, numeric: list[str]) -> bool:
    """Return whether a header or a row's label names a price. A consumer's usage with its cost beside it is load."""
    publisher = publisher_of(table)
    if publisher.price_unit and not publisher.load_unit:
        return True
    if any(is_price(table, name) for name in numeric):
        has_usage = any(table.says(name, "consum|usage|import") and is_load(table, name) for name in numeric)
        if publisher.name or not has_usage:
            return True
    return labelled_as_price(table) and not any(table.says(name, LOAD) for name in numeric)


def _is_session_log(table: Table, numeric: list[str]) -> bool:
    """Return whether the rows are charging sessions.

    Meter data also has starts, ends and energy, but its rows are all equally long.
    """
    if any(table.says(name, CHARGING_LOG) for name in table.cells):
        return True
    moments = [moment for moment in find_moments(table, numeric_clocks=True) if not moment.date_only]
    has_energy = any(table.says(name, ENERGY) and not table.says(name, MONEY) for name in numeric)
    if not moments or not (has_energy or reading_pair(table, numeric)):
        return False
    head = replace(table.take(np.arange(min(len(table), _SAMPLED_ROWS))), notes=[])
    for name in table.cells:
        is_duration = table.says(name, DURATION) and not find_unit(name, "energy")
        if is_duration and len(set(head.sample(name))) > min(2, len(head) - 1):
            return True
    start, *others = moments
    if not others:
        return False
    ends = [moment for moment in others if moment.side != start.side] or others
    return not _are_meter_intervals(head, start, ends[0])


def _are_meter_intervals(table: Table, start: Moment, end: Moment) -> bool:
    """Return whether at least 60% of the rows have one length, of at most an hour."""
    start_times = start.parse(table).readings["dmy"]
    spans = end.parse(table).readings["dmy"] - start_times
    # Without whole days, it does not matter whether the day or the month comes first.
    spans = spans[~np.isnat(spans)] % np.timedelta64(1, "D")
    if not len(spans):
        return False
    lengths, counts = np.unique(spans, return_counts=True)
    return bool(counts.max() >= 0.6 * len(spans) and lengths[counts.argmax()] <= np.timedelta64(1, "h"))
