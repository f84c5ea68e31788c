"""What a network is told about one slot of one profile, given only the load measured before the forecast's origin.

Load enters relative to the mean and spread of the four weeks before the origin, so one network serves profiles of
any size. NaN marks an unknown input; the model puts its training mean there.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints
from .record import DAY, MEMORY_DAYS, Record, Singles

_CHUNK = 8192


@dataclass(frozen=True)
class Cases:
    """One entry a forecast value: that of `slot` in `column`, from the slots before `origin`."""

    column: Ints
    origin: Ints
    slot: Ints

    def __len__(self) -> int:
        return len(self.slot)

    def __getitem__(self, which: slice | np.ndarray) -> "Cases":
        return Cases(self.column[which], self.origin[which], self.slot[which])


@dataclass(frozen=True)
class Inputs:
    """One row a case. A network's output y stands for `base_kw + scale_kw * y`."""

    values: Singles
    base_kw: Floats
    scale_kw: Floats


class _Running:
    """Means of [row, slot] profiles over any run of slots, skipping gaps."""

    def __init__(self, values: Floats) -> None:
        known = ~np.isnan(values)
        self._sum = np.pad(np.where(known, values, 0).cumsum(axis=1), ((0, 0), (1, 0)))
        self._count = np.pad(known.cumsum(axis=1, dtype=np.int32), ((0, 0), (1, 0)))

    def mean(self, row: Ints | int, stop: Ints, slots: int) -> Floats:
        first, stop = (np.clip(edge, 0, self._sum.shape[1] - 1) for edge in (stop - slots, stop))
        return _ratio(self._sum[row, stop] - self._sum[row, first], self._count[row, stop] - self._count[row, first])


