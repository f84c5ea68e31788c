"""What is to be solved, and the part of it that each agent is given."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...agents.data import AggregatorData, Day
from ...agents.devices.base import Device
from ...agents.devices.batteries import plugged_slots
from ...agents.devices.units import DeviceData, entries_of
from ...agents.dso.problem import DSOInputs
from ...agents.objectives.selection import Objectives
from ...agents.shard import Batch
from ...agents.storage.device import Cars
from ...agents.storage.rules import ShortfallPrice
from ...agents.terms.base import AggregatorTerm
from ...agents.terms.views import DSOData
from ...arrays import Floats, Ints
from ...network.feeder import Feeder
from ...network.model import NetworkModel
from ...scenario.scenario import BaseLoad, Scenario
from ...scenario.sessions import without_labels
from ...scenario.vehicles import LinkedStays, linked_stays
from .load_range import with_load_ranges
from .population import EVS, Cohort, Population, population_of
from .shortage import dearest_for_aggregators, dearest_for_cars, dearest_for_dso, shortfall_price

_SAMPLE = 1000
"""The cars of each cohort from which the scale of their prices is taken."""


@dataclass(frozen=True)
class Problem:
    """A scenario on a feeder, with what each agent wants.

    Attributes:
        scenario: The horizon, the cars, the base load and the prices.
        feeder: The network and its limits.
        objectives: The terms of each layer.
        model: The network model that the DSO plans with, or a built-in one's name.
        devices: What is flexible besides the cars and the devices that terms bring.
        under_way: Whether this is a re-plan of a day that has begun, and so cannot be refused. Where export pays more
            than import and a meter can run both ways, its energy is then priced as its base load is.
    """

    scenario: Scenario
    feeder: Feeder
    objectives: Objectives = field(default_factory=Objectives)
    model: str | NetworkModel = "lossy"
    devices: Sequence[Device] = ()
    under_way: bool = False

    @cached_property
    def day(self) -> Day:
        """What every agent knows."""
        return Day(self.scenario.horizon, self.scenario.prices)

    @cached_property
    def cases(self) -> int:
        """The length of the messages' axis of cases: 3 if any aggregator bids reserve, else 1."""
        return 3 if any(term.bids_reserve for terms in self.aggregator_terms for term in terms) else 1

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of a profile of all connection points: [point, case, slot]."""
        return len(self.scenario.aggregators), self.cases, self.scenario.horizon.slots

    @cached_property
    def aggregator_terms(self) -> list[tuple[AggregatorTerm, ...]]:
        """The terms of each aggregator."""
        return [self.objectives.of_aggregator(name) for name in self.scenario.aggregators.name]

    @cached_property
    def aggregators(self) -> list[AggregatorData]:
        """The data of each aggregator. Its base load includes `fixed_kw`."""
        return with_load_ranges(self._with_fixed_kw, self.aggregator_terms, self._unit_batches(), self.under_way)

    @cached_property
    def _with_fixed_kw(self) -> list[AggregatorData]:
        """The aggregators as devices and EV terms see them. The range of their load follows from those."""
        if not self.fixed_kw:
            return self._plain_aggregators
        added_kw = np.sum(list(self.fixed_kw.values()), axis=0)
        pairs = zip(self._plain_aggregators, added_kw, strict=True)
        return [replace(data, base_kw=data.base_kw + own_kw) for data, own_kw in pairs]

    @cached_property
    def fixed_kw(self) -> dict[str, Floats]:
        """What the aggregators' terms add to the base load, by name, as [aggregator, slot]."""
        fixed: dict[str, Floats] = {}
        for row, (data, terms) in enumerate(zip(self._plain_aggregators, self.aggregator_terms, strict=True)):
            for term in terms:
                for name, profile in term.fixed_kw(data).items():
                    if name not in fixed:
                        fixed[name] = np.zeros((len(self._plain_aggregators), len(profile)))
                    fixed[name][row] += profile
        return fixed

    @cached_property
    def grid(self) -> DSOInputs:
        """All that the DSO is given."""
        scenario = self.scenario
        feeder = self.feeder
        fixed_kw = sum(feeder.by_node(scenario.aggregators.bus, fixed) for fixed in self.fixed_kw.values())

        def by_node(load: BaseLoad) -> tuple[Floats, Floats]:
            return feeder.by_node(load.bus, load.power_kw) + fixed_kw, feeder.by_node(load.bus, load.reactive_kvar)

        base_kw, base_kvar = by_node(scenario.load)
        data = DSOData(
            **vars(self.day),
            feeder=feeder,
            size_kw=float(scenario.aggregators.size_kw.sum()),
            base_kw=base_kw,
            base_kvar=base_kvar,
            ambient_c=scenario.ambient_c,
        )
        return DSOInputs(
            data=data,
            terms=tuple(self.objectives.dso),
            model=self.model,
            node=feeder.nodes_of(scenario.aggregators.bus),
            band=tuple(by_node(edge) for edge in scenario.load.band.values()),
            cases=self.cases,
        )

    @cached_property
    def populations(self) -> list[Population]:
        """The cars, at the position `EVS`, then each other device that has any units."""
        sessions = self.scenario.sessions
        first_slot, offset = plugged_slots(sessions, self.scenario.horizon)
        # A shard is not told the cars' names.
        blank = np.zeros(len(sessions), dtype=np.int8)
        nameless = replace(without_labels(sessions), session_id=blank, group=blank)
        run = None
        if len(self.links.index):
            run = -1 - np.arange(len(sessions))
            run[self.links.index] = np.cumsum(~self.links.continues)
        cars = Population(
            name="ev",
            units=replace(nameless, vehicle=run),
            first_slot=first_slot,
            offset=offset,
            unit_id=sessions.session_id,
            run=run,
        )
        return [cars, *(population for _, population in self._other_devices)]

    @cached_property
    def cohorts(self) -> list[Cohort]:
        """All units of all populations, the cars first."""
        price = self.shortfall_price
        cars = [replace(each, device=replace(each.device, shortfall_price=price)) for each in self._car_cohorts]
        return cars + self._device_cohorts

    @cached_property
    def links(self) -> LinkedStays:
        """The stays that are linked by their vehicles' trips."""
        return linked_stays(self.scenario)

    @cached_property
    def shortfall_price(self) -> ShortfallPrice | None:
        """What a kWh counts for that a driver goes without, or None if targets go before limits."""
        scenario = self.scenario
        if not scenario.rules.shares_shortage:
            return None
        samples = (self.batch(cohort.part(slice(_SAMPLE))) for cohort in self._car_cohorts)
        dearest_per_kwh = (
            dearest_for_cars(samples, self.day)
            + dearest_for_aggregators(scenario, self.aggregators, self.aggregator_terms)
            + dearest_for_dso(scenario, self.grid)
        )
        return shortfall_price(scenario, dearest_per_kwh)

    @cached_property
    def slow_parts(self) -> dict[int, list[str]]:
        """By the position of a population: the names of whatever puts some of its units on the cvxpy path."""
        slow: dict[int, set[str]] = {}
        for cohort in self.cohorts:
            names = cohort.device.slow_parts(self.batch(cohort).units, self.day, self.cases)
            if names:
                slow.setdefault(cohort.population, set()).update(names)
        return {population: sorted(names) for population, names in slow.items()}

    def batch(self, cohort: Cohort, rows: Ints | None = None, start_kw: Mapping[int, Floats] | None = None) -> Batch:
        """Return a cohort as a shard takes it. `rows` renumbers the aggregators, and `start_kw` is by population."""
        units = self.populations[cohort.population].units.take(cohort.selection)
        if rows is not None:
            units = replace(units, aggregator=rows[units.aggregator])
        if start_kw is None or cohort.population not in start_kw:
            return Batch(cohort.device, units)
        return Batch(cohort.device, units, start_kw[cohort.population][self.entries_of(cohort)])

    def entries_of(self, cohort: Cohort) -> Ints | slice:
        """Return where a cohort's entries are in its population's schedule."""
        return entries_of(self.populations[cohort.population].offset, cohort.selection)

    @cached_property
    def _plain_aggregators(self) -> list[AggregatorData]:
        """The aggregators with the scenario's base load alone."""
        scenario = self.scenario
        load = scenario.load
        base_kw = np.zeros((len(scenario.aggregators), scenario.horizon.slots))
        served = load.aggregator >= 0
        np.add.at(base_kw, load.aggregator[served], load.power_kw[served])
        return [
            AggregatorData(
                **vars(self.day),
                name=name,
                size_kw=float(size),
                base_kw=own,
                pv_share=scenario.pv_share,
                first_slot_share=scenario.first_slot_share,
            )
            for name, size, own in zip(scenario.aggregators.name, scenario.aggregators.size_kw, base_kw, strict=True)
        ]

    def _unit_batches(self) -> Iterator[tuple[Device, DeviceData]]:
        """Yield all units on the slots. The cars are without the price of a shortage, which needs `aggregators`."""
        for cohort in (*self._car_cohorts, *self._device_cohorts):
            for part in cohort.parts():
                yield part.device, self.batch(part).data(self.day)

    @cached_property
    def _device_cohorts(self) -> list[Cohort]:
        others = enumerate(self._other_devices, start=EVS + 1)
        return [Cohort(position, device, np.arange(len(each.units))) for position, (device, each) in others]

    @cached_property
    def _other_devices(self) -> list[tuple[Device, Population]]:
        """Those that terms bring, each at its own aggregator, then the problem's own. Checkpoints count them so."""
        found = []
        for row, (data, terms) in enumerate(zip(self._with_fixed_kw, self.aggregator_terms, strict=True)):
            for term in terms:
                for device in term.devices(data):
                    found.append((device, population_of(device, [data], np.array([row]), self.day)))
        every_row = np.arange(len(self._with_fixed_kw))
        for device in self.devices:
            found.append((device, population_of(device, self._with_fixed_kw, every_row, self.day)))
        return [(device, population) for device, population in found if len(population.units)]

    @cached_property
    def _car_cohorts(self) -> list[Cohort]:
        """Group the cars by their terms. Cars of one *kind* have the same aggregator and the same group's label."""
        sessions = self.scenario.sessions
        names = self.scenario.aggregators.name
        labels = [None]
        kind_of_car = sessions.aggregator
        if self.objectives.by_group:
            labels, label_of_car = np.unique(sessions.group.astype(str), return_inverse=True)
            kind_of_car = kind_of_car * len(labels) + label_of_car

        # Terms may hold arrays, so they are told apart by identity.
        asked_by = {id(term): term.ev_terms() for term in self.objectives.every("aggregator")}
        devices: list[Cars] = []
        position_of: dict[tuple[int, ...], int] = {}
        cohort_of_kind = np.zeros(len(names) * max(len(labels), 1), dtype=np.int64)
        for kind in np.flatnonzero(np.bincount(kind_of_car, minlength=1)):
            row, label = divmod(kind, len(labels))
            own = [term.at(self._with_fixed_kw[row]) for term in self.objectives.of_ev(names[row], labels[label])]
            asked = [each for term in self.aggregator_terms[row] for each in asked_by[id(term)]]
            holds_reserve = any(term.bids_reserve for term in self.aggregator_terms[row])
            key = (holds_reserve, *map(id, own + asked))
            if key not in position_of:
                position_of[key] = len(devices)
                devices.append(Cars(terms=tuple(own + asked), holds_reserve=holds_reserve, rules=self.scenario.rules))
            cohort_of_kind[kind] = position_of[key]
        cohort_of_car = cohort_of_kind[kind_of_car]
        return _cohorts_of(devices, cohort_of_car, self.links)


def _cohorts_of(devices: Sequence[Cars], device_of_car: Ints, links: LinkedStays) -> list[Cohort]:
    """Return a cohort for each device's single stays, and one for its linked stays, which need the slower step."""
    device_of_single = device_of_car.copy()
    device_of_single[links.index] = -1
    cohorts = []
    for position, cars in enumerate(devices):
        own = device_of_car[links.index] == position
        cohorts.append(Cohort(EVS, cars, np.flatnonzero(device_of_single == position)))
        cohorts.append(Cohort(EVS, replace(cars, linked=True), links.index[own], links.continues[own]))
    return [cohort for cohort in cohorts if len(cohort.index)]
