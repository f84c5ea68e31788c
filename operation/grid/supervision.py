"""The DSO's part in real time: setpoints that the feeder can carry, and envelopes for aggregators it cannot reach."""

import numpy as np

from ...arrays import Bools, Floats
from ...network.feeder import Feeder
from ...scenario.scenario import Scenario
from ..dispatch.state import duration, total
from ..settings import OperationSettings
from .curtailment import Curtailment, Envelope

_RENEWALS = 3
"""An envelope is renewed this often within its validity, so that a short silence never outlasts it."""


class GridSupervisor:
    """Base loads are by row of the scenario's load; everything else is EV power by aggregator."""

    def __init__(self, feeder: Feeder, scenario: Scenario, settings: OperationSettings) -> None:
        count = len(scenario.aggregators)
        self._nodes, self._rows = len(feeder), feeder.nodes_of(scenario.load.bus)
        nodes = feeder.nodes_of(scenario.aggregators.bus)
        self._curtailment = Curtailment(feeder, nodes, settings.margin_pu, settings.margin_loading)
        self.validity = duration(settings.envelope_minutes / 60)
        self.envelope = Envelope(np.zeros(count), np.zeros(count), np.full(count, np.datetime64(0, "ns")))

    def limit(self, base: tuple[Floats, Floats], wanted: Floats, down: list[Floats], up: list[Floats]) -> Floats:
        """`Curtailment.limit` for a base load of kW and kvar by row."""
        power, reactive = (total(self._rows, values, self._nodes) for values in base)
        return self._curtailment.limit(power, reactive, wanted, down, up)

    def setpoints(
        self,
        base: tuple[Floats, Floats],
        wanted: Floats,
        urgent: Floats,
        most: Floats,
        silent: Bools,
        until: np.datetime64,
    ) -> Floats:
        """The DSO cannot tell what a silent aggregator draws, so it leaves room for anything in its envelope."""
        zero = np.zeros(len(wanted))
        down, up = [np.maximum(urgent, 0), zero], [zero, most]
        if not silent.any():
            return self.limit(base, wanted, down, up)
        low, high = self.envelope.bounds(until)
        power = self.limit(base, np.where(silent, low, wanted), [], [np.where(silent, low, stage) for stage in up])
        power = self.limit(base, np.where(silent, high, power), [np.where(silent, high, stage) for stage in down], [])
        return np.where(silent, np.clip(wanted, low, high), power)

    def due(self, time: np.datetime64, silent: Bools) -> bool:
        left = self.envelope.expires - time
        return bool((~silent & (left <= self.validity * (_RENEWALS - 1) // _RENEWALS)).any())

    def renew(self, time: np.datetime64, band_kw: Floats, base_kvar: Floats, request_kw: Floats, silent: Bools) -> None:
        """Grant as much of `request_kw` as is safe for any base load in `band_kw`. Both are [(low, high), ...]."""
        low, high = (bound * silent for bound in self.envelope.bounds(time))
        asked_low, asked_high = np.minimum(request_kw[0], 0), np.maximum(request_kw[1], 0)
        self.envelope = Envelope(
            self.limit((band_kw[0], base_kvar), np.where(silent, low, asked_low), [], [low]),
            self.limit((band_kw[1], base_kvar), np.where(silent, high, asked_high), [high], []),
            np.where(silent, self.envelope.expires, time + self.validity),
        )
