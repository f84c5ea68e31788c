"""Builds the sessions of a horizon, from a pattern or from a log."""

import logging
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...arrays import Instants, Ints
from ...errors import DataError, SettingError
from ..checks import check_choice, check_range, listed
from ..horizon import Horizon
from ..readers.session_log import SessionLog
from ..scenario import Aggregators
from ..sessions import Sessions
from .apportionment import apportion
from .fleet_from_log import complete_sessions
from .fleet_patterns import UndatedSessions, draw_sessions
from .settings import FleetSettings
from .stays import HOUR, FleetSessions, arrival_times, cut_to_horizon, day_starts, duration, join_days
from .vehicles import car_of_stay, largest_by_car, linked_vehicles

logger = logging.getLogger(__name__)

_SHORTEST_STAY = np.timedelta64(1, "s")
_LOSSLESS_NOTE = (
    "fleet.lossless_round_trip is on: discharging wins back what charging lost, as in no real battery, "
    "and fleet.discharge_efficiency has no effect."
)


@dataclass(frozen=True)
class FleetSource:
    """Gives the fleet of any horizon. A day's cars depend on the seed and the date, and not on the other days."""

    settings: FleetSettings
    aggregators: Aggregators
    size: int
    """The number of sessions a day, unless a log is replayed."""
    seed: int = 0
    log: SessionLog | None = None
    """Without a log, the fleet is generated from the pattern of its kind."""

    def on(self, horizon: Horizon) -> FleetSessions:
        """Return the sessions that lie in the horizon, cut at its edges."""
        if self.log is None:
            fleet = join_days([self._generate(day, horizon.timezone) for day in day_starts(horizon)])
        elif self.settings.mode == "replay":
            fleet = self._replay(self.log, horizon)
        else:
            fleet = self._resample(self.log, horizon)
        fleet = cut_to_horizon(fleet, horizon)
        if self.settings.lossless_round_trip:
            fleet = replace(fleet, notes=(*fleet.notes, _LOSSLESS_NOTE))
        if self.settings.unreachable == "refuse":
            _refuse_unreachable(fleet.sessions)
        logger.debug(
            "The fleet has %d sessions in the %g h from %s.", len(fleet.sessions), horizon.hours, horizon.start
        )
        return fleet

    def _random(self, day: np.datetime64) -> np.random.Generator:
        """Return a new generator that depends only on the seed and the date."""
        days_since_1970 = int(day.astype("M8[D]").astype(np.int64))
        return np.random.default_rng([self.seed % 2**64, days_since_1970])

    def _generate(self, day: np.datetime64, timezone: str) -> FleetSessions:
        """Draw the sessions of the day that starts at this time on the local clock."""
        random = self._random(day)
        undated = draw_sessions(self.settings, self.size, random)
        arrival = arrival_times(undated.arrival_hour, undated.stay_hours, day, timezone)
        return self._dated(undated, arrival, random)

    def _resample(self, log: SessionLog, horizon: Horizon) -> FleetSessions:
        """Draw each day's sessions from the log, at their own local time of day."""
        days = day_starts(horizon)
        generators = [self._random(day) for day in days]
        # Whole passes through the log, so that no session comes twice before every one has come once.
        rows_by_day = [np.resize(random.permutation(len(log)), self.size) for random in generators]
        drawn = replace(log, vehicle=None, charger=None, connector=None).take(np.concatenate(rows_by_day))
        zone = log.timezone or horizon.timezone
        undated, notes = complete_sessions(drawn, self.settings, zone)
        fleets = []
        for index, (day, random) in enumerate(zip(days, generators, strict=True)):
            rows = np.arange(index * self.size, (index + 1) * self.size)
            today = undated.take(rows)
            arrival = arrival_times(today.arrival_hour, today.stay_hours, day, horizon.timezone)
            fleets.append(self._dated(today, arrival, random, drawn.take(rows)))
        origin = (
            f"{len(drawn):,} sessions are drawn from the {len(log):,} of {log.source}, by their time of day in {zone}"
        )
        if not log.timezone:
            origin += " (fleet.timezone)"
        return replace(join_days(fleets), notes=(f"{origin}.", *notes))

    def _replay(self, log: SessionLog, horizon: Horizon) -> FleetSessions:
        """Take the log's sessions that overlap the horizon, at their own times."""
        within = log.take((log.departure > horizon.edges[0]) & (log.arrival < horizon.edges[-1]))
        if not len(within):
            first = pd.Timestamp(log.arrival.min(), tz="UTC").tz_convert(horizon.timezone)
            last = pd.Timestamp(log.departure.max(), tz="UTC").tz_convert(horizon.timezone)
            raise DataError(
                f"{log.source} has no session in the horizon. Its sessions run from {first:%Y-%m-%d} to "
                f"{last:%Y-%m-%d}. Choose another horizon.start, or fleet.mode=resample."
            )
        vehicle, vehicle_notes = linked_vehicles(within) if self.settings.link_stays else (None, [])
        within = replace(within, vehicle=vehicle)
        undated, notes = complete_sessions(within, self.settings, horizon.timezone)
        notes += vehicle_notes
        fleet = self._dated(undated, within.arrival, self._random(day_starts(horizon)[0]), within)
        session_id = within.row.astype(np.int64) if within.session_id is None else within.session_id
        sessions = replace(
            fleet.sessions, session_id=session_id, vehicle=vehicle, charger=within.charger, connector=within.connector
        )
        if self.settings.departure == "actual":
            sessions = replace(sessions, departure=within.departure)
        origin = f"{len(within):,} of the {len(log):,} sessions of {log.source} fall in the horizon and are replayed."
        if self.settings.size is not None:
            notes.append("fleet.size has no effect with fleet.mode=replay.")
        return FleetSessions(sessions, within.departure, (origin, *notes))

    def _dated(
        self, undated: UndatedSessions, arrival: Instants, random: np.random.Generator, logged: SessionLog | None = None
    ) -> FleetSessions:
        """Give sessions their times, aggregators and groups. `logged` holds their rows, if they come from a log."""
        settings = self.settings
        size = len(arrival)
        # The order of these two draws decides which fleet a seed gives.
        car = car_of_stay(None if logged is None else logged.vehicle, size)
        cars = int(car.max(initial=-1)) + 1
        group = self._groups(car, cars, random, logged)
        rank = random.permutation(cars)[car]
        # Sellers are the first of those that can discharge.
        can_discharge = rank < round(settings.v2g_share * cars)
        sells = rank < round(settings.seller_share * cars)
        discharge_efficiency = settings.discharge_efficiency
        if settings.lossless_round_trip:
            discharge_efficiency = 1 / settings.charge_efficiency
        sessions = Sessions(
            session_id=np.arange(size),
            aggregator=self._aggregators(car, logged),
            group=group,
            arrival=arrival,
            departure=arrival + np.maximum(duration(undated.stay_hours), _SHORTEST_STAY),
            charge_kw=undated.charge_kw,
            discharge_kw=np.where(can_discharge, undated.discharge_kw, 0.0),
            charge_efficiency=np.full(size, float(settings.charge_efficiency)),
            discharge_efficiency=np.full(size, float(discharge_efficiency)),
            initial_kwh=np.where(sells, undated.target_kwh, undated.initial_kwh),
            target_kwh=np.where(sells, undated.initial_kwh, undated.target_kwh),
            min_kwh=settings.min_soc * undated.battery_kwh,
            max_kwh=settings.max_soc * undated.battery_kwh,
            priority=None if logged is None or logged.priority is None else np.nan_to_num(logged.priority, nan=1.0),
        )
        actual_departure = arrival + np.maximum(duration(undated.actual_stay_hours), _SHORTEST_STAY)
        return FleetSessions(sessions, actual_departure)

    def _aggregators(self, car: Ints, logged: SessionLog | None) -> Ints:
        """Return each session's aggregator: the one that the log names, or else in proportion to their sizes."""
        size_kw = self.aggregators.size_kw
        if logged is None:
            return apportion(size_kw, len(car))
        aggregator = _named_aggregators(logged, self.aggregators)
        all_chargers = None if self.log is None else self.log.charger
        if self.settings.mode == "replay" and logged.charger is not None and all_chargers is not None:
            # A charger stays where it is, from one session and one day to the next.
            chargers = np.unique(all_chargers)
            by_charger = apportion(size_kw, len(chargers))[np.searchsorted(chargers, logged.charger)]
            aggregator = np.where((aggregator < 0) & (logged.charger != ""), by_charger, aggregator)
        aggregator = np.where(aggregator < 0, largest_by_car(aggregator, car), aggregator).astype(np.int64)
        unassigned = aggregator < 0
        cars, car_among_them = np.unique(car[unassigned], return_inverse=True)
        aggregator[unassigned] = apportion(size_kw, len(cars))[car_among_them]
        return aggregator

    def _groups(self, car: Ints, cars: int, random: np.random.Generator, logged: SessionLog | None) -> np.ndarray:
        """Return each session's label: the log's own, or else one drawn by the shares of `fleet.groups`."""
        shares = self.settings.groups
        remaining_share = max(1 - sum(shares.values()), 0)
        labels = np.array([*shares, self.settings.kind], dtype=object)
        weights = np.array([*shares.values(), remaining_share])
        groups = labels[apportion(weights, cars)[random.permutation(cars)][car]]
        if logged is None or logged.group is None:
            return groups
        named = logged.group != ""
        named_stay = largest_by_car(np.where(named, np.arange(len(car)), -1), car).astype(np.int64)
        of_same_car = np.where(named_stay >= 0, logged.group[named_stay], groups)
        return np.where(named, logged.group, of_same_car)


