"""What a method of its own kind can ask of the agents."""

from collections.abc import Iterator
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats
from ...errors import TermError
from ..admm.loop import Loop
from .asking import AskingCoordinator

_TIE_BREAK = 1e-6
"""A penalty of this share of the prices picks, of a unit's cheapest answers, the one nearest to its schedule."""


class Answer(NamedTuple):
    """What the aggregators or the DSO answer, as [aggregator, case, slot].

    Attributes:
        power_kw: The flexible load that they choose.
        price_per_kwh: Their marginal cost there, with the price of their limits.
    """

    power_kw: Floats
    price_per_kwh: Floats


class Agents:
    """The EVs, the aggregators and the DSO, as an `AgentMethod` drives them. Profiles are [aggregator, case, slot].

    Each unit keeps a schedule, which is what the run is judged by and delivers. The lower bound is taken at the prices
    that the aggregators and the DSO last answered, so there is none until both have been asked.

    Attributes:
        connected_kw: M: the sum of the ratings that are plugged in.
        price_scale_per_kwh: How much the terms' marginal costs vary. It is a first guess at a step or a penalty.
        first_prices: The aggregators' own price and the DSO's, from a checkpoint or a warm start, or else zero.
    """

    def __init__(self, loop: Loop, coordinator: AskingCoordinator, done: int) -> None:
        self._loop = loop
        self._coordinator = coordinator
        self._done = done
        self._under_way = False
        self.connected_kw = coordinator.connected_kw.copy()
        self.price_scale_per_kwh = loop.parameters.ev_penalty
        self.first_prices = (coordinator.own_price.copy(), coordinator.network_price.copy())

    def iterations(self) -> Iterator[int]:
        """Count from 1, or from where a checkpoint was taken, until the run is certified or must stop.

        After each pass of the loop's body the schedules are assessed, and the history gets a row.
        """
        while not self._loop.finished:
            self._done += 1
            self._under_way = True
            yield self._done
            self.end_iteration()
            if self._loop.restarted:
                return

    def end_iteration(self) -> None:
        """Assess the iteration that is under way, if there is one. `iterations` does this by itself."""
        if not self._under_way:
            return
        self._under_way = False
        if not self._coordinator.evs_have_answered:
            raise TermError("a method must call ask_evs in its first iteration, so that there is a schedule to assess")
        self._loop.end_iteration(self._coordinator.assess(self.price_scale_per_kwh))

    def ask_evs(self, price_per_kwh: Floats, *, weight: float = 1.0, penalty: float = 0.0) -> Floats:
        """Have each unit minimise its own cost plus price·x + penalty/(2m)·(x − its schedule)².

        Args:
            price_per_kwh: What the units pay on top of their own terms.
            weight: The answer's share in the unit's new schedule, from 0 to 1. Batteries mix their stored energy, so
                every mix is a schedule that they can follow. The very first answer counts whole.
            penalty: Per kWh. With 0 a unit answers the price alone.

        Returns:
            The sum of the answers, as it reaches the aggregators.

        Raises:
            TermError: If an argument is out of range or has the wrong shape.
            SettingError: If answers are to be mixed where reserve is bid.
        """
        price = self._profile(price_per_kwh, "price_per_kwh of ask_evs")
        _require(isinstance(weight, Real) and 0 <= weight <= 1, "weight of ask_evs", "from 0 to 1", weight)
        _require(isinstance(penalty, Real) and 0 <= penalty < np.inf, "penalty of ask_evs", "zero or more", penalty)
        least = _TIE_BREAK * max(self.price_scale_per_kwh, float(np.abs(price).max()))
        # The schedule that a unit starts with need not meet its terms' constraints.
        is_first = not self._loop.history and not self._coordinator.evs_have_answered
        return self._coordinator.ask_evs(price, max(float(penalty), least), 1.0 if is_first else float(weight)).copy()

    def ask_aggregators(self, load_kw: Floats, price_per_kwh: Floats, penalty: float) -> Answer:
        """Have each aggregator minimise its cost − price·L + penalty/(2M)·(L − load)², within its limits.

        Args:
            load_kw: The flexible load to stay near.
            price_per_kwh: What the aggregator is paid for it.
            penalty: Per kWh, and positive.

        Returns:
            L, and the price that is the given one plus penalty·(load − L)/M.

        Raises:
            TermError: If an argument is out of range or has the wrong shape.
        """
        report = self._coordinator.ask_aggregators(*self._question(load_kw, price_per_kwh, penalty, "ask_aggregators"))
        return Answer(power_kw=report.power_kw.copy(), price_per_kwh=report.price_per_kwh.copy())

    def ask_dso(self, load_kw: Floats, price_per_kwh: Floats, penalty: float) -> Answer:
        """Have the DSO take the step of `ask_aggregators`, with its own cost and the feeder's limits."""
        report = self._coordinator.ask_dso(*self._question(load_kw, price_per_kwh, penalty, "ask_dso"))
        return Answer(power_kw=report.power_kw.copy(), price_per_kwh=report.price_per_kwh.copy())

    def _question(self, load_kw: Any, price: Any, penalty: Any, method: str) -> tuple[Floats, Floats, float, float]:
        _require(isinstance(penalty, Real) and 0 < float(penalty) < np.inf, f"penalty of {method}", "positive", penalty)
        load_kw = self._profile(load_kw, f"load_kw of {method}")
        price = self._profile(price, f"price_per_kwh of {method}")
        return load_kw, price, float(penalty), self._loop.parameters.margin

    def _profile(self, values: Any, what: str) -> Floats:
        shape = self.connected_kw.shape
        try:
            profile = np.broadcast_to(np.asarray(values, dtype=float), shape).copy()
        except (TypeError, ValueError):
            raise TermError(f"{what} must be numbers that fit [aggregator, case, slot], here {shape}") from None
        if not np.isfinite(profile).all():
            raise TermError(f"{what} is not finite in iteration {self._done}: the method has diverged")
        return profile


def _require(holds: bool, name: str, what: str, value: object) -> None:
    if not holds:
        raise TermError(f"{name} must be {what}, not {value!r}")
