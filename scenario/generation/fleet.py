"""Builds the sessions of a horizon, from a pattern or from a log."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from ...arrays import Floats, Instants, Ints
from ...errors import InputError
from ..checks import check_choice, check_range, listed
from ..horizon import Horizon
from ..readers.session_log import SessionLog
from ..scenario import Aggregators
from ..sessions import Sessions
from .fleet_from_log import complete_cars
from .fleet_patterns import Cars, draw_cars
from .settings import FleetSettings
from .stays import HOUR, Fleet, cut, days_of, duration, join, place

_LOSSLESS = (
    "fleet.lossless_round_trip is on: discharging wins back what charging lost, as in no real battery, "
    "and fleet.discharge_efficiency has no effect."
)


@dataclass(frozen=True)
class FleetSource:
    """Gives the fleet of any horizon. A day's cars depend on the seed and the date, and not on the other days."""

    settings: FleetSettings
    aggregators: Aggregators
    size: int
    seed: int = 0
    log: SessionLog | None = None

    def on(self, horizon: Horizon) -> Fleet:
        if self.log is None:
            fleet = join([self._generated(day, horizon.timezone) for day in days_of(horizon)])
        elif self.settings.mode == "replay":
            fleet = self._replayed(self.log, horizon)
        else:
            fleet = self._resampled(self.log, horizon)
        fleet = cut(fleet, horizon)
        if self.settings.lossless_round_trip:
            fleet = replace(fleet, notes=(*fleet.notes, _LOSSLESS))
        if self.settings.unreachable == "refuse":
            _refuse_unreachable(fleet.sessions)
        return fleet

    def _random(self, day: np.datetime64) -> np.random.Generator:
        return np.random.default_rng([self.seed % 2**64, int(day.astype("M8[D]").astype(np.int64))])

    def _generated(self, day: np.datetime64, timezone: str) -> Fleet:
        random = self._random(day)
        cars = draw_cars(self.settings, self.size, random)
        return self._fleet(cars, place(cars.arrival_hour, cars.stay_hours, day, timezone), random)

    def _resampled(self, log: SessionLog, horizon: Horizon) -> Fleet:
        days = days_of(horizon)
        generators = [self._random(day) for day in days]
        # Whole passes through the log, so that no session comes twice before every one has come once.
        drawn = log.take(np.concatenate([np.resize(random.permutation(len(log)), self.size) for random in generators]))
        zone = log.timezone or horizon.timezone
        cars, notes = complete_cars(drawn, self.settings, zone)
        fleets = []
        for index, (day, random) in enumerate(zip(days, generators, strict=True)):
            part = np.arange(index * self.size, (index + 1) * self.size)
            today = Cars(**{field.name: getattr(cars, field.name)[part] for field in fields(Cars)})
            arrival = place(today.arrival_hour, today.stay_hours, day, horizon.timezone)
            fleets.append(self._fleet(today, arrival, random, drawn.take(part)))
        how = (
            f"{len(drawn):,} sessions are drawn from the {len(log):,} of {log.source}, by their time of day in {zone}"
            + ("." if log.timezone else " (fleet.timezone).")
        )
        return replace(join(fleets), notes=(how, *notes))

    def _replayed(self, log: SessionLog, horizon: Horizon) -> Fleet:
        start, end = horizon.edges[[0, -1]]
        within = log.take((log.departure > start) & (log.arrival < end))
        if not len(within):
            first, last = (pd.Timestamp(time, tz="UTC") for time in (log.arrival.min(), log.departure.max()))
            raise InputError(
                f"{log.source} has no session in the horizon. Its sessions run from "
                f"{first.tz_convert(horizon.timezone):%Y-%m-%d} to {last.tz_convert(horizon.timezone):%Y-%m-%d}. "
                "Choose another horizon.start, or fleet.mode=resample."
            )
        cars, notes = complete_cars(within, self.settings, horizon.timezone)
        fleet = self._fleet(cars, within.arrival, self._random(days_of(horizon)[0]), within)
        ids = within.row.astype(np.int64) if within.session_id is None else within.session_id
        sessions = replace(fleet.sessions, session_id=ids)
        if self.settings.departure == "actual":
            sessions = replace(sessions, departure=within.departure)
        how = f"{len(within):,} of the {len(log):,} sessions of {log.source} fall in the horizon and are replayed."
        if self.settings.size is not None:
            notes.append("fleet.size has no effect with fleet.mode=replay.")
        return Fleet(sessions, within.departure, (how, *notes))

    def _fleet(
        self, cars: Cars, arrival: Instants, random: np.random.Generator, log: SessionLog | None = None
    ) -> Fleet:
        settings, size = self.settings, len(arrival)
        second = np.timedelta64(1, "s")
        group, rank = self._groups(size, random, log), random.permutation(size)
        # Sellers are the first of those that can discharge.
        sells = rank < round(settings.seller_share * size)
        out_of = 1 / settings.charge_efficiency if settings.lossless_round_trip else settings.discharge_efficiency
        sessions = Sessions(
            session_id=np.arange(size),
            aggregator=self._aggregators(size, log),
            group=group,
            arrival=arrival,
            departure=arrival + np.maximum(duration(cars.stay_hours), second),
            charge_kw=cars.charge_kw,
            discharge_kw=cars.discharge_kw * (rank < round(settings.v2g_share * size)),
            charge_efficiency=np.full(size, float(settings.charge_efficiency)),
            discharge_efficiency=np.full(size, float(out_of)),
            initial_kwh=np.where(sells, cars.target_kwh, cars.initial_kwh),
            target_kwh=np.where(sells, cars.initial_kwh, cars.target_kwh),
            min_kwh=settings.min_soc * cars.battery_kwh,
            max_kwh=settings.max_soc * cars.battery_kwh,
        )
        return Fleet(sessions, arrival + np.maximum(duration(cars.actual_stay_hours), second))

    def _aggregators(self, size: int, log: SessionLog | None) -> Ints:
        """Where the log names none, in proportion to the aggregators' sizes."""
        if log is None:
            return apportion(self.aggregators.size_kw, size)
        chosen = named_aggregators(log, self.aggregators)
        free = chosen < 0
        if self.settings.mode == "replay" and log.charger is not None and self.log and self.log.charger is not None:
            # A charger stays where it is, from one session and one day to the next.
            chargers = np.unique(self.log.charger)
            site = apportion(self.aggregators.size_kw, len(chargers))[np.searchsorted(chargers, log.charger)]
            chosen = np.where(free & (log.charger != ""), site, chosen)
            free = chosen < 0
        chosen[free] = apportion(self.aggregators.size_kw, int(free.sum()))
        return chosen

    def _groups(self, size: int, random: np.random.Generator, log: SessionLog | None) -> np.ndarray:
        shares: Mapping[str, float] = self.settings.groups
        labels = np.array([*shares, self.settings.kind], dtype=object)
        weights = np.array([*shares.values(), max(1 - sum(shares.values()), 0)])
        groups = labels[apportion(weights, size)[random.permutation(size)]]
        return groups if log is None or log.group is None else np.where(log.group != "", log.group, groups)


