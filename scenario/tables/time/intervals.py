"""Turns the rows of one series into intervals in UTC: clock changes, repeats, and how long each row lasts."""

import datetime as dt
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ....arrays import Bools, Floats, Ints
from ..table import Table
from .axis import Axis
from .stamps import DAY, HOUR, Times
from .zone_names import standard_time, zone_name
from .zones import clocks, to_utc

_ZERO = np.timedelta64(0, "us")
_MINUTE = np.timedelta64(60_000_000, "us")
_CENTURY = 100 * 366 * DAY
_STEPS_OF_A_RESOLUTION = 6
"""So many equal steps in a row are a resolution; fewer are gaps."""


@dataclass(frozen=True)
class Intervals:
    """The intervals of a series in UTC, in order of time."""

    start: Times
    end: Times
    row: Ints
    """The row of the table that holds each interval's values."""
    shared: Bools
    """Which intervals share their row with the other pass of the repeated hour."""
    timezone: str
    """The zone that bare stamps were read in."""


@dataclass(frozen=True)
class _UtcRows:
    """The rows' times in UTC, if their bare stamps are in `zone`."""

    utc: Times
    other_pass: Times
    """The time of the repeated hour's other pass, for a row in that hour. For other rows it equals `utc`."""
    skipped: Bools
    zone: dt.tzinfo | None


class _OrderedStamps(NamedTuple):
    """The stamp of each interval in UTC, in order of time, with `row` and `shared` as in `Intervals`."""

    utc: Times
    row: Ints
    shared: Bools


def find_intervals(table: Table, axis: Axis, values: Floats, readings: bool = False) -> Intervals:
    """Return the intervals over which the rows hold. `values` are [column, row].

    With `readings` a row is an instant, which is taken to hold until the next.
    """
    step = _usual_step(table, axis)
    side = axis.side
    if side is None:
        side = "start" if readings else _side_from_span(table, axis.wall, step)
    has_value = np.any(np.nan_to_num(values) != 0, axis=0)
    times = _best_utc_rows(table, axis, side, step, has_value)
    _check_skipped(table, axis, times, has_value)
    rows = _without_repeats(table, axis, times.utc, np.flatnonzero(~times.skipped), values)
    stamps = _with_both_passes(times, rows, step)
    if side == "end":
        table.note(f"Stamps name the end of each interval ({table.key}.stamps).")
        end = stamps.utc
        # A row lasts from the stamp before it, so the steps are taken backwards.
        start = end - _lengths(table, np.diff(end)[::-1], step)[::-1]
    elif axis.end_wall is None:
        start = stamps.utc
        end = start + _lengths(table, np.diff(start), step)
    else:
        start = stamps.utc
        end = _stated_ends(table, axis, times.zone, stamps, step)
    gaps = start[1:] > end[:-1]
    if gaps.any():
        hours = np.sum(start[1:] - end[:-1]) / HOUR
        table.warn(
            f"Gaps between rows: {gaps.sum():,}, {hours:,.4g} hours in all, the first after "
            f"{table.at(int(stamps.row[gaps.argmax()]))}."
        )
    timezone = zone_name(times.zone) if times.zone else "UTC"
    return Intervals(start=start, end=end, row=stamps.row, shared=stamps.shared, timezone=timezone)


def stray_rows(table: Table, wall: Times, values: Floats, are_amounts: bool) -> Bools:
    """Return the few rows that stand between the steps of a regular series and add nothing to it, and note them.

    Such a row has no value or, where `values` [column, row] are amounts, only zeros.
    """
    stray = ~np.any(np.nan_to_num(values) != 0 if are_amounts else np.isfinite(values), axis=0)
    if table.first_rules or not stray.any() or stray.all():
        return np.zeros(len(wall), bool)
    stamps = np.unique(wall[~stray])
    steps = np.diff(stamps)
    if len(steps) < 2 or steps.min() > HOUR:
        return np.zeros(len(wall), bool)
    stray &= (wall - stamps[0]) % np.gcd.reduce(np.append(steps, HOUR).astype(np.int64)).astype("m8[us]") != _ZERO
    if stray.sum() > 0.25 * len(wall):  # These are the steps of a finer series.
        return np.zeros(len(wall), bool)
    if stray.any():
        table.note(
            f"Rows with no value between the usual steps were left out: {stray.sum():,}, first {table.at(stray)}."
        )
    return stray


