"""From the channels of revenue meters to each meter's net load."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....errors import SettingError
from ....notes import WarningNote
from ..options import TableOptions
from ..raw import Declared, RawTable
from ..units import Unit, find_unit
from .intervals import Readings, common_edges, labelled_as, raw_from_runs, utc_text

_MOST_LISTED = 8


class MeterChannel(NamedTuple):
    """One stream of a meter's readings, as mean power in kW that is positive when it is consumed."""

    meter: str
    name: str
    """What the format calls it, such as `E1`."""
    run: Readings
    exports: bool = False

    @property
    def label(self) -> str:
        """What messages and the option `sheet` call it."""
        return f"{self.meter} {self.name}"


def overriding_unit(options: TableOptions, key: str) -> Unit | None:
    """Return the unit that the user gives the values in place of the file's own, if any."""
    if options.unit is None:
        return None
    unit = find_unit(options.unit, "energy")
    if unit is None:
        raise SettingError(f"{key}.unit is '{options.unit}', which is no known unit of energy.")
    return unit


def in_kw(run: Readings, unit: Unit) -> Readings:
    """Return a run of powers, or of energies in each interval, as mean power in kW."""
    hours = (run.end - run.start) / 3600 if unit.measure == "energy" else 1.0
    return run._replace(values=run.values * unit.scale / hours)


def chosen_channels(channels: Sequence[MeterChannel], options: TableOptions, key: str) -> list[MeterChannel] | None:
    """Return the channels that the option `sheet` names, as in `E1+E2`, or None if it is not set."""
    if options.sheet is None:
        return None
    labels = [channel.label for channel in channels]
    chosen = set()
    for wanted in options.sheet.split("+"):
        found = labelled_as(wanted, labels)
        if not found:
            raise SettingError(f"{key}.sheet asks for '{wanted}', but the channels are {some_of(labels)}.")
        chosen.update(found)
    return [channel for channel in channels if channel.label in chosen]


def raw_from_channels(
    channels: Sequence[MeterChannel], form: str, notes: list[str], options: TableOptions, key: str
) -> RawTable:
    """Return a table with a column for each meter, which is the sum of its channels."""
    by_meter = defaultdict(list)
    for channel in channels:
        by_meter[channel.meter].append(channel)
    partial: list[str] = []
    runs = {f"{meter} (kW)": _net_load(own, partial) for meter, own in by_meter.items()}
    if len(channels) > len(by_meter) or any(channel.exports for channel in channels):
        signed = [f"{'-' if channel.exports else '+'}{channel.label}" for channel in channels]
        notes.append(f"Each meter's load is its imports less its exports: {some_of(signed)} ({key}.sheet).")
    if partial:
        text = "Channels that begin late or end early count as zero outside their span"
        notes.append(WarningNote(f"{text}: {some_of(partial)}."))
    return raw_from_runs(runs, form, Declared(kind="load", options={}), notes, options, key)


def _net_load(channels: list[MeterChannel], partial: list[str]) -> Readings:
    """Add up one meter's channels, and list in `partial` those that cover only a part of its time.

    A channel may be added or removed, as when PV is installed. A gap within one leaves the meter without a value.
    """
    edges = common_edges([channel.run for channel in channels])
    start = edges[:-1]
    spans = [(start >= channel.run.start[0]) & (start < channel.run.end[-1]) for channel in channels]
    importing = [span for span, channel in zip(spans, channels, strict=True) if not channel.exports]
    metered = np.any(importing or spans, axis=0)
    total_kw = np.where(metered, 0.0, np.nan)
    for channel, span in zip(channels, spans, strict=True):
        total_kw += np.where(span, channel.run.between(edges), 0.0)
        if (metered & ~span).any():
            partial.append(f"{channel.label} ({utc_text(channel.run.start[0])} to {utc_text(channel.run.end[-1])})")
    return Readings(start=start, end=edges[1:], values=total_kw)


def some_of(labels: Sequence[str]) -> str:
    """List the first few labels for a message, and count the rest."""
    text = ", ".join(labels[:_MOST_LISTED])
    return f"{text} and {len(labels) - _MOST_LISTED:,} more" if len(labels) > _MOST_LISTED else text
