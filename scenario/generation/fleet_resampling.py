"""Chooses the rows of a log that stand for a date's sessions."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...arrays import Bools, Floats, Instants, Ints
from ..horizon import Horizon, to_clock
from ..readers.session_log import SessionLog
from .stays import arrival_times, day_starts, overlapping_dates, overlapping_stays, random_of

_FEWEST_SESSIONS = 5
"""A log with fewer says nothing about the days on which it has none."""


@dataclass(frozen=True, kw_only=True)
class Pool:
    """The rows that are drawn for one kind of day, and its sessions as a share of those of the busier kind."""

    rows: Ints
    share: float = 1.0

    def count(self, size: int) -> int:
        """Return the number of sessions on such a day, in a fleet of `size`."""
        return round(size * self.share)

    def draw(self, size: int, random: np.random.Generator) -> Ints:
        """Return a day's rows: whole passes through the pool, so that none comes twice before all have come once."""
        return self.rows[np.resize(random.permutation(len(self.rows)), self.count(size))]


@dataclass(frozen=True, kw_only=True)
class Week:
    """The pools of weekdays and of weekends. They are one and the same unless the two are kept apart."""

    weekday: Pool
    weekend: Pool

    @property
    def is_split(self) -> bool:
        """Whether weekdays and weekends are kept apart."""
        return self.weekday is not self.weekend

    def on(self, date: np.datetime64) -> Pool:
        """Return the pool of a date."""
        return self.weekend if is_weekend(np.array([date]))[0] else self.weekday


@dataclass(frozen=True, kw_only=True)
class Draw:
    """The rows that are drawn for a day, and those of them that belong to a horizon.

    Attributes:
        rows: The rows of the log.
        kept: The positions among them of the stays that belong to the horizon.
        arrival: The arrivals of those stays, in UTC.
        random: The day's generator, from which all else is drawn.
    """

    rows: Ints
    kept: Ints
    arrival: Instants
    random: np.random.Generator


def draws_by_date(
    horizon: Horizon, week: Week, arrival_hour: Floats, stay_hours: Floats, size: int, seed: int
) -> Iterator[Draw]:
    """Yield the draws of the start's date and of each other from which a stay overlaps the horizon.

    `arrival_hour` and `stay_hours` are by row of the log.
    """
    end_hour = arrival_hour + stay_hours
    for index, date in enumerate(overlapping_dates(horizon, arrival_hour.min(), end_hour.max())):
        random = random_of(seed, date)
        rows = week.on(date).draw(size, random)
        kept, arrival = overlapping_stays(horizon, date, arrival_hour[rows], stay_hours[rows])
        if len(kept) or index == 0:
            yield Draw(rows=rows, kept=kept, arrival=arrival, random=random)


def draws_by_day(
    horizon: Horizon, week: Week, arrival_hour: Floats, stay_hours: Floats, size: int, seed: int
) -> Iterator[Draw]:
    """Yield the draws of each 24 hours from the start, with every stay on the date that has most of it inside."""
    for day in day_starts(horizon):
        for pool in (week.weekday, week.weekend) if week.is_split else (week.weekday,):
            random = random_of(seed, day)
            rows = pool.draw(size, random)
            arrival = arrival_times(arrival_hour[rows], stay_hours[rows], day, horizon.timezone)
            kept = np.arange(len(rows))
            if week.is_split:
                # The 24 hours may begin on one kind of day and end on the other.
                kept = np.flatnonzero(is_weekend(to_clock(arrival, horizon.timezone)) == (pool is week.weekend))
            yield Draw(rows=rows, kept=kept, arrival=arrival[kept], random=random)


def week_of(log: SessionLog, timezone: str, split: bool, part: Ints | None = None) -> Week:
    """Return a log's pools, by the date of arrival in the zone. With `part`, only those rows are drawn.

    The number of sessions on each kind of day is always that of the whole log.
    """
    rows = np.arange(len(log)) if part is None else part
    dates = to_clock(log.arrival, timezone).astype("M8[D]")
    span = np.arange(dates.min(), dates.max() + 1)
    if not split or len(log) < _FEWEST_SESSIONS or not _shows_both_kinds(span):
        whole = Pool(rows=rows)
        return Week(weekday=whole, weekend=whole)

    on_weekend = is_weekend(dates)
    weekday_rate = np.sum(~on_weekend) / np.sum(~is_weekend(span))
    weekend_rate = np.sum(on_weekend) / np.sum(is_weekend(span))

    def pool(of_kind: Bools, rate: float) -> Pool:
        own = rows[of_kind[rows]]
        return Pool(rows=own if len(own) else rows, share=float(rate / max(weekday_rate, weekend_rate)))

    return Week(weekday=pool(~on_weekend, weekday_rate), weekend=pool(on_weekend, weekend_rate))


def is_weekend(times: np.ndarray) -> Bools:
    """Return which dates, or times on a local clock, are on a Saturday or a Sunday."""
    return ~np.is_busday(times.astype("M8[D]"))


def _shows_both_kinds(span: np.ndarray) -> bool:
    """Return whether a log's dates hold a weekday and a day of a weekend.

    It may have only a few hours of its first and last date, so each of these counts as half a day.
    """
    days = np.ones(len(span))
    days[[0, -1]] = 0.5
    weekend = is_weekend(span)
    return bool(min(days[weekend].sum(), days[~weekend].sum()) >= 1)
