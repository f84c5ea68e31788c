"""Reads Green Button XML (NAESB ESPI): an Atom feed of usage points, their reading types and blocks of readings."""

from collections import Counter, defaultdict
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ....errors import DataError
from ....notes import WarningNote
from ..options import TableOptions
from ..raw import RawTable
from ..units import Unit, find_unit
from .espi_feed import Entry, Feed, read_feed
from .intervals import OverlapError, Readings, joined
from .meters import MeterChannel, chosen_channels, in_kw, overriding_unit, raw_from_channels, some_of

_FORM = "Green Button XML"
_UNITS = {"72": "Wh", "38": "W"}
_OTHER_UNITS = {"73": "varh", "63": "var", "71": "VAh", "61": "VA", "29": "V", "5": "A", "169": "therm", "119": "ft³"}
_ELECTRICITY = {"service": ("", "0"), "commodity": ("", "0", "1", "2")}
_DIRECTIONS = {"": "delivered", "0": "delivered", "1": "delivered", "19": "received", "4": "net"}
_REGISTERS = ("1", "2", "3", "9")
"""The kinds of accumulation in which a value is the meter's running total."""


class _Candidate(NamedTuple):
    """A channel, with what decides between several that measure the same flow."""

    channel: MeterChannel
    direction: str
    rank: tuple[bool, float, bool]
    """Lower is better: energy before power, then the shortest intervals, then differences before running totals."""


def is_green_button(root: str, text: bytes) -> bool:
    """Return whether a document with this outermost element holds ESPI's resources."""
    is_espi = b"naesb.org/espi" in text or b"IntervalReading" in text
    return root in ("feed", "entry", "IntervalBlock") and is_espi


def raw_from_green_button(text: bytes, options: TableOptions, key: str) -> RawTable:
    """Return the net load of each usage point that takes electricity."""
    feed = read_feed(text)
    notes: list[str] = []
    candidates, unused = _candidates(feed, notes, options, key)
    if not candidates:
        others = f", only {some_of(unused)}" if unused else ""
        raise DataError(f"this is {_FORM}, but it holds no interval readings of electricity in Wh or W{others}.")
    channels = [candidate.channel for candidate in candidates]
    chosen = chosen_channels(channels, options, key)
    if chosen is None:
        by_meter = defaultdict(list)
        for candidate in candidates:
            by_meter[candidate.channel.meter].append(candidate)
        chosen = [channel for own in by_meter.values() for channel in _billed_channels(own, unused, key)]
    if unused:
        notes.append(f"Readings that are no part of the load: {some_of(unused)} ({key}.sheet).")
    if feed.flagged:
        notes.append(f"Readings whose quality is not marked as valid were kept: {feed.flagged:,}.")
    return raw_from_channels(chosen, _FORM, notes, options, key)


def _candidates(feed: Feed, notes: list[str], options: TableOptions, key: str) -> tuple[list[_Candidate], list[str]]:
    """Return a channel for each usage point's reading type that is electricity, and the labels of the others."""
    names = _meter_names(feed.points)
    given_unit = overriding_unit(options, key)
    candidates = []
    unused = []
    uses: Counter[tuple[str, str]] = Counter()
    for (point, reading_type), blocks in feed.blocks_by_channel().items():
        meter = names.get(point, "meter")
        facts = defaultdict(str, (point.facts if point else {}) | (reading_type.facts if reading_type else {}))
        unit = find_unit(_UNITS.get(facts["uom"], ""), "energy")
        direction = _DIRECTIONS.get(facts["flowDirection"])
        if any(facts[name] not in codes for name, codes in _ELECTRICITY.items()):
            unused.append(f"{meter} (not electricity)")
        elif unit is None and facts["uom"]:
            unused.append(f"{meter} ({_OTHER_UNITS.get(facts['uom'], 'uom ' + facts['uom'])})")
        elif direction is None:
            unused.append(f"{meter} (flowDirection {facts['flowDirection']})")
        else:
            unit = given_unit or unit
            if unit is None:
                raise DataError(f"this is {_FORM}, but no ReadingType gives its unit. Set {key}.unit, such as Wh.")
            uses[meter, direction] += 1
            name = direction if uses[meter, direction] == 1 else f"{direction}_{uses[meter, direction]}"
            run = _values(blocks, facts, f"{meter} {name}", notes, scaled=given_unit is None)
            run, is_register = _differenced(run, facts, unit, options)
            if is_register:
                notes.append(f"{meter} {name} is a meter's running total ({key}.cumulative).")
            exports = direction == "received"
            run = in_kw(run._replace(values=-np.abs(run.values)) if exports else run, unit)
            channel = MeterChannel(meter=meter, name=name, run=run, exports=exports)
            rank = (unit.measure != "energy", run.step_seconds, is_register)
            candidates.append(_Candidate(channel=channel, direction=direction, rank=rank))
    return candidates, unused