class Features:
    """Builds inputs from a record. `seasonal` adds the time of year, which misleads with under a year to learn from."""

    def __init__(self, record: Record, kind: str, seasonal: bool) -> None:
        self._record, self._kind, self._seasonal = record, kind, seasonal
        self._load = _Running(record.load_kw)
        self._square = _Running(record.load_kw**2)
        self._day_off = record.calendar.day_off

    def chunks(self, cases: Cases) -> Iterator[Inputs]:
        """In pieces that stay in the processor's cache, however many profiles there are."""
        for first in range(0, len(cases), _CHUNK):
            yield self._inputs(cases[first : first + _CHUNK])

    def __call__(self, cases: Cases) -> Inputs:
        parts = [(part.values, part.base_kw, part.scale_kw) for part in self.chunks(cases)]
        return Inputs(*map(np.concatenate, zip(*parts, strict=True)))

    def _inputs(self, cases: Cases) -> Inputs:
        memory = MEMORY_DAYS * self._record.per_day
        level = self._load.mean(cases.column, cases.origin, memory)
        variance = self._square.mean(cases.column, cases.origin, memory) - level**2
        # The floor keeps a flat profile's rounding errors from being magnified into inputs.
        scale = np.maximum(np.sqrt(np.maximum(variance, 0)), 1e-3 * np.abs(level) + 1e-9)

        days = self._same_time(cases)
        past = ((_at(self._record.load_kw, cases.column, days) - level) / scale).astype(np.float32)
        usual = np.nan_to_num(_mean(past))
        recent = _or(_mean(past[:7]), usual)
        whole = _or(past, recent)
        # The last day known that is a whole number of weeks before the slot.
        first_week = (-self._days_back(cases)) % 7
        weeks = np.take_along_axis(whole, first_week + 7 * np.arange(4)[:, None], axis=0)
        if self._kind == "thesis":
            weather = [values[cases.slot] for values in self._record.weather.values()]
            rows, base = [*weather, *whole[:3], weeks[0], *self._identifiers[:, cases.slot]], level
        else:
            anchor = (recent + usual) / 2
            alike = self._day_off[days.clip(0)] == self._day_off[cases.slot]
            ranked = np.sort(whole[:14], axis=0)
            shapes = [
                *whole[:3],
                weeks[0],
                weeks.mean(axis=0),
                recent,
                _or(_mean(np.where(alike, past, np.nan)), usual),
                _or(_mean(np.where(alike, past, np.nan)[:10]), usual),
                *ranked[[0, 3, 7, 10, 13]],
            ]
            rows = [
                anchor,
                *(shape - anchor for shape in shapes),
                whole.std(axis=0),
                np.arcsinh(level / scale),
                *(shape - anchor for shape in self._neighbours(cases, days, level, scale)),
                *self._latest(cases, level, scale),
                self._day_off[days[0].clip(0)],
                *self._weather(cases, days, np.nan_to_num(past - usual)),
                *self._calendar[:, cases.slot],
            ]
            base = level + scale * anchor
        return Inputs(np.array(rows, dtype=np.float32).T, base, scale)

    def _days_back(self, cases: Cases) -> Ints:
        return (cases.slot - cases.origin) // self._record.per_day + 1

    def _same_time(self, cases: Cases) -> Ints:
        """[day, case]: the slot with the same clock time on each of the last days before the origin."""
        record = self._record
        days = cases.slot - (self._days_back(cases) + np.arange(MEMORY_DAYS)[:, None]) * record.per_day
        offset = record.calendar.offset_minutes // record.step_minutes
        by_clock = days + offset[cases.slot] - offset[days.clip(0)]
        return np.where(by_clock < cases.origin, by_clock, days)

    def _neighbours(self, cases: Cases, days: Ints, level: Floats, scale: Floats) -> Iterator[Floats]:
        """The load around the same time of day, which is less noisy than one slot's."""
        record, hour = self._record, self._record.slots(1)
        for stop, slots in ((0, hour), (1 + hour, hour), (1 + 2 * hour, 1 + 4 * hour)):
            around = self._load.mean(cases.column, np.minimum(days[:7] + stop, cases.origin), slots)
            yield (around[0] - level) / scale
            yield (_mean(around) - level) / scale
        # Solar panels and some timers ignore a clock change.
        by_sun = cases.slot - (self._days_back(cases) + np.arange(7)[:, None]) * record.per_day
        yield (_mean(_at(record.load_kw, cases.column, by_sun)) - level) / scale

    def _latest(self, cases: Cases, level: Floats, scale: Floats) -> Iterator[Floats]:
        """How the last hours differed from the same hours of the week before, and how long ago that will be."""
        record = self._record
        lead_hours = (cases.slot - cases.origin) * record.step_minutes / 60
        fading = [np.exp(-lead_hours / hours) for hours in (1.5, 4, 12, 48)]
        yield from fading
        stops = cases.origin - np.arange(8)[:, None] * record.per_day
        for hours, fade in zip((0, 2, 6, 24), fading, strict=True):
            means = self._load.mean(cases.column, stops, record.slots(hours))
            surprise = (means[0] - _mean(means[1:])) / scale
            yield surprise * fade
            if hours >= 6:
                yield surprise
        for days in (1, 3, 7):
            yield (self._load.mean(cases.column, cases.origin, days * record.per_day) - level) / scale

    def _weather(self, cases: Cases, days: Ints, swing: Singles) -> Iterator[Floats]:
        """The weather at the slot, and that under which the load inputs were measured."""
        record, days = self._record, days.clip(0)
        lead_hours = (cases.slot - cases.origin) * record.step_minutes / 60
        for now, around, heat in self._weather_tables:
            yield from around[:, cases.slot]
            then = now[days]
            usual = _mean(then)
            # This profile's own response at this time of day, by ridge regression over the last weeks.
            change = np.nan_to_num(then - usual)
            power = (change**2).sum(axis=0)
            gap = now[cases.slot] - usual
            yield _ratio((change * swing).sum(axis=0) * gap, 1.1 * power + gap**2)
            if heat is not None:
                yield from (then[0], _mean(then[:7]), usual, heat.mean(0, cases.origin, record.per_day))
                latest = heat.mean(0, cases.origin - np.arange(8)[:, None] * record.per_day, record.slots(2))
                yield (latest[0] - _mean(latest[1:])) * np.exp(-lead_hours / 4)

    @cached_property
    def _weather_tables(self) -> list[tuple[Singles, Singles, _Running | None]]:
        """Each column, its means around each slot and, if it is a temperature, over any other time.

        Buildings store heat for days. Slow means of other weather only help a network to learn days by heart.
        """
        record, tables, heat = self._record, [], {}
        if (celsius := record.weather.get("temperature_c")) is not None:
            heat = {"temperature_c": celsius, "cooling": (celsius - 22).clip(0), "heating": (16 - celsius).clip(0)}
        after = np.arange(len(record.edges) - 1) + 1
        for name, values in (record.weather | heat).items():
            running = _Running(values[None])
            around = [values, running.mean(0, after + record.slots(0.5), record.slots(0.5))]
            around += [running.mean(0, after + record.slots(2), record.slots(3))]
            spans = (1, 3, 8, 24, 72) if name in heat else (1, 3, 8)
            around += [running.mean(0, after, record.slots(hours)) for hours in spans]
            tables.append((values.astype("f4"), np.array(around, dtype="f4"), running if name in heat else None))
        return tables

    @cached_property
    def _calendar(self) -> Singles:
        record, calendar = self._record, self._record.calendar
        by_sun = np.divide(np.subtract(record.edges[:-1], record.edges[:-1].astype("M8[D]")), DAY)
        off = self._day_off
        rows = [
            *_waves(calendar.hour / 24, (1, 2, 3, 4, 6, 8)),
            *_waves(by_sun, (1,)),
            *(calendar.weekday == day for day in range(7)),
            calendar.holiday,
            off,
            *(off * wave for wave in _waves(calendar.hour / 24, (1, 2))),
        ]
        if self._seasonal:
            rows += _waves(calendar.day_of_year / 365.25, (1, 2))
            rows += [(calendar.day_of_year >= 358) | (calendar.day_of_year <= 6)]
        return np.array(rows, dtype=np.float32)

    @cached_property
    def _identifiers(self) -> Singles:
        """The season, week, day, hour and half hour of Table 7.1."""
        calendar = self._record.calendar
        rows = [calendar.weekday + 1, calendar.hour // 1 + 1, calendar.hour // 0.5 + 1]
        if self._seasonal:
            month = calendar.clock.to_numpy().astype("M8[M]").astype(int) % 12 + 1
            rows = [month % 12 // 3 + 1, np.minimum((calendar.day_of_year + 6) // 7, 52), *rows]
        return np.array(rows, dtype=np.float32)


def _waves(turns: Floats, harmonics: tuple[int, ...]) -> list[Floats]:
    return [wave(2 * np.pi * harmonic * turns) for harmonic in harmonics for wave in (np.sin, np.cos)]


def _at(values: Floats, row: Ints, slot: Ints) -> Floats:
    return np.where(slot >= 0, values[row, slot.clip(0)], np.nan)


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return top / np.where(bottom > 0, bottom, np.nan)


def _mean(values: np.ndarray) -> np.ndarray:
    """Over the first axis, skipping gaps; NaN, without a warning, where there is nothing else."""
    known = ~np.isnan(values)
    return _ratio(np.where(known, values, 0).sum(axis=0), known.sum(axis=0, dtype=values.dtype))


def _or(values: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values), otherwise, values)
