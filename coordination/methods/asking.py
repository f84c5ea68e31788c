"""The coordinator of a method that holds the prices itself, so that all profiles pass through the launcher."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...agents.aggregator.agent import ProblemScale
from ...agents.messages import (
    DSOReport,
    DSOSignal,
    EVBound,
    EVSignal,
    IterationReport,
    Residuals,
    StepParameters,
    summed,
)
from ...arrays import Floats
from ..admm.channel import Channel, Direction, Inbox, Route, part_of, pass_through, whole_of
from ..admm.coordinator import Coordinator, Hosting
from ..admm.warm_start import Start

_EV_PROFILES = 2
"""A price goes to the EVs, and a power comes back."""
_DSO_PROFILES = 5
"""The schedules, a target and a price go to the DSO, and a power and a price come back."""


class AskingCoordinator(Coordinator):
    """Puts a method's questions to the agents. The certificate takes their true answers, whatever a channel does.

    Attributes:
        connected_kw: [point, case, slot]: the sum of the ratings that are plugged in.
        own_price: The aggregators' marginal cost in their last answer, or else the one to start from.
        network_price: The same of the DSO.
    """

    def __init__(self, hosting: Hosting, channels: Sequence[Channel]) -> None:
        super().__init__(hosting)
        self._channels = channels
        self._now = 1

    def open(self, start: Start) -> ProblemScale:
        scale = super().open(start)
        signals = self._runtime.get(self._dso_signals)
        self.connected_kw = self._gathered([signal.connected_kw for signal in signals])
        self._schedule_kw = self._gathered([signal.power_kw for signal in signals])
        self.network_price = self._gathered([signal.price_per_kwh for signal in signals])
        self.own_price = np.zeros(self._problem.shape)
        if start.ev_price is not None:
            self.own_price = start.ev_price - self.network_price
        self._inboxes: dict[tuple[Direction, int], Inbox[Any]] = {}
        self._ev_cost: float | None = None
        self._simultaneous = 0
        # An agent that has not answered yet has no part in a bound, so there is none.
        self._dual_values = {"aggregator": -np.inf, "dso": -np.inf}
        self._margin_price = 0.0
        self._answers_kw = {"aggregator": self._schedule_kw, "dso": self._schedule_kw}
        self._assessed_prices = (self.own_price, self.network_price)
        self._finished_prices: tuple[Floats, Floats] | None = None
        return scale

    @property
    def evs_have_answered(self) -> bool:
        """Whether there are schedules to assess."""
        return self._ev_cost is not None

    def ask_evs(self, price_per_kwh: Floats, penalty: float, weight: float) -> Floats:
        """Have every unit answer a price, and mix the answer into its schedule. Return the answers' sums."""
        zero = np.zeros(self._problem.shape)
        signal = self._carry("to_evs", EVSignal(zero, price_per_kwh=price_per_kwh, marginal_per_kwh=price_per_kwh))
        pending = [
            [
                shard.call("answer", signal.price_per_kwh[group.partition.rows], penalty, weight)
                for shard in group.shards
            ]
            for group in self._groups
        ]
        reports = [summed(self._runtime.get(futures)) for futures in pending]
        self._count_ev_exchange(_EV_PROFILES)
        self._ev_cost = sum(report.cost for report in reports)
        self._simultaneous = sum(report.simultaneous for report in reports)
        self._schedule_kw = self._gathered([report.state_kw for report in reports])
        answer_kw = self._gathered([report.power_kw for report in reports])
        sent = replace(reports[0], power_kw=answer_kw, state_kw=self._schedule_kw, cost=self._ev_cost)
        return self._carry("from_evs", sent).power_kw

    def ask_aggregators(self, load_kw: Floats, price_per_kwh: Floats, penalty: float, margin: float) -> DSOReport:
        """Have each aggregator take a proximal step from a load, at a price."""
        step_size = self.connected_kw / penalty
        point_kw = self._movable(load_kw) + step_size * price_per_kwh
        pending = [
            group.aggregators.call("answer", point_kw[group.partition.rows], step_size[group.partition.rows], margin)
            for group in self._groups
        ]
        answers = self._runtime.get(pending)
        power_kw = self._gathered([answer.flexible_kw for answer in answers])
        self.own_price = self._gathered([answer.price_per_kwh for answer in answers])
        self._answers_kw["aggregator"] = power_kw
        self._dual_values["aggregator"] = sum(answer.dual_value for answer in answers)
        self._margin_price = sum(answer.margin_price for answer in answers)
        return DSOReport(power_kw=power_kw, state_kw=power_kw, price_per_kwh=self.own_price)

    def ask_dso(self, load_kw: Floats, price_per_kwh: Floats, penalty: float, margin: float) -> DSOReport:
        """Have the DSO take a proximal step from a load, at a price, on the network made linear at the schedules."""
        assert self._dso is not None
        signal = self._carry("to_dso", self._signal_to_dso(load_kw, price_per_kwh))
        signal = replace(signal, target_kw=self._movable(signal.target_kw))
        parameters = StepParameters(ev_penalty=penalty, dso_penalty=penalty, relaxation=1.0, margin=margin)
        (report,) = self._runtime.get([self._dso.call("step", parameters, signal)])
        self._dso.call("doubt_infeasibility", parameters, self._signal_to_dso(load_kw, price_per_kwh))
        self._count(len(self._problem.aggregators), _DSO_PROFILES)
        self.network_price = report.price_per_kwh
        self._answers_kw["dso"] = report.power_kw
        self._dual_values["dso"] = 0.0
        return self._carry("from_dso", report)

    def assess(self, penalty: float) -> IterationReport:
        """Return how the present schedules do. The dual residuals are the prices' movement over `penalty`."""
        assert self._dso is not None and self._ev_cost is not None
        pending = [
            group.aggregators.call("evaluate", self._schedule_kw[group.partition.rows]) for group in self._groups
        ]
        pending.append(self._dso.call("evaluate", self._signal_to_dso(self._schedule_kw, self.network_price)))
        *of_aggregators, of_dso = self._runtime.get(pending)
        own_before, network_before = self._assessed_prices
        self._assessed_prices = (self.own_price, self.network_price)
        self._finished_prices = self._assessed_prices
        self._now += 1
        return IterationReport(
            layers={"ev": self._ev_cost, "aggregator": sum(each.cost for each in of_aggregators), "dso": of_dso.cost},
            violation=max(each.violation for each in (of_dso, *of_aggregators)),
            dual_value=self._dual_value(of_dso.dual_value),
            margin_price=self._margin_price + of_dso.margin_price,
            simultaneous=self._simultaneous,
            ev_link=self._residuals("aggregator", self._total_price, own_before + network_before, penalty),
            dso_link=self._residuals("dso", self.network_price, network_before, penalty),
        )

    def bound(self) -> EVBound:
        """What cars would do to reach the bound is no reason to fix the directions of their mixed schedules."""
        pending = []
        for group in self._groups:
            price = self._total_price[group.partition.rows]
            signal = EVSignal(shift=np.zeros(price.shape), price_per_kwh=price, marginal_per_kwh=price)
            pending += [shard.call("bound", signal) for shard in group.shards]
        self._count_ev_exchange(profiles=0)
        return EVBound(value=sum(part.value for part in self._runtime.get(pending)), simultaneous=0)

    def prices(self) -> tuple[Floats, Floats]:
        return self._total_price.sum(axis=1), self.network_price.sum(axis=1)

    def _last_prices(self, earlier: Start) -> tuple[Floats, Floats] | None:
        if self._finished_prices is None:
            return None
        own_price, network_price = self._finished_prices
        return own_price + network_price, network_price

    @property
    def _total_price(self) -> Floats:
        return self.own_price + self.network_price

    def _dual_value(self, of_dso: float) -> float:
        if -np.inf in (of_dso, *self._dual_values.values()):
            return -np.inf
        return self._dual_values["aggregator"] + of_dso

    def _residuals(self, layer: str, price: Floats, price_before: Floats, penalty: float) -> Residuals:
        connected_kw = self.connected_kw
        squared_mismatch = (self._schedule_kw - self._answers_kw[layer]) ** 2
        primal = np.divide(squared_mismatch, connected_kw, out=np.zeros(connected_kw.shape), where=connected_kw > 0)
        return Residuals(
            primal=float(primal.sum()),
            dual=float((connected_kw * (price - price_before) ** 2).sum()) / penalty**2,
            price=float((connected_kw * price**2).sum()),
        )

    def _movable(self, load_kw: Floats) -> Floats:
        """Where nothing can move, an agent takes its load as fixed. A wrong one there would falsify the bound."""
        return np.where(self.connected_kw > 0, load_kw, self._schedule_kw)

    def _signal_to_dso(self, target_kw: Floats, price_per_kwh: Floats) -> DSOSignal:
        return DSOSignal(
            points=np.arange(len(target_kw)),
            connected_kw=self.connected_kw,
            power_kw=self._schedule_kw,
            target_kw=target_kw,
            price_per_kwh=price_per_kwh,
        )

    def _gathered(self, by_group: Sequence[Floats]) -> Floats:
        whole = np.zeros(self._problem.shape)
        for group, profiles in zip(self._groups, by_group, strict=True):
            whole[group.partition.rows] = profiles
        return whole

    def _carry(self, direction: Direction, message: Any) -> Any:
        """Send each aggregator's part of a message, and return the newest parts that have arrived."""
        if self._recorder:
            self._recorder.note(direction, slice(None), message)
        if not self._channels:
            return message
        parts = []
        for row in range(len(self._problem.aggregators)):
            route = Route(direction=direction, aggregator=row, iteration=self._now)
            part, delay = pass_through(self._channels, part_of(message, row), route)
            inbox = self._inboxes.setdefault((direction, row), Inbox(part))
            parts.append(inbox.receive(self._now, part, delay))
        arrived = whole_of(parts)
        if self._recorder:
            self._recorder.note(direction, slice(None), arrived, received=True)
        return arrived
