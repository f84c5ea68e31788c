"""The DSO's part in real time: setpoints that the feeder can carry, and fallbacks for aggregators it cannot reach."""

import logging
from typing import NamedTuple

import numpy as np

from ...arrays import Bools, Floats
from ...network.feeder import Feeder
from ...scenario.scenario import BaseLoad, Scenario
from ..dispatch.state import duration
from ..settings import OperationSettings
from .curtailment import Curtailment
from .fallback import FallbackEnvelope

logger = logging.getLogger(__name__)

_RENEWALS = 3
"""A fallback envelope is renewed this often within its validity, so that a short silence never outlasts it."""


class RowLoad(NamedTuple):
    """The base load at one moment, by row of the scenario's load."""

    power_kw: Floats
    reactive_kvar: Floats


def load_in_slot(load: BaseLoad, slot: int) -> RowLoad:
    """Return the base load of one slot."""
    return RowLoad(load.power_kw[:, slot], load.reactive_kvar[:, slot])


class GridSupervisor:
    """Curtails the aggregators' setpoints at each step, and keeps their fallback envelopes up to date.

    Every power other than a base load is EV power in kW, by aggregator. An aggregator is silent while its link to the
    DSO is down.

    Attributes:
        validity: How long a new fallback envelope lasts.
        fallback: The fallback envelopes in force. At first they have all expired.
    """

    def __init__(self, feeder: Feeder, scenario: Scenario, settings: OperationSettings) -> None:
        count = len(scenario.aggregators)
        self._names = scenario.aggregators.name
        self._node_count = len(feeder)
        self._load_nodes = feeder.nodes_of(scenario.load.bus)
        aggregator_nodes = feeder.nodes_of(scenario.aggregators.bus)
        self._curtailment = Curtailment(feeder, aggregator_nodes, settings.margin_pu, settings.margin_loading)
        self._was_silent = np.zeros(count, dtype=bool)
        self._was_stopped = np.zeros(count, dtype=bool)
        self.validity = duration(settings.envelope_minutes / 60)
        self.fallback = FallbackEnvelope(
            low_kw=np.zeros(count), high_kw=np.zeros(count), expires=np.full(count, np.datetime64(0, "ns"))
        )

    def limit(self, base: RowLoad, wanted_kw: Floats, down_kw: list[Floats], up_kw: list[Floats]) -> Floats:
        """Return the wanted setpoints, moved until the feeder can carry them. `Curtailment.limit` tells how."""
        return self._curtailment.limit(
            self._by_node(base.power_kw), self._by_node(base.reactive_kvar), wanted_kw, down_kw, up_kw
        )

    def setpoints(
        self, base: RowLoad, wanted_kw: Floats, urgent_kw: Floats, most_kw: Floats, silent: Bools, until: np.datetime64
    ) -> Floats:
        """Return the setpoints for a step that ends at `until`.

        Power that can wait is curtailed before `urgent_kw`. Where there is too little load, discharge stops, and
        then charging rises as far as `most_kw`. A silent aggregator stays within its fallback envelope.
        """
        if logger.isEnabledFor(logging.INFO):
            self._log_fallbacks(silent, until)
        zero_kw = np.zeros(len(wanted_kw))
        down_kw = [np.maximum(urgent_kw, 0), zero_kw]
        up_kw = [zero_kw, most_kw]
        if not silent.any():
            return self.limit(base, wanted_kw, down_kw, up_kw)

        # The DSO cannot tell what a silent aggregator draws, so it leaves room for both ends of its envelope.
        low_kw, high_kw = self.fallback.bounds(until)
        up_kw = [np.where(silent, low_kw, stage) for stage in up_kw]
        down_kw = [np.where(silent, high_kw, stage) for stage in down_kw]
        power_kw = self.limit(base, np.where(silent, low_kw, wanted_kw), down_kw=[], up_kw=up_kw)
        power_kw = self.limit(base, np.where(silent, high_kw, power_kw), down_kw=down_kw, up_kw=[])
        return np.where(silent, np.clip(wanted_kw, low_kw, high_kw), power_kw)

    def due(self, time: np.datetime64, silent: Bools) -> bool:
        """Return whether any aggregator that can be reached needs a new fallback envelope."""
        time_left = self.fallback.expires - time
        ageing = time_left <= self.validity * (_RENEWALS - 1) // _RENEWALS
        return bool((ageing & ~silent).any())

    def renew(self, time: np.datetime64, band: tuple[RowLoad, RowLoad], request_kw: Floats, silent: Bools) -> None:
        """Grant as much of a request as is safe for any base load in a band, as new fallback envelopes.

        Args:
            time: When the envelopes start.
            band: The lowest and the highest base load to allow for.
            request_kw: The powers that the aggregators may want until the envelopes expire, as [aggregator, power].
            silent: Which aggregators cannot be reached. They keep the envelopes that they have.
        """
        lowest_base, highest_base = band
        low_kw, high_kw = self.fallback.bounds(time)
        kept_low_kw = np.where(silent, low_kw, 0.0)
        kept_high_kw = np.where(silent, high_kw, 0.0)
        wanted_low_kw = np.where(silent, low_kw, np.minimum(request_kw.min(axis=1), 0))
        wanted_high_kw = np.where(silent, high_kw, np.maximum(request_kw.max(axis=1), 0))
        self.fallback = FallbackEnvelope(
            low_kw=self.limit(lowest_base, wanted_low_kw, down_kw=[], up_kw=[kept_low_kw]),
            high_kw=self.limit(highest_base, wanted_high_kw, down_kw=[kept_high_kw], up_kw=[]),
            expires=np.where(silent, self.fallback.expires, time + self.validity),
        )
        logger.debug("Renewed the fallback envelopes of %d aggregators at %s UTC", np.count_nonzero(~silent), time)

    def _by_node(self, by_row: Floats) -> Floats:
        return np.bincount(self._load_nodes, by_row, self._node_count).astype(float, copy=False)

    def _log_fallbacks(self, silent: Bools, until: np.datetime64) -> None:
        """Log each aggregator that falls silent, runs out of its envelope or is heard again in this step."""
        stopped = silent & (self.fallback.expires < until)
        changes = {
            "is silent, and keeps to its fallback envelope": silent & ~stopped & ~self._was_silent,
            "is silent with no valid fallback envelope, so its cars stop": stopped & ~self._was_stopped,
            "is heard again": self._was_silent & ~silent,
        }
        for change, aggregators in changes.items():
            for row in np.flatnonzero(aggregators):
                logger.info("Step to %s UTC: aggregator %s %s", until.astype("M8[s]"), self._names[row], change)
        self._was_silent = silent.copy()
        self._was_stopped = stopped