def _meter_names(points: list[Entry]) -> dict[Entry | None, str]:
    """Name each usage point by its title, and by its number where that is empty or not its alone."""
    titles = Counter(point.title for point in points)
    return {
        point: point.title if point.title and titles[point.title] == 1 else f"{point.title or 'meter'} {number}"
        for number, point in enumerate(points, 1)
    }


def _values(blocks: list[Readings], facts: dict[str, str], label: str, notes: list[str], scaled: bool) -> Readings:
    """Return a channel's readings in order, in its unit of measure."""
    try:
        power_of_ten = int(facts["powerOfTenMultiplier"] or 0) if scaled else 0
        usual_seconds = int(facts["intervalLength"] or 0)
        if abs(power_of_ten) > 12 or not 0 <= usual_seconds < 1e9:
            raise ValueError
    except ValueError:
        raise DataError(f"this is {_FORM}, but the ReadingType of {label} has a number that cannot be read.") from None
    start, end, values = (np.concatenate(each) for each in zip(*blocks, strict=True))
    # A reading of a register at an instant has no duration.
    end = np.where(end > start, end, start + (0 if facts["accumulationBehaviour"] in _REGISTERS else usual_seconds))
    run = Readings(start=start, end=end, values=values * 10.0**power_of_ten)
    run = _with_repeated_hours_mended(run, label, notes)
    return joined([run], f"{_FORM}: {label}")


def _with_repeated_hours_mended(run: Readings, label: str, notes: list[str]) -> Readings:
    """Return the run with a few intervals that start together and differ as missing, which clock changes leave."""
    run = run.take(np.argsort(run.start, kind="stable"))
    same = (run.start[1:] == run.start[:-1]) & (run.end[1:] == run.end[:-1]) & (run.values[1:] != run.values[:-1])
    if not same.any() or same.sum() > 0.01 * len(same):
        return run
    notes.append(
        WarningNote(f"Intervals of {label} that have two different readings count as missing: {same.sum():,}.")
    )
    return run._replace(values=np.where(np.isin(run.start, run.start[1:][same]), np.nan, run.values))


def _differenced(run: Readings, facts: dict[str, str], unit: Unit, options: TableOptions) -> tuple[Readings, bool]:
    """Return the energy of each interval, and whether the run was a running total.

    Some utilities declare a register and send differences, so the values must also rise.
    """
    rises = np.diff(run.values)
    is_register = options.cumulative
    if is_register is None:
        declared = facts["accumulationBehaviour"] in _REGISTERS and unit.measure == "energy"
        is_register = declared and len(rises) > 0 and bool(np.sum(rises < 0) <= 0.02 * len(rises))
    if is_register and len(rises):
        return Readings(start=run.end[:-1], end=run.end[1:], values=np.where(rises < 0, np.nan, rises)), True
    if (run.end <= run.start).any():
        raise DataError(f"this is {_FORM}, but a reading has no duration, and its ReadingType no intervalLength.")
    return run, False


def _billed_channels(candidates: list[_Candidate], unused: list[str], key: str) -> list[MeterChannel]:
    """Return the channels that add up to one usage point's load, and add the labels of the others to `unused`."""
    by_direction = defaultdict(list)
    for candidate in sorted(candidates, key=lambda candidate: candidate.rank):
        by_direction[candidate.direction].append(candidate)
    net = by_direction.get("net")
    delivered = by_direction.get("delivered")
    takes_net = net is not None and (delivered is None or net[0].rank <= delivered[0].rank)
    channels = []
    for direction, own in by_direction.items():
        if (direction == "net") == takes_net:
            channels.append(_best_view(own, unused, key))
        else:
            unused += [candidate.channel.label for candidate in own]
    return channels


def _best_view(ranked: list[_Candidate], unused: list[str], key: str) -> MeterChannel:
    """Return one flow from its best channel. A worse one, such as daily totals, only fills the time that it lacks."""
    best = ranked[0]
    runs: list[Readings] = []
    for rank, group in groupby(ranked, key=lambda candidate: candidate.rank):
        taken = runs[:1]
        for candidate in group:
            run = _outside(candidate.channel.run, taken[0]) if taken else candidate.channel.run
            # A demand in W is usually a peak, which must not stand in for missing energy.
            if len(run.start) and rank[0] == best.rank[0]:
                runs.append(run)
            else:
                unused.append(candidate.channel.label)
        try:
            runs = [joined(runs, best.channel.meter)]
        except OverlapError as error:
            raise DataError(
                f"this is {_FORM}, and {error} Choose one channel with {key}.sheet, or join with + those that add up: "
                f"{some_of([candidate.channel.label for candidate in ranked])}."
            ) from None
    return best.channel._replace(run=runs[0])


def _outside(run: Readings, other: Readings) -> Readings:
    """Return the intervals of a run that overlap none of the other's."""
    return run.take(np.searchsorted(other.end, run.start, "right") >= np.searchsorted(other.start, run.end))