def _named_aggregators(log: SessionLog, aggregators: Aggregators) -> Ints:
    """Return the aggregator that each session's `aggregator` or else its `bus` names, or -1 if neither does.

    A column of buses is read as bus indices only if its labels are not all names of aggregators.
    """
    aggregator = np.full(len(log), -1)
    by_name = {name: index for index, name in enumerate(aggregators.name)}
    by_bus = {str(bus): index for index, bus in enumerate(aggregators.bus)}
    for role, column in (("bus", log.bus), ("aggregator", log.aggregator)):
        if column is None:
            continue
        codes, labels = pd.factorize(column)
        given = set(labels) - {""}
        are_bus_indices = role == "bus" and not given <= set(by_name) and given <= set(by_bus)
        known = by_bus if are_bus_indices else by_name
        unknown = sorted(given - set(known))
        if unknown:
            raise DataError(
                f"{log.source}, row {log.row[np.argmax(column == unknown[0])]}: no aggregator is at {role} "
                f"{listed(unknown)}. The aggregators are {listed(aggregators.name)}. Place them with "
                f"network.aggregators, or pass over the column with fleet.columns.{role}=none."
            )
        named = np.array([known.get(label, -1) for label in labels], np.int64)[codes]
        aggregator = np.where(named >= 0, named, aggregator)
    return aggregator