def _usual_step(table: Table, axis: Axis) -> np.timedelta64:
    """Return the length of a typical row's interval: the one that is given, or else the median."""
    minutes = table.options.interval_minutes
    if minutes is not None:
        if not 0 < minutes < 1e6:
            raise table.setting_error(f"{table.key}.interval_minutes must be above zero.")
        return np.timedelta64(round(minutes * 60e6), "us")
    if axis.period is not None:
        return axis.period
    if axis.end_wall is not None and np.any(axis.end_wall > axis.wall):
        steps = (axis.end_wall - axis.wall)[axis.end_wall > axis.wall]
    else:
        steps = np.diff(np.unique(axis.wall))
    if not len(steps):
        raise table.question(
            f"one stamp does not show how long its value holds. Set {table.key}.interval_minutes.", interval_minutes=60
        )
    return np.sort(steps)[(len(steps) - 1) // 2]


def _side_from_span(table: Table, wall: Times, step: np.timedelta64) -> str:
    """Return `end` for whole days that run from a time such as 00:30 to 00:00, and otherwise `start`."""
    first = wall.min()
    last = wall.max()
    if step < DAY and last == last.astype("M8[D]") and first - step == first.astype("M8[D]"):
        table.note("The first stamp is one step after midnight and the last is at midnight, which is how ends look.")
        return "end"
    return "start"


def _best_utc_rows(table: Table, axis: Axis, side: str, step: np.timedelta64, has_value: Bools) -> _UtcRows:
    """Convert the rows in each way that the file allows, and return the way that gives the most regular series."""
    shifts: list[np.timedelta64] = [_ZERO]
    if side == "end" and step <= HOUR:
        # Publishers stamp the interval that ends as the clock changes with either the old time or the new.
        shifts.append(step)
    zones = clocks(table, axis.label, axis.timezone) or [None]
    candidates = [_utc_rows(table, axis, zone, shift) for zone in zones for shift in shifts]
    if len(candidates) == 1:
        return candidates[0]
    best = min(candidates, key=lambda times: _irregularities(times, has_value, step))
    if len(zones) > 1 and best.zone:
        table.note(f"The header's clock was taken as {zone_name(best.zone)} ({table.key}.stamp_timezone).")
    return best


def _utc_rows(table: Table, axis: Axis, zone: dt.tzinfo | None, shift: np.timedelta64) -> _UtcRows:
    """Convert the rows to UTC, each with the offset that the zone had `shift` before its stamp."""
    instant = to_utc(table, axis.stamps, axis.wall - shift, zone)
    skipped = instant.skipped
    repeated_rows = np.flatnonzero(instant.repeated)
    steps = np.diff(axis.wall)
    is_newest_first = np.sum(steps < _ZERO) > np.sum(steps > _ZERO)
    if is_newest_first:
        repeated_rows = repeated_rows[::-1]
    second_pass = repeated_rows[pd.Series(axis.wall[repeated_rows]).duplicated().to_numpy()]
    utc = instant.early.copy()
    utc[second_pass] = instant.late[second_pass]
    other_pass = instant.late.copy()
    other_pass[second_pass] = instant.early[second_pass]
    if axis.period is not None and axis.day is not None:
        # On a day of 23 or 25 hours, periods that run on without a jump count elapsed time, not the clock.
        midnight = to_utc(table, axis.stamps, axis.day, zone).early
        next_midnight = to_utc(table, axis.stamps, axis.day + DAY, zone).early
        elapsed = axis.wall - axis.day
        numbered_length = pd.Series(elapsed).groupby(axis.day).transform("max").to_numpy() + axis.period
        counts_elapsed = numbered_length == next_midnight - midnight
        utc = np.where(counts_elapsed, midnight + elapsed, utc)
        other_pass = np.where(counts_elapsed, midnight + elapsed, other_pass)
        skipped = skipped & ~counts_elapsed
    return _UtcRows(utc=utc + shift, other_pass=other_pass + shift, skipped=skipped, zone=zone)


def _irregularities(times: _UtcRows, has_value: Bools, step: np.timedelta64) -> int:
    """Count the values in a skipped hour and the steps of an unusual length."""
    steps = np.diff(np.sort(times.utc[~times.skipped]))
    return int(np.sum(times.skipped & has_value) + np.sum(steps != step))


def _check_skipped(table: Table, axis: Axis, times: _UtcRows, has_value: Bools) -> None:
    """Refuse values in the hour that the clock skips, which show that the zone is wrong, and note mere filler."""
    with_value = times.skipped & has_value
    if times.skipped.all() or (with_value.any() and not table.options.drop_skipped_hour):
        offending = with_value if with_value.any() else times.skipped
        zone = times.zone or dt.UTC
        winter = standard_time(zone, axis.wall[offending][0].item().year)
        raise table.error(
            f"{table.at(offending, axis.stamps.name)} has a value at a time that the clock of {zone_name(zone)} skips. "
            f"If the file keeps winter time all year, set {table.key}.stamp_timezone={winter} (or UTC, if it is in "
            f"that); if the value is filler, set {table.key}.drop_skipped_hour=true."
        )
    if times.skipped.any():
        table.note(
            f"Filler rows in the hour that the clock skips were left out: {times.skipped.sum():,}, "
            f"first {table.at(times.skipped)}."
        )


def _without_repeats(table: Table, axis: Axis, utc: Times, rows: Ints, values: Floats) -> Ints:
    """Return the rows in order of time. Of those with one stamp, the fullest is kept if the others agree with it."""
    missing_counts = np.isnan(values[:, rows]).sum(axis=0)
    rows = rows[np.lexsort((missing_counts, utc[rows]))]
    is_new = np.concatenate([[True], utc[rows][1:] != utc[rows][:-1]])
    if is_new.all():
        return rows
    kept = rows[is_new]
    repeats = rows[~is_new]
    originals = kept[np.cumsum(is_new) - 1][~is_new]
    differs = np.any((values[:, repeats] != values[:, originals]) & ~np.isnan(values[:, repeats]), axis=0)
    if differs.any():
        original = int(originals[differs][0])
        repeat = int(repeats[differs][0])
        raise table.error(
            f"{table.at(original, axis.stamps.name)} and {table.at(repeat)} give different values for the same time. "
            f"If the clock went back then, set {table.key}.stamp_timezone to its zone; if the file holds several "
            f"series, keep one with {table.key}.where; if the time of day is in another column, set "
            f"{table.key}.columns.time."
        )
    table.note(f"Rows that repeat another were left out: {len(repeats):,}, first {table.at(int(repeats.min()))}.")
    return kept


def _with_both_passes(times: _UtcRows, rows: Ints, step: np.timedelta64) -> _OrderedStamps:
    """Return the stamps of rows that are in order of time. A lone row in the repeated hour serves both passes."""
    utc = times.utc[rows]
    other_pass = times.other_pass[rows]
    lacks_other_pass = (other_pass != utc) & ~np.isin(other_pass, utc)
    within_series = (other_pass > utc[0]) & (other_pass < utc[-1])
    shared = lacks_other_pass & within_series & (step <= HOUR)
    all_utc = np.concatenate([utc, other_pass[shared]])
    all_rows = np.concatenate([rows, rows[shared]])
    all_shared = np.concatenate([shared, shared[shared]])
    order = np.argsort(all_utc, kind="stable")
    return _OrderedStamps(utc=all_utc[order], row=all_rows[order], shared=all_shared[order])


def _lengths(table: Table, steps: Times, usual: np.timedelta64) -> Times:
    """Return how long each row lasts, given the steps to the next. The resolution may change within a file."""
    if table.options.interval_minutes is not None or not len(steps):
        return np.append(np.minimum(steps, usual), usual)
    run_of_step = np.cumsum(np.concatenate([[True], steps[1:] != steps[:-1]]))
    in_long_run = np.bincount(run_of_step)[run_of_step] >= _STEPS_OF_A_RESOLUTION
    # Any other step takes the resolution of the long run before it, or else of the one after it.
    resolution = pd.Series(steps).where(in_long_run).ffill().bfill().fillna(pd.Timedelta(usual)).to_numpy("m8[us]")
    return np.append(np.where(steps < 1.5 * resolution, steps, resolution), resolution[-1])


def _stated_ends(
    table: Table, axis: Axis, zone: dt.tzinfo | None, starts: _OrderedStamps, step: np.timedelta64
) -> Times:
    """Return the ends that the table states, in UTC, mended where they are missing or do not fit the starts."""
    assert axis.end_stamps is not None and axis.end_wall is not None
    start = starts.utc
    rows = starts.row
    starts_name_zones = any(axis.stamps.zones)
    end_zone = dt.UTC if zone is None and starts_name_zones else zone
    stated = to_utc(table, axis.end_stamps, axis.end_wall, end_zone)
    start_is_repeated = to_utc(table, axis.stamps, axis.wall, zone).repeated
    near_change = (stated.repeated | stated.skipped | start_is_repeated)[rows]
    if starts_name_zones and not any(axis.end_stamps.zones):
        end = start + (axis.end_wall - axis.wall)[rows]
    else:
        end = np.where(near_change, start + step, stated.early[rows])
    next_start = np.append(start[1:], start[-1] + _CENTURY)
    wrong = (~(end > start) | (end > next_start)) & ~near_change
    if wrong.any():
        table.warn(
            "Ends that are missing, before their start or after the next start were set from the other rows: "
            f"{wrong.sum():,}, first {table.at(int(rows[wrong.argmax()]))}."
        )
    end = np.minimum(np.where(end > start, end, start + step), next_start)
    # An end such as 00:59 or 00:59:59 includes its last minute or second.
    five_minutes = 5 * _MINUTE
    rounded_up = start - (start - end) // five_minutes * five_minutes
    is_inclusive = (rounded_up - end <= _MINUTE) & (rounded_up <= next_start)
    return np.where(is_inclusive, rounded_up, end)
