"""The settings of unreliable links between agents."""

import math
from dataclasses import dataclass, field
from numbers import Integral, Real

from ...errors import SettingError

_LONGEST_DELAY = 1000


@dataclass
class Links:
    """How messages travel between EVs and aggregators, and between aggregators and the DSO."""

    loss: float = 0.0
    """The share of messages that are lost."""
    max_delay: int = 0
    """The others are late by 0 to this many iterations, each as likely."""
    max_staleness: int = 0
    """Above 0 the loop is asynchronous: it goes on without a slow shard for at most this many iterations."""
    silent: dict[str, int] = field(default_factory=dict)
    """From an aggregator's name or a session's id to the last iteration in which it answers."""
    seed: int | None = None
    """The seed of loss, delay and noise. The default is the run's seed."""
    noise_kw: float = 0.0
    """The standard deviation of the Gaussian noise on each power in a message."""
    quantise_kw: float = 0.0
    """Each such power is then rounded to a multiple of this."""

    def check(self) -> None:
        """Raise a `SettingError` for a value that is out of range."""
        if not 0 <= self.loss < 1:
            raise SettingError(f"links.loss must be a share, at least 0 and below 1, not {self.loss!r}")
        counts = {"max_delay": self.max_delay, "max_staleness": self.max_staleness, "seed": self.seed or 0}
        counts |= {f"silent.{name}": last for name, last in self.silent.items()}
        for key, value in counts.items():
            if not isinstance(value, Integral) or value < 0:
                raise SettingError(f"links.{key} must be a whole number, zero or more, not {value!r}")
        for key, value in {"noise_kw": self.noise_kw, "quantise_kw": self.quantise_kw}.items():
            if not (isinstance(value, Real) and 0 <= value < math.inf):
                raise SettingError(f"links.{key} must be a finite number, zero or more, not {value!r}")
        if self.max_delay > _LONGEST_DELAY:
            raise SettingError(f"links.max_delay must be at most {_LONGEST_DELAY} iterations, not {self.max_delay}")

    @property
    def perfect(self) -> bool:
        """Whether every message arrives at once and as it was sent."""
        return self.timely and not (self.noise_kw or self.quantise_kw)

    @property
    def timely(self) -> bool:
        """Whether every message arrives at once, and every agent is waited for."""
        return not (self.loss or self.max_delay or self.max_staleness)

    @property
    def round_trip(self) -> float:
        """The mean number of iterations from one step of a shard to its next."""
        # A message is repeated until one copy arrives: `waiting` is the chance that none has, so many iterations on.
        waiting = 1.0
        one_way = 0.0
        delays = self.max_delay + 1
        for late in range(delays):
            waiting *= 1 - (1 - self.loss) * (late + 1) / delays
            one_way += waiting
        return 1 + 2 * (one_way + waiting * self.loss / (1 - self.loss))
