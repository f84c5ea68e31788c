"""Turns measurements into commands. It is given an outlook and the present, and never the future."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...agents.terms.battery import V2GOffer
from ...agents.terms.objectives import Objectives
from ...agents.terms.reserve_bids import market_hours
from ...arrays import Bools, Floats
from ...coordination.admm.algorithms import SingleLoop
from ...coordination.model.algorithm import Algorithm
from ...coordination.runtime.base import Runtime
from ...coordination.runtime.local import LocalRuntime
from ...errors import InputError
from ...network.feeder import Feeder
from ...scenario.scenario import BaseLoad, Scenario
from ..dispatch.rules import Dispatcher
from ..dispatch.state import PluggedInCars, duration, fraction, total
from ..grid.supervision import GridSupervisor
from ..settings import OperationSettings
from .bids import reserve_kw
from .measurement import Commands, Measurement
from .planner import Plan, Planner
from .policies import POLICIES, dispatcher_of
from .replanning import by_aggregator, caps_kw, carried_on, corrected, window

_ERROR_HOURS = 3.0
"""Time constant with which a re-plan expects the forecast's present error to fade."""


class Controller:
    """Call `commit` once a day, and `step` every `settings.step_seconds`. A step in a new slot re-plans first.

    `commitment` and `plan` are the latest of each. `reserve_kw` is the bid, as [(up, down), aggregator, slot]. With
    `bids`, the controller fills it from its plans, and revises each hour's bid until an hour before it starts.
    """

    def __init__(
        self,
        feeder: Feeder,
        objectives: Objectives | None = None,
        settings: OperationSettings | None = None,
        *,
        algorithm: Algorithm | None = None,
        runtime: Runtime | None = None,
        model: str = "lossy",
        dispatcher: Dispatcher | None = None,
        bids: bool = False,
    ) -> None:
        self.settings = settings = settings or OperationSettings()
        settings.check()
        if settings.policy == "perfect":
            raise InputError("a controller sees only the present, so operation.policy cannot be perfect")
        self.objectives, self.dispatcher = objectives or Objectives(), dispatcher or dispatcher_of(settings)
        offers = (term for term in self.objectives.every("ev") if isinstance(term, V2GOffer))
        if POLICIES[settings.policy].commits and any(term.energy_kwh is not None for term in offers):
            raise InputError("ev.v2g_offer.energy_kwh cannot be operated: every new plan would sell that much again")
        self.commitment: Plan | None = None
        self.plan: Plan | None = None
        self.reserve_kw = np.zeros((2, 0, 0))
        self.policy, self._bids = POLICIES[settings.policy], bids
        margin = settings.departure_margin_minutes / 60 * self.policy.commits
        algorithm, runtime = algorithm or SingleLoop(), runtime or LocalRuntime(1)
        self._planner = Planner(feeder, model, algorithm, runtime, margin, settings.replan_tolerance)
        self._margin, self._step = duration(margin), np.timedelta64(int(settings.step_seconds), "s")
        self._outlook: Scenario | None = None
        self._time: np.datetime64 | None = None

    def commit(
        self, outlook: Scenario, now: Measurement | None = None, objectives: Objectives | None = None
    ) -> Plan | None:
        """Plan a horizon from its forecast load, prices and expected sessions, and from the cars that are here `now`.

        `objectives` stand in for the controller's own, for this horizon only.
        """
        self.settings.check(outlook.horizon.step_minutes)
        outlook = replace(outlook, load=replace(outlook.load, actual_kw=None))
        guard = GridSupervisor(self._planner.feeder, outlook, self.settings)
        if self._outlook is not None and self._outlook.aggregators.name == outlook.aggregators.name:
            guard.envelope = self._guard.envelope
        self._guard = guard
        self._outlook, self._forecast, self._edges = outlook, outlook.load, outlook.horizon.edges
        self._objectives = objectives or self.objectives
        self._caps = np.array(caps_kw(outlook, self._objectives))
        self._error = np.zeros((2, len(outlook.load.bus)))
        self._peak_kw, self._slot_kw = np.zeros(len(outlook.aggregators)), []
        self.reserve_kw = np.zeros(self._caps.shape)
        if now is not None:
            self._check(now)
            if now.time >= self._edges[1]:
                raise InputError("the measurement given to commit must be from before the end of the first slot")
            now = replace(now, time=max(now.time, self._edges[0]))
        if self.policy.commits:
            self.plan = self.commitment = self._planner.plan(outlook, self._objectives, now, 0, None)
            self._planned_slot, self._ahead_kw = -1 if now is None else 0, self._refused_kw(self.plan)
            self._bid(self.plan, np.ones(outlook.horizon.slots, dtype=bool))
        return self.commitment

    def refresh(self, forecast: BaseLoad) -> None:
        """Take a newer load forecast for the committed horizon. The next re-plan uses it."""
        shape = self._committed().load.power_kw.shape
        if forecast.power_kw.shape != shape or not np.isfinite(forecast.power_kw).all():
            raise InputError(f"a forecast needs finite values of shape {shape}, and has {forecast.power_kw.shape}")
        self._forecast = replace(forecast, actual_kw=None)

    def step(self, now: Measurement, regulation: float = 0.0) -> Commands:
        """Commands for the next step. `regulation` is from -1 to 1; at 1 the cars draw less by the whole bid."""
        outlook, slot = self._committed(), self._slot_of(now)
        if not -1 <= regulation <= 1:
            raise InputError(f"the regulation signal must be from -1 to 1, not {regulation}")
        self._observe(now)
        notes = self._replan(now, slot) if self.policy.replans and slot != self._planned_slot else ()
        owner, count = now.sessions.aggregator, len(outlook.aggregators)
        silent = np.zeros(count, dtype=bool) if now.silent is None else now.silent
        base = (
            self._forecast.power_kw[:, slot] + self._error[0],
            self._forecast.reactive_kvar[:, slot] + self._error[1],
        )
        own_kw = by_aggregator(outlook, base[0])
        up_kw, down_kw = self.reserve_kw[:, :, slot]
        bid_kw, asked_kw = (up_kw + down_kw) / 2, regulation * (up_kw if regulation > 0 else down_kw)

        sessions = replace(now.sessions, departure=now.sessions.departure - self._margin)
        planned = self._planned_kw(now, slot)
        cars = PluggedInCars(
            now.time, self.settings.step_seconds, sessions, now.stored_kwh, now.power_kw, planned, bid_kw[owner] > 0
        )
        limits = cars.limits()
        urgent, most = total(owner, limits[1], count), total(owner, limits[2], count)
        baseline = most
        if self.plan is not None:
            column = slot - self.plan.first_slot
            # Regulation is scored against a baseline that holds still, so it takes the place of the correction.
            gain = self.settings.correction * self.policy.replans * (bid_kw == 0)
            baseline = self.plan.solution.ev_kw[:, column] - gain * (own_kw - self.plan.base_kw[:, column])
            baseline += self._ahead_kw
        setpoint = np.clip(baseline - asked_kw * ~silent, urgent, most)
        if self.policy.watches_feeder:
            floor, ceiling = self._caps[:, :, slot] - own_kw
            most = np.minimum(most, np.maximum(ceiling, np.minimum(setpoint, 0)))
            setpoint = np.minimum(np.maximum(setpoint, floor), most)
            if self._guard.due(now.time, silent):
                self._renew(now.time, slot, base[1], setpoint, silent)
            setpoint = self._guard.setpoints(base, setpoint, urgent, most, silent, now.time + self._step)
        power = self.dispatcher.dispatch(cars, setpoint, limits)
        self._slot_kw.append(own_kw + total(owner, power, count))
        return Commands(now.sessions.session_id, power, setpoint, baseline, bid_kw, asked_kw, notes)

    def _committed(self) -> Scenario:
        if self._outlook is None:
            raise InputError("the controller has no outlook yet: call commit first")
        return self._outlook

    def _slot_of(self, now: Measurement) -> int:
        self._check(now)
        if not self._edges[0] <= now.time < self._edges[-1]:
            times = (np.datetime_as_string(time, "s") for time in (now.time, *self._edges[[0, -1]]))
            raise InputError("{} UTC is outside the committed horizon, {} to {}: call commit".format(*times))
        if self._time is not None and now.time < self._time:
            raise InputError(f"the measurement of {np.datetime_as_string(now.time, 's')} UTC is older than the last")
        self._time = now.time
        return int(np.searchsorted(self._edges, now.time, "right")) - 1

    def _check(self, now: Measurement) -> None:
        outlook = self._committed()
        cars, rows = len(now.sessions), len(outlook.load.bus)
        sizes = {
            "stored_kwh": cars,
            "power_kw": cars,
            "base_kw": rows,
            "base_kvar": rows,
            "silent": len(outlook.aggregators),
        }
        for name, size in sizes.items():
            if (values := getattr(now, name)) is not None and values.shape != (size,):
                raise InputError(f"the measurement's {name} needs {size} values, and has the shape {values.shape}")
        if not (finite := np.isfinite(now.stored_kwh + now.power_kw)).all():
            raise InputError(f"session {now.sessions.session_id[np.argmin(finite)]}: a measured value is not finite")

    def _observe(self, now: Measurement) -> None:
        """Hold the readings against the forecast for the step in which they were taken."""
        before = int(np.searchsorted(self._edges, now.time, "left")) - 1
        forecasts = (self._forecast.power_kw, self._forecast.reactive_kvar)
        for error, reading, forecast in zip(self._error, (now.base_kw, now.base_kvar), forecasts, strict=True):
            if reading is not None and before >= 0:
                np.copyto(error, reading - forecast[:, before], where=np.isfinite(reading))

    def _replan(self, now: Measurement, slot: int) -> tuple[str, ...]:
        outlook, settings = self._committed(), self.settings
        assert self.commitment is not None
        if self._slot_kw:
            self._peak_kw, self._slot_kw = np.maximum(self._peak_kw, np.mean(self._slot_kw, axis=0)), []
        rest = window(replace(outlook, load=self._forecast), slice(slot, None))
        ahead = (np.arange(rest.horizon.slots) + 1) * rest.horizon.step_hours
        fading = np.exp(-ahead / _ERROR_HOURS)
        rest = replace(rest, load=corrected(rest.load, self._error[0], self._error[1], fading))
        weight = settings.deviation_weight * settings.deviation_per_kwh
        objectives = carried_on(self._objectives, outlook, slot, self.commitment.load_kw, self._peak_kw, weight)
        self.plan, self._planned_slot = self._planner.plan(rest, objectives, now, slot, self.plan), slot
        self._ahead_kw = self._refused_kw(self.plan)
        if self._bids:
            firsts = market_hours(rest.horizon)
            starts = np.repeat(rest.horizon.edges[firsts], np.diff(firsts, append=rest.horizon.slots))
            self._bid(self.plan, (starts >= now.time + duration(1)) & (starts < now.time + duration(3)))
        if self.plan.solution.status in ("optimal", "baseline"):
            return ()
        return (f"The re-plan at {rest.horizon.times[0]:%Y-%m-%d %H:%M} ended as {self.plan.solution.status}.",)

    def _refused_kw(self, plan: Plan) -> Floats:
        """By aggregator: the charging of later slots that the headroom will refuse, as power in the present one.

        A plan that cannot meet the limits breaks them to fill the cars, but the headroom keeps them. Cars that waited
        or discharged for that plan would leave short, so they take the energy while the feeder has room.
        """
        load, ev_kw = plan.problem.scenario.load, plan.solution.ev_kw
        refused = np.zeros(len(ev_kw))
        if plan.solution.status == "infeasible" and self.policy.watches_feeder:
            room = self._caps[1, :, plan.first_slot :] - plan.base_kw
            for slot in range(1, ev_kw.shape[1]):
                base, wanted = (load.power_kw[:, slot], load.reactive_kvar[:, slot]), ev_kw[:, slot]
                capped = np.minimum(wanted, np.maximum(room[:, slot], 0))
                refused += wanted - self._guard.limit(base, capped, [np.zeros(len(wanted))], [])
        return refused

    def _bid(self, plan: Plan, slots: Bools) -> None:
        if self._bids:
            rest = np.s_[:, :, plan.first_slot :]
            reserve = reserve_kw(plan, self._caps[rest], self._guard, self.settings.regulation, slots)
            np.copyto(self.reserve_kw[rest], reserve, where=slots)

    def _planned_kw(self, now: Measurement, slot: int) -> Floats:
        """Cars that came after the plan was made take over the power of those it expected."""
        planned = np.zeros(len(now.sessions))
        if self.plan is None:
            return planned
        index = self.plan.plugged.get_indexer(pd.Index(now.sessions.session_id))
        known = (index >= 0) & self.policy.replans
        planned[known] = self.plan.rates_kw(index[known], slot, now.time)
        owner, planned_total = now.sessions.aggregator, self.plan.solution.ev_kw[:, slot - self.plan.first_slot]
        spare = planned_total - total(owner, planned, len(planned_total))
        rating = np.where(spare[owner] > 0, now.sessions.charge_kw, -now.sessions.discharge_kw) * ~known
        share = rating * fraction(np.abs(spare), np.abs(total(owner, rating, len(spare))))[owner]
        missing_kwh = np.maximum(now.sessions.target_kwh - now.stored_kwh, 0)
        return planned + np.minimum(share, missing_kwh * 3600 / self.settings.step_seconds)

    def _renew(self, time: np.datetime64, slot: int, base_kvar: Floats, setpoint: Floats, silent: Bools) -> None:
        ahead = slice(slot, max(int(np.searchsorted(self._edges, time + self._guard.validity)), slot + 1))
        load, requests = self._forecast, setpoint[:, None]
        if self.plan is not None:
            requests = np.hstack(
                [requests, self.plan.solution.ev_kw[:, slot - self.plan.first_slot :][:, : ahead.stop - slot]]
            )
        doubt = self.settings.envelope_margin * np.abs(load.power_kw).max(axis=1)
        low, high = ((load.power_kw if band is None else band)[:, ahead] for band in (load.low_kw, load.high_kw))
        band = np.array([low.min(axis=1) - doubt, high.max(axis=1) + doubt]) + self._error[0]
        self._guard.renew(time, band, base_kvar, np.array([requests.min(axis=1), requests.max(axis=1)]), silent)
