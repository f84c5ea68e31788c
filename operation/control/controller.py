"""Turns measurements into commands. It is given an outlook and the present, and never the future."""

import logging
from dataclasses import replace

import numpy as np

from ...agents.objectives.reserve_bids import DOWN, UP, called_kw
from ...agents.objectives.selection import Objectives
from ...arrays import Bools, Floats
from ...coordination.admm.algorithms import SingleLoop
from ...coordination.model.algorithm import Algorithm
from ...coordination.runtime.base import Runtime
from ...coordination.runtime.local import LocalRuntime
from ...errors import DataError, SettingError
from ...network.feeder import Feeder
from ...network.model import NetworkModel
from ...notes import WarningNote
from ...scenario.scenario import BaseLoad, Scenario
from ..dispatch.rules import Dispatcher
from ..dispatch.state import PluggedInCars, duration, sum_by_aggregator
from ..settings import OperationSettings
from .base_load import base_by_aggregator
from .bids import bids_kw, slots_to_revise
from .day import CommittedDay
from .following import planned_by_car_kw, refused_later_kw
from .measurement import Commands, Measurement, check_measurement
from .planner import SOUND_STATUSES, Plan, Planner
from .policies import POLICIES, dispatcher_of
from .terms import carried_over, check_replanning, with_commitment

logger = logging.getLogger(__name__)