def check_fleet_settings(settings: FleetSettings) -> None:
    """Raise a `SettingError` for the first key of the group `fleet` that has an impossible value."""
    check_choice("fleet.mode", settings.mode, ("resample", "replay"))
    check_choice("fleet.departure", settings.departure, ("actual", "declared"))
    check_choice("fleet.unreachable", settings.unreachable, ("report", "refuse"))
    _check_charging_rules(settings)
    for name in ("size", "discharge_kw"):
        check_range(f"fleet.{name}", getattr(settings, name), 0)
    for name in ("charge_kw", "battery_kwh"):
        check_range(f"fleet.{name}", getattr(settings, name), 0, above=True)
    for name in ("charge_efficiency", "discharge_efficiency", "max_soc"):
        check_range(f"fleet.{name}", getattr(settings, name), 0, 1, above=True)
    for rating_kw in settings.charger_mix_kw:
        check_range("fleet.charger_mix_kw", rating_kw, 0, above=True)
    for name in ("v2g_share", "seller_share", "arrival_soc", "target_soc"):
        check_range(f"fleet.{name}", getattr(settings, name), 0, 1)
    check_range("fleet.min_soc", settings.min_soc, 0, settings.max_soc)
    for label, share in settings.groups.items():
        check_range(f"fleet.groups.{label}", share, 0, 1)
    total_share = sum(settings.groups.values())
    if total_share > 1 + 1e-9:
        raise SettingError(f"The shares of fleet.groups add up to {total_share:g}, which is above 1.")


def _check_charging_rules(settings: FleetSettings) -> None:
    check_choice("fleet.shortage", settings.shortage, ("break_limits", "share"))
    check_range("fleet.shortfall_per_kwh", settings.shortfall_per_kwh, 0, above=True)
    check_range("fleet.above_target_per_kwh", settings.above_target_per_kwh, 0)
    check_range("fleet.taper_soc", settings.taper_soc, 0, 0.99)
    check_range("fleet.taper_share", settings.taper_share, 0.01, 0.99)
    if settings.shortfall_per_kwh is not None and settings.shortage != "share":
        raise SettingError("fleet.shortfall_per_kwh needs fleet.shortage=share.")
    if settings.above_target_per_kwh and not settings.above_target:
        raise SettingError("fleet.above_target_per_kwh needs fleet.above_target=true.")
    if settings.shortfall_per_kwh is not None and settings.shortfall_per_kwh < settings.above_target_per_kwh:
        raise SettingError("fleet.shortfall_per_kwh must be at least fleet.above_target_per_kwh.")


def _refuse_unreachable(sessions: Sessions) -> None:
    """Raise a `DataError` if any session misses its target even when it charges at full power throughout."""
    stay_hours = (sessions.departure - sessions.arrival) / HOUR
    reachable_kwh = sessions.charge_kw * sessions.charge_efficiency * stay_hours
    shortfall_kwh = sessions.target_kwh - sessions.initial_kwh - reachable_kwh
    short = shortfall_kwh > 1e-6
    if short.any():
        raise DataError(
            f"Session {listed(sessions.session_id[short])}: the charger cannot reach the target before departure, "
            f"by {shortfall_kwh[short].sum():,.1f} kWh in all. With fleet.unreachable=report they charge flat out."
        )