def apportion(weights: Floats, count: int) -> Ints:
    """For each of `count` things in turn, the index of the weight that gets it. Each is within one of its share."""
    weights = weights if weights.sum() > 0 else np.ones(len(weights))
    bounds = np.rint(np.cumsum(weights) / weights.sum() * count).astype(np.int64)
    return np.repeat(np.arange(len(weights)), np.diff(bounds, prepend=0))


def named_aggregators(log: SessionLog, aggregators: Aggregators) -> Ints:
    """The aggregator that each session's `aggregator` or `bus` names, or -1. A name comes before a bus index."""
    chosen = np.full(len(log), -1)
    by_name = {name: index for index, name in enumerate(aggregators.name)}
    by_bus = {str(bus): index for index, bus in enumerate(aggregators.bus)}
    for role, column in (("bus", log.bus), ("aggregator", log.aggregator)):
        if column is None:
            continue
        codes, labels = pd.factorize(column)
        given = set(labels) - {""}
        known = by_bus if role == "bus" and not given <= set(by_name) and given <= set(by_bus) else by_name
        if unknown := sorted(given - set(known)):
            raise InputError(
                f"{log.source}, row {log.row[np.argmax(column == unknown[0])]}: no aggregator is at {role} "
                f"{listed(unknown)}. The aggregators are {listed(aggregators.name)}. Place them with "
                f"network.aggregators, or pass over the column with fleet.columns.{role}=none."
            )
        found = np.array([known.get(label, -1) for label in labels], np.int64)[codes]
        chosen = np.where(found >= 0, found, chosen)
    return chosen


def check_fleet_settings(settings: FleetSettings) -> None:
    check_choice("fleet.mode", settings.mode, ("resample", "replay"))
    check_choice("fleet.departure", settings.departure, ("actual", "declared"))
    check_choice("fleet.unreachable", settings.unreachable, ("report", "refuse"))
    for name in ("size", "discharge_kw"):
        check_range(f"fleet.{name}", getattr(settings, name), 0)
    for name in ("charge_kw", "battery_kwh"):
        check_range(f"fleet.{name}", getattr(settings, name), 0, above=True)
    for name in ("charge_efficiency", "discharge_efficiency", "max_soc"):
        check_range(f"fleet.{name}", getattr(settings, name), 0, 1, above=True)
    for rating in settings.charger_mix_kw:
        check_range("fleet.charger_mix_kw", rating, 0, above=True)
    for name in ("v2g_share", "seller_share", "arrival_soc", "target_soc"):
        check_range(f"fleet.{name}", getattr(settings, name), 0, 1)
    check_range("fleet.min_soc", settings.min_soc, 0, settings.max_soc)
    for label, share in settings.groups.items():
        check_range(f"fleet.groups.{label}", share, 0, 1)
    if sum(settings.groups.values()) > 1 + 1e-9:
        raise InputError(f"The shares of fleet.groups add up to {sum(settings.groups.values()):g}, which is above 1.")


def _refuse_unreachable(sessions: Sessions) -> None:
    reach_kwh = sessions.charge_kw * sessions.charge_efficiency * ((sessions.departure - sessions.arrival) / HOUR)
    short_kwh = sessions.target_kwh - sessions.initial_kwh - reach_kwh
    if (short := short_kwh > 1e-6).any():
        raise InputError(
            f"Session {listed(sessions.session_id[short])}: the charger cannot reach the target before departure, "
            f"by {short_kwh[short].sum():,.1f} kWh in all. With fleet.unreachable=report they charge flat out."
        )