class Controller:
    """Operates the cars on a feeder from live measurements.

    Call `commit` once a day, and `step` every `settings.step_seconds`. A step in a new slot re-plans first.

    Args:
        feeder: The network and its limits, such as `study.network.feeder`.
        objectives: The terms of each layer. By default they are those of a default run.
        settings: The keys under `operation`. Those that only describe a played day are ignored.
        algorithm: What solves the plans. By default it is single-loop ADMM.
        runtime: What hosts the plans' agents. By default they run in this process.
        model: The network model that the plans use, or a built-in one's name. Curtailment is always exact.
        dispatcher: A rule that shares power among the cars, in place of the one that the settings choose.
        bids: Whether to fill `reserve_kw` from the plans. Each hour's bid is revised until an hour before it starts.

    Attributes:
        settings: As given, or the defaults.
        objectives: As given, or the defaults.
        dispatcher: As given, or the one that the settings choose.
        policy: What `settings.policy` does: whether it `commits`, `replans` and `watches_feeder`.
        commitment: The plan that the latest `commit` made, with its `problem` and `solution`, or None.
        plan: The latest plan, which is the commitment or a re-plan, or None.
        reserve_kw: The reserve bids in kW, as [(up, down), aggregator, slot]. `commit` renews the array. Without
            `bids` it is all zero, for the caller to write.

    Raises:
        SettingError: A setting is out of range, the policy is `perfect`, or a term cannot be planned again and again.
    """

    def __init__(
        self,
        feeder: Feeder,
        objectives: Objectives | None = None,
        settings: OperationSettings | None = None,
        *,
        algorithm: Algorithm | None = None,
        runtime: Runtime | None = None,
        model: str | NetworkModel = "lossy",
        dispatcher: Dispatcher | None = None,
        bids: bool = False,
    ) -> None:
        self.settings = settings or OperationSettings()
        self.settings.check()
        if self.settings.policy == "perfect":
            raise SettingError("a controller sees only the present, so operation.policy cannot be perfect")
        self.policy = POLICIES[self.settings.policy]
        self.objectives = objectives or Objectives()
        self.dispatcher = dispatcher or dispatcher_of(self.settings)
        self.commitment: Plan | None = None
        self.plan: Plan | None = None
        self.reserve_kw = np.zeros((2, 0, 0))
        margin_hours = 0.0
        if self.policy.commits:
            check_replanning(self.objectives)
            margin_hours = self.settings.departure_margin_minutes / 60
        self._planner = Planner(
            feeder=feeder,
            model=model,
            algorithm=algorithm or SingleLoop(),
            runtime=runtime or LocalRuntime(1),
            margin_hours=margin_hours,
            replan_tolerance=self.settings.replan_tolerance,
        )
        self._makes_bids = bids
        self._margin = duration(margin_hours)
        self._step = np.timedelta64(int(self.settings.step_seconds), "s")
        self._committed_day: CommittedDay | None = None
        self._last_time: np.datetime64 | None = None

    def commit(
        self, outlook: Scenario, now: Measurement | None = None, objectives: Objectives | None = None
    ) -> Plan | None:
        """Start a new horizon, and plan it if the policy commits.

        Args:
            outlook: The forecast load, the prices and the expected sessions. Any actual load in it is ignored.
            now: The cars that are here, from before the end of the first slot. Without it, the expected ones stand in.
            objectives: Terms that stand in for the controller's own, for this horizon only.

        Returns:
            The commitment, or None under a policy that makes none.

        Raises:
            SettingError: The steps do not divide the slots, or a term cannot be operated.
            DataError: The measurement does not fit the outlook, or is too late.
        """
        self.settings.check(outlook.horizon.step_minutes)
        if objectives is not None and self.policy.commits:
            check_replanning(objectives)
        outlook = replace(outlook, load=replace(outlook.load, actual_kw=None))
        day = self._start_day(outlook, objectives or self.objectives)
        if now is not None:
            check_measurement(now, outlook)
            if now.time >= day.edges[1]:
                raise DataError("the measurement given to commit must be from before the end of the first slot")
            now = replace(now, time=max(now.time, day.edges[0]))
            day.planned_slot = 0
        if self.policy.commits:
            self.commitment = self._planner.plan(outlook, day.objectives, now, slot=0, previous=None)
            self._adopt(self.commitment, "Commitment", bid_slots=np.ones(outlook.horizon.slots, dtype=bool))
        return self.commitment

    def refresh(self, forecast: BaseLoad) -> None:
        """Take a newer load forecast for the committed horizon. The next re-plan uses it.

        Args:
            forecast: The base load, with the rows and slots of the outlook's.

        Raises:
            SettingError: `commit` has not been called.
            DataError: The forecast has another shape, or a value that is not finite.
        """
        day = self._day
        shape = day.outlook.load.power_kw.shape
        if forecast.power_kw.shape != shape or not np.isfinite(forecast.power_kw).all():
            raise DataError(f"a forecast needs finite values of shape {shape}, and has {forecast.power_kw.shape}")
        day.estimator.forecast = replace(forecast, actual_kw=None)

    def step(self, now: Measurement, regulation: float = 0.0) -> Commands:
        """Choose each car's power for the next step. The first step of a slot re-plans, if the policy does.

        Args:
            now: The present, within the committed horizon and no older than the last measurement.
            regulation: The regulation signal, from -1 to 1. At 1 the cars draw less by the whole bid.

        Returns:
            The power of each car in kW, and each aggregator's setpoint, baseline and bid.

        Raises:
            SettingError: `commit` has not been called, or the signal is out of range.
            DataError: The measurement does not fit the outlook, is outside its horizon, or is older than the last.
        """
        day = self._day
        slot = self._accept(now)
        if not -1 <= regulation <= 1:
            raise SettingError(f"the regulation signal must be from -1 to 1, not {regulation}")
        day.estimator.observe(now)
        notes = ()
        if self.policy.replans and slot != day.planned_slot:
            notes = self._replan(now, slot)

        aggregator = now.sessions.aggregator
        count = len(day.outlook.aggregators)
        silent = np.zeros(count, dtype=bool) if now.silent is None else now.silent
        base = day.estimator.present(slot)
        base_kw = base_by_aggregator(day.outlook, base.power_kw)
        reserve_kw = self.reserve_kw[:, :, slot]
        bid_kw = (reserve_kw[UP] + reserve_kw[DOWN]) / 2
        regulation_kw = called_kw(regulation, reserve_kw)

        cars = self._cars(now, slot, regulating=bid_kw[aggregator] > 0)
        limits = cars.limits()
        urgent_kw = sum_by_aggregator(aggregator, limits.urgent_kw, count)
        most_kw = sum_by_aggregator(aggregator, limits.most_kw, count)
        baseline_kw = most_kw if self.plan is None else self._baseline_kw(self.plan, slot, base_kw, bid_kw)
        setpoint_kw = np.clip(baseline_kw - np.where(silent, 0.0, regulation_kw), urgent_kw, most_kw)
        if self.policy.watches_feeder:
            setpoint_kw, most_kw = day.within_caps(slot, base_kw, setpoint_kw, most_kw)
            if day.supervisor.due(now.time, silent):
                day.renew_fallbacks(now.time, slot, setpoint_kw, self.plan, silent)
            setpoint_kw = day.supervisor.setpoints(base, setpoint_kw, urgent_kw, most_kw, silent, now.time + self._step)

        power_kw = self.dispatcher.dispatch(cars, setpoint_kw, limits)
        day.record_step(slot, base_kw + sum_by_aggregator(aggregator, power_kw, count))
        return Commands(
            session_id=now.sessions.session_id,
            power_kw=power_kw,
            setpoint_kw=setpoint_kw,
            baseline_kw=baseline_kw,
            bid_kw=bid_kw,
            regulation_kw=regulation_kw,
            notes=notes,
        )

    @property
    def _day(self) -> CommittedDay:
        if self._committed_day is None:
            raise SettingError("the controller has no outlook yet: call commit first")
        return self._committed_day

    def _start_day(self, outlook: Scenario, objectives: Objectives) -> CommittedDay:
        """Forget the last horizon, apart from the fallback envelopes that the same aggregators still hold."""
        day = CommittedDay(outlook, self._planner.feeder, objectives, self.settings)
        last = self._committed_day
        if last is not None and last.outlook.aggregators.name == outlook.aggregators.name:
            day.supervisor.fallback = last.supervisor.fallback
        self._committed_day = day
        self.reserve_kw = np.zeros((2, len(outlook.aggregators), outlook.horizon.slots))
        return day

    def _accept(self, now: Measurement) -> int:
        """Check a step's measurement, move the clock to it, and return its slot."""
        edges = self._day.edges
        check_measurement(now, self._day.outlook)
        if not edges[0] <= now.time < edges[-1]:
            raise DataError(
                f"{_text(now.time)} UTC is outside the committed horizon, {_text(edges[0])} to {_text(edges[-1])}: "
                "call commit"
            )
        if self._last_time is not None and now.time < self._last_time:
            raise DataError(f"the measurement of {_text(now.time)} UTC is older than the last")
        self._last_time = now.time
        return int(np.searchsorted(edges, now.time, "right")) - 1

    def _replan(self, now: Measurement, slot: int) -> tuple[str, ...]:
        """Plan the rest of the horizon again, and return a note if that did not end well."""
        day = self._day
        assert self.commitment is not None
        day.end_slot()
        rest = day.estimator.outlook_from(slot)
        objectives = with_commitment(
            carried_over(day.objectives, day.outlook, slot, day.peak_kw, day.load_kw),
            names=day.outlook.aggregators.name,
            committed_kw=self.commitment.load_kw[:, slot:],
            weight=self.settings.deviation_weight * self.settings.deviation_per_kwh,
        )
        plan = self._planner.plan(rest, objectives, now, slot, previous=self.plan)
        day.planned_slot = slot
        self._adopt(plan, "Re-plan", bid_slots=slots_to_revise(rest.horizon, now.time))
        if plan.solution.status in SOUND_STATUSES:
            return ()
        return (WarningNote(f"The re-plan at {rest.horizon.times[0]:%Y-%m-%d %H:%M} ended as {plan.solution.status}."),)

    def _adopt(self, plan: Plan, kind: str, bid_slots: Bools) -> None:
        """Follow a new plan from now on, and take the bids of some of its slots from it."""
        day = self._day
        self.plan = plan
        logger.info(
            "%s from %s UTC, with %d cars plugged in: %s after %d iterations",
            kind,
            _text(plan.solution.start),
            len(plan.plugged),
            plan.solution.status,
            len(plan.solution.history),
        )
        caps = day.caps.from_slot(plan.first_slot)
        if self.policy.watches_feeder:
            day.advanced_kw = refused_later_kw(plan, caps, day.supervisor)
        if self._makes_bids:
            new_bids_kw = bids_kw(plan, caps, day.supervisor, self.settings.regulation, bid_slots)
            np.copyto(self.reserve_kw[:, :, plan.first_slot :], new_bids_kw, where=bid_slots)

    def _cars(self, now: Measurement, slot: int, regulating: Bools) -> PluggedInCars:
        """Return the cars as a dispatcher is shown them: with their planned power and share, due a margin early."""
        step_seconds = self.settings.step_seconds
        rules = self._day.outlook.rules
        planned_kw = np.zeros(len(now.sessions))
        target_kwh = now.sessions.target_kwh
        if self.plan is not None and rules.shares_shortage:
            target_kwh = target_kwh - self.plan.shortfall_kwh(now.sessions.session_id)
        if self.plan is not None:
            planned_kw = planned_by_car_kw(self.plan, now, slot, step_seconds, own_schedules=self.policy.replans)
        return PluggedInCars(
            time=now.time,
            step_seconds=step_seconds,
            sessions=replace(now.sessions, departure=now.sessions.departure - self._margin, target_kwh=target_kwh),
            stored_kwh=now.stored_kwh,
            measured_kw=now.power_kw,
            planned_kw=planned_kw,
            regulating=regulating,
            rules=rules,
        )

    def _baseline_kw(self, plan: Plan, slot: int, base_kw: Floats, bid_kw: Floats) -> Floats:
        """Return the aggregators' planned EV power, less a share of the base load's error since the plan."""
        own_slot = slot - plan.first_slot
        correction = self.settings.correction if self.policy.replans else 0.0
        # Regulation is scored against a baseline that holds still, so it takes the place of the correction.
        gain = np.where(bid_kw == 0, correction, 0.0)
        error_kw = base_kw - plan.base_kw[:, own_slot]
        return plan.solution.ev_kw[:, own_slot] - gain * error_kw + self._day.advanced_kw


def _text(time: np.datetime64) -> str:
    return str(np.datetime_as_string(time, "s"))
