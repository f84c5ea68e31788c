"""What is to be solved, and the part of it that each agent is given."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...agents.devices.batteries import plugged_slots
from ...agents.dso.problem import DSOInputs
from ...agents.shard import Members
from ...agents.terms.base import AggregatorTerm, Device, EVTerm
from ...agents.terms.objectives import Objectives
from ...agents.terms.views import AggregatorData, Day, DSOData
from ...arrays import Floats, Ints
from ...network.feeder import Feeder
from ...scenario.scenario import Scenario


@dataclass(frozen=True)
class Cars:
    """The sessions that have the same terms."""

    index: Ints
    terms: tuple[EVTerm, ...]
    reserve: bool


@dataclass(frozen=True)
class Problem:
    scenario: Scenario
    feeder: Feeder
    objectives: Objectives = field(default_factory=Objectives)
    model: str = "lossy"

    @cached_property
    def day(self) -> Day:
        return Day(self.scenario.horizon, self.scenario.prices)

    @cached_property
    def entries(self) -> tuple[Ints, Ints]:
        """A schedule's `first_slot` and `offset`."""
        return plugged_slots(self.scenario.sessions, self.scenario.horizon)

    @cached_property
    def fixed_kw(self) -> dict[str, Floats]:
        """By name, as [aggregator, slot]: what the aggregators' terms add to the base load."""
        fixed: dict[str, Floats] = {}
        for row, (data, terms) in enumerate(zip(self._served, self.aggregator_terms, strict=True)):
            for name, profile in (item for term in terms for item in term.fixed_kw(data).items()):
                if name not in fixed:
                    fixed[name] = np.zeros((len(self._served), len(profile)))
                fixed[name][row] += profile
        return fixed

    @cached_property
    def aggregators(self) -> list[AggregatorData]:
        if not self.fixed_kw:
            return self._served
        added = np.sum(list(self.fixed_kw.values()), axis=0)
        return [replace(data, base_kw=data.base_kw + own) for data, own in zip(self._served, added, strict=True)]

    @cached_property
    def _served(self) -> list[AggregatorData]:
        """The aggregators with the scenario's base load alone."""
        scenario, load = self.scenario, self.scenario.load
        base, served = np.zeros((len(scenario.aggregators), scenario.horizon.slots)), load.aggregator >= 0
        np.add.at(base, load.aggregator[served], load.power_kw[served])
        return [
            AggregatorData(scenario.horizon, scenario.prices, name, float(size), own, scenario.pv_share)
            for name, size, own in zip(scenario.aggregators.name, scenario.aggregators.size_kw, base, strict=True)
        ]

    @cached_property
    def aggregator_terms(self) -> list[tuple[AggregatorTerm, ...]]:
        return [self.objectives.of_aggregator(name) for name in self.scenario.aggregators.name]

    @cached_property
    def cases(self) -> int:
        return 3 if any(term.bids_reserve for terms in self.aggregator_terms for term in terms) else 1

    @cached_property
    def grid(self) -> DSOInputs:
        scenario, feeder, load = self.scenario, self.feeder, self.scenario.load
        fixed_kw = sum(feeder.by_node(scenario.aggregators.bus, fixed) for fixed in self.fixed_kw.values())
        (base_kw, base_kvar), *band = (
            (feeder.by_node(load.bus, each.power_kw) + fixed_kw, feeder.by_node(load.bus, each.reactive_kvar))
            for each in (load, *load.band.values())
        )
        size = float(scenario.aggregators.size_kw.sum())
        data = DSOData(scenario.horizon, scenario.prices, feeder, size, base_kw, base_kvar, scenario.ambient_c)
        nodes = feeder.nodes_of(scenario.aggregators.bus)
        return DSOInputs(data, tuple(self.objectives.dso), self.model, nodes, tuple(band), self.cases)

    @cached_property
    def cars(self) -> list[Cars]:
        sessions, names = self.scenario.sessions, self.scenario.aggregators.name
        labels, kind = [None], sessions.aggregator
        if self.objectives.by_group:
            labels, label = np.unique(sessions.group.astype(str), return_inverse=True)
            kind = kind * len(labels) + label
        # Terms may hold arrays, so they are told apart by identity.
        asked = {id(term): term.ev_terms() for term in self.objectives.every("aggregator")}
        found: dict[tuple[int, ...], tuple[int, tuple[EVTerm, ...], bool]] = {}
        cohort = np.zeros(len(names) * max(len(labels), 1), dtype=np.int64)
        for each in np.flatnonzero(np.bincount(kind, minlength=1)):
            row, group = divmod(each, len(labels))
            above = self.aggregator_terms[row]
            terms = (
                *(term.at(self.aggregators[row]) for term in self.objectives.of_ev(names[row], labels[group])),
                *(ask for term in above for ask in asked[id(term)]),
            )
            reserve = any(term.bids_reserve for term in above)
            cohort[each] = found.setdefault((reserve, *map(id, terms)), (len(found), terms, reserve))[0]
        return [
            Cars(np.flatnonzero(cohort[kind] == number), terms, reserve) for number, terms, reserve in found.values()
        ]

    @cached_property
    def devices(self) -> list[tuple[int, Device]]:
        """Each with the row of its aggregator."""
        owners = enumerate(zip(self.aggregators, self.aggregator_terms, strict=True))
        return [(row, device) for row, (data, terms) in owners for term in terms for device in term.devices(data)]

    @property
    def slow_terms(self) -> list[str]:
        """The names of the terms that put EVs on the cvxpy path."""
        slow = [term for cars in self.cars for term in cars.terms if not term.compiled]
        if self.cases > 1 and not slow:
            from ...agents.storage.reserve_solver import kernel_takes

            if not all(kernel_takes(self.members(cars).data(self.day), cars.terms, cars.reserve) for cars in self.cars):
                slow = [term for term in self.objectives.every("aggregator") if term.bids_reserve]
        return sorted({term.name for term in slow})

    def members(self, cars: Cars, rows: Ints | None = None, start_kw: Floats | None = None) -> Members:
        """The cars as a shard takes them, without their names. `rows` renumbers the aggregators."""
        sessions = self.scenario.sessions
        blank = np.zeros(len(sessions), dtype=np.int8)
        sessions = replace(sessions, session_id=blank, group=blank).take(_as_slice(cars.index))
        if rows is not None:
            sessions = replace(sessions, aggregator=rows[sessions.aggregator])
        return Members(
            sessions, cars.terms, cars.reserve, None if start_kw is None else start_kw[self.entries_of(cars)]
        )

    def entries_of(self, cars: Cars) -> Ints | slice:
        """Where the cars' entries are in a schedule."""
        offset, which = self.entries[1], _as_slice(cars.index)
        if isinstance(which, slice):
            return slice(offset[which.start], offset[which.stop])
        counts = offset[which + 1] - offset[which]
        return np.arange(counts.sum()) + np.repeat(offset[which] - (np.cumsum(counts) - counts), counts)


def device_members(device: Device, row: int) -> Members:
    return Members(replace(device.batteries, aggregator=np.full(len(device.batteries), row)), device.terms)


def _as_slice(index: Ints) -> Ints | slice:
    """A run of sorted indices as a slice, which copies nothing."""
    return slice(int(index[0]), int(index[-1]) + 1) if index[-1] - index[0] + 1 == len(index) else index
