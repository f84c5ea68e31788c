"""Builds the sessions of a horizon, from a pattern or from a log."""

import logging
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...arrays import Ints
from ...errors import DataError, SettingError
from ...notes import WarningNote
from ..checks import check_choice, check_range, listed
from ..horizon import Horizon
from ..readers.session_log import SessionLog
from ..scenario import Aggregators
from ..sessions import Sessions
from .fleet_assignment import Assignment, assign, dated_sessions
from .fleet_from_log import arrival_hours, complete_sessions
from .fleet_now import stays_from_now
from .fleet_patterns import PATTERNS, draw_sessions
from .fleet_resampling import Week, draws_by_date, draws_by_day, week_of
from .settings import FleetSettings
from .stays import (
    HOUR,
    FleetSessions,
    arrival_times,
    cut_to_horizon,
    day_starts,
    join_days,
    overlapping_dates,
    overlapping_stays,
    random_of,
)
from .vehicles import linked_vehicles

logger = logging.getLogger(__name__)

_LOSSLESS_NOTE = (
    "fleet.lossless_round_trip is on: discharging wins back what charging lost, as in no real battery, "
    "and fleet.discharge_efficiency has no effect."
)


@dataclass(frozen=True)
class FleetSource:
    """Gives the fleet of any horizon. A date's cars depend on the seed and the date, and not on the other days."""

    settings: FleetSettings
    aggregators: Aggregators
    size: int
    """The number of sessions a day, unless a log's own are taken."""
    seed: int = 0
    log: SessionLog | None = None
    """Without a log, the fleet is generated from the pattern of its kind."""
    edges: str = "overlap"
    """The value of `horizon.edges`."""
    now: np.datetime64 | None = None
    """The time in UTC at which the cars of the mode `now` are plugged in, if that is after the horizon's start."""
    part: Ints | None = None
    """The rows of the log that are resampled, or None for all."""

    def on(self, horizon: Horizon) -> FleetSessions:
        """Return the sessions that lie in the horizon, cut at its edges."""
        if self.log is None:
            fleet = self._generate(horizon)
        elif self.settings.mode == "resample":
            fleet = self._resample(self.log, horizon)
        elif self.settings.mode == "replay":
            fleet = self._replay(self.log, horizon)
        else:
            fleet = self._as_logged(*stays_from_now(self.log, horizon, self.now), horizon)
        fleet = cut_to_horizon(fleet, horizon, self.edges)
        if self.settings.lossless_round_trip:
            fleet = replace(fleet, notes=(*fleet.notes, _LOSSLESS_NOTE))
        if self.settings.unreachable == "refuse":
            _refuse_unreachable(fleet.sessions)
        logger.debug(
            "The fleet has %d sessions in the %g h from %s.", len(fleet.sessions), horizon.hours, horizon.start
        )
        return fleet

    def _generate(self, horizon: Horizon) -> FleetSessions:
        """Draw the sessions from the pattern of the fleet's kind, a day at a time."""
        pattern = PATTERNS[self.settings.kind]
        if self.edges == "cut":
            days = day_starts(horizon)
        else:
            days = overlapping_dates(horizon, pattern.arrival_hour.low, pattern.latest_hour)
        return join_days([self._generate_day(horizon, day, index * self.size) for index, day in enumerate(days)])

    def _generate_day(self, horizon: Horizon, day: np.datetime64, first_id: int) -> FleetSessions:
        """Draw a day's sessions, and keep those that the rule of the edges puts in the horizon."""
        random = random_of(self.seed, day)
        undated = draw_sessions(self.settings, self.size, random)
        if self.edges == "cut":
            cars = np.arange(self.size)
            arrival = arrival_times(undated.arrival_hour, undated.stay_hours, day, horizon.timezone)
        else:
            cars, arrival = overlapping_stays(horizon, day, undated.arrival_hour, undated.stay_hours)
        assignment = assign(self.settings, self.aggregators, self.size, random).take(cars)
        return dated_sessions(self.settings, undated.take(cars), arrival, assignment, first_id + cars)

    def _resample(self, log: SessionLog, horizon: Horizon) -> FleetSessions:
        """Draw each day's sessions from the log, at their own local time of day."""
        # A drawn session is a car like the logged one. It is not that car, nor at its charger.
        log = replace(log, vehicle=None, charger=None, connector=None, user=None, session_id=None)
        zone = log.timezone or horizon.timezone
        week = week_of(log, zone, self.settings.split_weekends, self.part)
        if self.edges == "cut":
            undated, _ = complete_sessions(log, self.settings, zone)
            draws = draws_by_day(horizon, week, undated.arrival_hour, undated.stay_hours, self.size, self.seed)
        else:
            stay_hours = (log.departure - log.arrival) / HOUR
            draws = draws_by_date(horizon, week, arrival_hours(log, zone), stay_hours, self.size, self.seed)

        rows = []
        arrivals = []
        ids = []
        assignments = []
        for index, draw in enumerate(draws):
            rows.append(draw.rows[draw.kept])
            arrivals.append(draw.arrival)
            ids.append(index * self.size + draw.kept)
            everyone = assign(self.settings, self.aggregators, len(draw.rows), draw.random, log.take(draw.rows))
            assignments.append(everyone.take(draw.kept))
        drawn = log.take(np.concatenate(rows))
        undated, notes = complete_sessions(drawn, self.settings, zone)
        assignment = Assignment.joined(assignments)
        fleet = dated_sessions(self.settings, undated, np.concatenate(arrivals), assignment, np.concatenate(ids))
        return replace(fleet, notes=(*self._resampling_notes(log, zone, week, len(drawn)), *notes))

    def _resampling_notes(self, log: SessionLog, zone: str, week: Week, drawn: int) -> list[str]:
        pool = len(log) if self.part is None else len(self.part)
        origin = f"{drawn:,} sessions are drawn from the {pool:,} of {log.source}, by their time of day in {zone}"
        notes = [f"{origin}." if log.timezone else f"{origin} (fleet.timezone)."]
        if week.is_split:
            notes.append(
                f"In the log's own proportion, a weekday has {week.weekday.count(self.size):,} sessions and a day of "
                f"the weekend {week.weekend.count(self.size):,} (fleet.split_weekends)."
            )
        elif self.settings.split_weekends:
            notes.append("The log is too short to tell weekdays from weekends, so every day is drawn from all of it.")
        if self.size and not drawn:
            notes.append(WarningNote(f"{log.source} has no cars at such a time of the week, so the horizon has none."))
        return notes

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
        origin = f"{len(within):,} of the {len(log):,} sessions of {log.source} fall in the horizon and are replayed."
        return self._as_logged(within, [origin], horizon)

    def _as_logged(self, stays: SessionLog, notes: list[str], horizon: Horizon) -> FleetSessions:
        """Return some of the log's rows as sessions, with their own times and names."""
        assert self.log is not None
        settings = self.settings
        vehicle, vehicle_notes = linked_vehicles(stays) if settings.link_stays else (None, [])
        stays = replace(stays, vehicle=vehicle)
        undated, assumptions = complete_sessions(stays, settings, horizon.timezone)
        random = random_of(self.seed, day_starts(horizon)[0])
        assignment = assign(settings, self.aggregators, len(stays), random, stays, self.log.charger)
        session_id = stays.row.astype(np.int64) if stays.session_id is None else stays.session_id
        sessions = dated_sessions(settings, undated, stays.arrival, assignment, session_id).sessions
        sessions = replace(sessions, vehicle=vehicle, charger=stays.charger, connector=stays.connector)
        if settings.departure == "actual":
            sessions = replace(sessions, departure=stays.departure)
        notes = [*notes, *assumptions, *vehicle_notes]
        if settings.size is not None:
            notes.append(WarningNote(f"fleet.size has no effect with fleet.mode={settings.mode}."))
        return FleetSessions(sessions, stays.departure, tuple(notes))


def check_fleet_settings(settings: FleetSettings) -> None:
    """Raise a `SettingError` for the first key of the group `fleet` that has an impossible value."""
    check_choice("fleet.mode", settings.mode, ("resample", "replay", "now"))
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
