"""The DSO's part in real time: setpoints that the feeder can carry, and fallbacks for aggregators it cannot reach."""

import logging

import numpy as np

from ...arrays import Bools, Floats
from ...network.feeder import Feeder
from ...scenario.scenario import Scenario
from ..dispatch.state import duration, total
from ..settings import OperationSettings
from .curtailment import Curtailment
from .fallback import FallbackEnvelope

logger = logging.getLogger(__name__)

_RENEWALS = 3
"""A fallback envelope is renewed this often within its validity, so that a short silence never outlasts it."""


class GridSupervisor:
    """Curtails the aggregators' setpoints at each step, and keeps their fallback envelopes up to date.

    A base load is a pair of kW and kvar, by row of the scenario's load. Every other power is EV power in kW, by
    aggregator. An aggregator is silent while its link to the DSO is down.

    Attributes:
        validity: How long a new fallback envelope lasts.
        envelope: The fallback envelopes in force. At first they have all expired.
    """

    def __init__(self, feeder: Feeder, scenario: Scenario, settings: OperationSettings) -> None:
        count = len(scenario.aggregators)
        self._node_count = len(feeder)
        self._load_nodes = feeder.nodes_of(scenario.load.bus)
        aggregator_nodes = feeder.nodes_of(scenario.aggregators.bus)
        self._curtailment = Curtailment(feeder, aggregator_nodes, settings.margin_pu, settings.margin_loading)
        self.validity = duration(settings.envelope_minutes / 60)
        self.envelope = FallbackEnvelope(
            low_kw=np.zeros(count), high_kw=np.zeros(count), expires=np.full(count, np.datetime64(0, "ns"))
        )

    def limit(self, base: tuple[Floats, Floats], wanted: Floats, down: list[Floats], up: list[Floats]) -> Floats:
        """Return the wanted setpoints, moved until the feeder can carry them. `Curtailment.limit` tells how."""
        base_kw, base_kvar = base
        node_kw = total(self._load_nodes, base_kw, self._node_count)
        node_kvar = total(self._load_nodes, base_kvar, self._node_count)
        return self._curtailment.limit(node_kw, node_kvar, wanted, down, up)

    def setpoints(
        self,
        base: tuple[Floats, Floats],
        wanted: Floats,
        urgent: Floats,
        most: Floats,
        silent: Bools,
        until: np.datetime64,
    ) -> Floats:
        """Return the setpoints for a step that ends at `until`.

        Power that can wait is curtailed before `urgent` power. Where there is too little load, discharge stops, and
        then charging rises as far as `most`. A silent aggregator stays within its fallback envelope.
        """
        zero = np.zeros(len(wanted))
        down = [np.maximum(urgent, 0), zero]
        up = [zero, most]
        if not silent.any():
            return self.limit(base, wanted, down, up)

        # The DSO cannot tell what a silent aggregator draws, so it leaves room for both ends of its envelope.
        low_kw, high_kw = self.envelope.bounds(until)
        up = [np.where(silent, low_kw, stage) for stage in up]
        down = [np.where(silent, high_kw, stage) for stage in down]
        power_kw = self.limit(base, np.where(silent, low_kw, wanted), down=[], up=up)
        power_kw = self.limit(base, np.where(silent, high_kw, power_kw), down=down, up=[])
        return np.where(silent, np.clip(wanted, low_kw, high_kw), power_kw)

    def due(self, time: np.datetime64, silent: Bools) -> bool:
        """Return whether any aggregator that can be reached needs a new fallback envelope."""
        time_left = self.envelope.expires - time
        ageing = time_left <= self.validity * (_RENEWALS - 1) // _RENEWALS
        return bool((ageing & ~silent).any())

    def renew(self, time: np.datetime64, band_kw: Floats, base_kvar: Floats, request_kw: Floats, silent: Bools) -> None:
        """Grant as much of `request_kw` as is safe for any base load in `band_kw`, as new fallback envelopes.

        Both have two rows, the low end and the high end. A silent aggregator keeps the envelope that it has.
        """
        lowest_base_kw, highest_base_kw = band_kw
        request_low_kw, request_high_kw = request_kw
        low_kw, high_kw = self.envelope.bounds(time)
        kept_low_kw = np.where(silent, low_kw, 0.0)
        kept_high_kw = np.where(silent, high_kw, 0.0)
        wanted_low_kw = np.where(silent, low_kw, np.minimum(request_low_kw, 0))
        wanted_high_kw = np.where(silent, high_kw, np.maximum(request_high_kw, 0))
        self.envelope = FallbackEnvelope(
            low_kw=self.limit((lowest_base_kw, base_kvar), wanted_low_kw, down=[], up=[kept_low_kw]),
            high_kw=self.limit((highest_base_kw, base_kvar), wanted_high_kw, down=[kept_high_kw], up=[]),
            expires=np.where(silent, self.envelope.expires, time + self.validity),
        )
        logger.debug("Renewed the fallback envelopes of %d aggregators at %s UTC", np.count_nonzero(~silent), time)
