"""One series' rows as intervals in UTC: clock changes, repeats, and how long each row lasts."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ....arrays import Bools, Floats, Ints
from ..table import Table
from .axis import Axis
from .stamps import DAY, HOUR, Times
from .zones import clocks, standard_time, to_utc, zone_name

_MINUTE, _NONE = np.timedelta64(60_000_000, "us"), np.timedelta64(0, "us")
_RUN = 6
"""So many equal steps in a row are a resolution; fewer are gaps."""


@dataclass(frozen=True)
class Intervals:
    start: Times
    end: Times
    row: Ints
    shared: Bools
    """Where one row serves both passes of the repeated hour."""
    timezone: str


@dataclass(frozen=True)
class _Reading:
    """The rows in UTC on one clock."""

    utc: Times
    other_pass: Times
    skipped: Bools
    zone: dt.tzinfo | None


def find_intervals(table: Table, axis: Axis, values: Floats, readings: bool = False) -> Intervals:
    """`values` are [column, row]. With `readings` a row is an instant, which is taken to hold until the next."""
    step = _usual_step(table, axis)
    side = axis.side or ("start" if readings else _side_from_span(table, axis.wall, step))
    has_value = np.any(np.nan_to_num(values) != 0, axis=0)
    # Publishers stamp the interval that ends as the clock changes with either the old time or the new.
    shifts = [_NONE, step] if side == "end" and step <= HOUR else [_NONE]
    zones = clocks(table, axis.label, axis.timezone) or [None]
    tried = [_read(table, axis, zone, shift) for zone in zones for shift in shifts]
    best = min(tried, key=lambda reading: _misfits(reading, has_value, step)) if len(tried) > 1 else tried[0]
    if len(zones) > 1 and best.zone:
        table.note(f"The header's clock was taken as {zone_name(best.zone)} ({table.key}.stamp_timezone).")
    _check_skipped(table, axis, best, has_value)
    row = _without_repeats(table, axis, best.utc, np.flatnonzero(~best.skipped), values)
    stamp = best.utc[row]
    once = (best.other_pass[row] != stamp) & ~np.isin(best.other_pass[row], stamp)
    once &= (best.other_pass[row] > stamp[0]) & (best.other_pass[row] < stamp[-1]) & (step <= HOUR)
    stamp, row = np.concatenate([stamp, best.other_pass[row[once]]]), np.concatenate([row, row[once]])
    order = np.argsort(stamp, kind="stable")
    stamp, row, shared = stamp[order], row[order], np.concatenate([once, once[once]])[order]
    if side == "end":
        table.note(f"Stamps name the end of each interval ({table.key}.stamps).")
        start, end = stamp - _lengths(table, np.diff(stamp)[::-1], step)[::-1], stamp
    elif axis.end_wall is None:
        start, end = stamp, stamp + _lengths(table, np.diff(stamp), step)
    else:
        start, end = stamp, _stated_ends(table, axis, best.zone, stamp, row, step)
    if (gaps := start[1:] > end[:-1]).any():
        hours = np.sum(start[1:] - end[:-1]) / HOUR
        table.note(
            f"Gaps between rows: {gaps.sum():,}, {hours:,.4g} hours in all, the first after "
            f"{table.at(int(row[gaps.argmax()]))}."
        )
    return Intervals(start, end, row, shared, zone_name(best.zone) if best.zone else "UTC")


def _usual_step(table: Table, axis: Axis) -> np.timedelta64:
    if (minutes := table.options.interval_minutes) is not None:
        if not 0 < minutes < 1e6:
            raise table.error(f"{table.key}.interval_minutes must be above zero.")
        return np.timedelta64(round(minutes * 60e6), "us")
    steps = np.diff(np.unique(axis.wall))
    if axis.period is not None:
        return axis.period
    if axis.end_wall is not None and np.any(axis.end_wall > axis.wall):
        steps = (axis.end_wall - axis.wall)[axis.end_wall > axis.wall]
    if not len(steps):
        raise table.error(f"one stamp does not show how long its value holds. Set {table.key}.interval_minutes.")
    return np.sort(steps)[(len(steps) - 1) // 2]


def _side_from_span(table: Table, wall: Times, step: np.timedelta64) -> str:
    """Whole days that run from 00:30 to 00:00 are stamped at their ends."""
    first, last = wall.min(), wall.max()
    if step < DAY and last == last.astype("M8[D]") and first - step == first.astype("M8[D]"):
        table.note("The first stamp is one step after midnight and the last is at midnight, which is how ends look.")
        return "end"
    return "start"


def _read(table: Table, axis: Axis, zone: dt.tzinfo | None, shift: np.timedelta64) -> _Reading:
    instant = to_utc(table, axis.stamps, axis.wall - shift, zone)
    utc, other, skipped = instant.early.copy(), instant.late.copy(), instant.skipped
    rows = np.flatnonzero(instant.repeated)
    steps = np.diff(axis.wall)
    rows = rows[::-1] if np.sum(steps < _NONE) > np.sum(steps > _NONE) else rows  # newest first
    second = rows[pd.Series(axis.wall[rows]).duplicated().to_numpy()]
    utc[second], other[second] = other[second], utc[second]
    if axis.period is not None and axis.day is not None:
        # On a day of 23 or 25 hours, periods that run on without a jump count elapsed time, not the clock.
        midnight, next_midnight = (to_utc(table, axis.stamps, day, zone).early for day in (axis.day, axis.day + DAY))
        elapsed = axis.wall - axis.day
        last = pd.Series(elapsed).groupby(axis.day).transform("max").to_numpy() + axis.period
        counted = last == next_midnight - midnight
        utc, other = (np.where(counted, midnight + elapsed, times) for times in (utc, other))
        skipped = skipped & ~counted
    return _Reading(utc + shift, other + shift, skipped, zone)


def _misfits(reading: _Reading, has_value: Bools, step: np.timedelta64) -> int:
    steps = np.diff(np.sort(reading.utc[~reading.skipped]))
    return int(np.sum(reading.skipped & has_value) + np.sum(steps != step))


def _check_skipped(table: Table, axis: Axis, reading: _Reading, has_value: Bools) -> None:
    real = reading.skipped & has_value
    if reading.skipped.all() or (real.any() and not table.options.drop_skipped_hour):
        real = real if real.any() else reading.skipped
        zone = reading.zone or dt.UTC
        winter = standard_time(zone, axis.wall[real][0].item().year)
        raise table.error(
            f"{table.at(real, axis.stamps.name)} has a value at a time that the clock of {zone_name(zone)} skips. If "
            f"the "
            f"file keeps winter time all year, set {table.key}.stamp_timezone={winter} (or UTC, if it is in that); "
            f"if the value is filler, set {table.key}.drop_skipped_hour=true."
        )
    if reading.skipped.any():
        table.note(
            f"Filler rows in the hour that the clock skips were left out: {reading.skipped.sum():,}, "
            f"first {table.at(reading.skipped)}."
        )


def _without_repeats(table: Table, axis: Axis, utc: Times, row: Ints, values: Floats) -> Ints:
    """The rows in order of time. Of those with one stamp, the fullest stands if the others agree with it."""
    row = row[np.lexsort((np.isnan(values[:, row]).sum(axis=0), utc[row]))]
    new = np.concatenate([[True], utc[row][1:] != utc[row][:-1]])
    if new.all():
        return row
    again, first = row[~new], row[new][np.cumsum(new) - 1][~new]
    differ = np.any((values[:, again] != values[:, first]) & ~np.isnan(values[:, again]), axis=0)
    if differ.any():
        one, other = int(first[differ][0]), int(again[differ][0])
        raise table.error(
            f"{table.at(one, axis.stamps.name)} and {table.at(other)} give different values for the same time. If the "
            f"clock went back then, set {table.key}.stamp_timezone to its zone; if the file holds several series, "
            f"keep one with {table.key}.where; if the time of day is in another column, set {table.key}.columns.time."
        )
    table.note(f"Rows that repeat another were left out: {len(again):,}, first {table.at(int(again.min()))}.")
    return row[new]


def _lengths(table: Table, steps: Times, usual: np.timedelta64) -> Times:
    """How long each row lasts, given the steps to the next. The resolution may change within a file."""
    if table.options.interval_minutes is not None or not len(steps):
        return np.append(np.minimum(steps, usual), usual)
    run = np.cumsum(np.concatenate([[True], steps[1:] != steps[:-1]]))
    resolution = (
        pd.Series(steps)
        .where(np.bincount(run)[run] >= _RUN)
        .ffill()
        .bfill()
        .fillna(pd.Timedelta(usual))
        .to_numpy("m8[us]")
    )
    return np.append(np.where(steps < 1.5 * resolution, steps, resolution), resolution[-1])


def _stated_ends(
    table: Table, axis: Axis, zone: dt.tzinfo | None, start: Times, row: Ints, step: np.timedelta64
) -> Times:
    assert axis.end_stamps is not None and axis.end_wall is not None
    stated = to_utc(table, axis.end_stamps, axis.end_wall, zone or dt.UTC if any(axis.stamps.zones) else zone)
    near_change = (stated.repeated | stated.skipped | to_utc(table, axis.stamps, axis.wall, zone).repeated)[row]
    if any(axis.stamps.zones) and not any(axis.end_stamps.zones):
        end = start + (axis.end_wall - axis.wall)[row]
    else:
        end = np.where(near_change, start + step, stated.early[row])
    following = np.append(start[1:], start[-1] + 100 * 366 * DAY)
    wrong = ~(end > start) | (end > following)
    if (odd := wrong & ~near_change).any():
        table.note(
            "Ends that are missing, before their start or after the next start were set from the other rows: "
            f"{odd.sum():,}, first {table.at(int(row[odd.argmax()]))}."
        )
    end = np.minimum(np.where(end > start, end, start + step), following)
    # An end such as 00:59 or 00:59:59 includes its last minute or second.
    whole = start + -((start - end) // (5 * _MINUTE)) * 5 * _MINUTE
    inclusive = (whole - end <= _MINUTE) & (whole <= following)
    return np.where(inclusive, whole, end)
