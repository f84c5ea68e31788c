"""The settings that all forms of the ADMM loop share."""

import math
from dataclasses import dataclass, field
from typing import ClassVar

from ...agents.acceleration import Accelerator
from ...agents.plugins import check_settings_are_fields
from ...errors import SettingError
from ..model.algorithm import Algorithm, require
from .channel import Channel
from .penalty import PenaltyRule, ResidualBalancing
from .spectral import SpectralPenalty

_RULES = {"residual_balancing": ResidualBalancing, "spectral": SpectralPenalty, "none": type(None)}


@dataclass(frozen=True)
class AdmmSettings(Algorithm):
    """The fields of `Admm`, which documents them, and what the parts of the loop ask of its form."""

    uses_agents: ClassVar[bool] = True

    relaxation: float = 1.7
    penalty: float | None = None
    dso_penalty: float | None = None
    adaptive: bool = True
    penalty_rule: PenaltyRule | str | None = field(default=None, kw_only=True)
    accelerator: Accelerator | None = field(default=None, kw_only=True)
    channel: Channel | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        require(0 < self.relaxation < 2, "relaxation", "between 0 and 2", self.relaxation)
        for name in ("penalty", "dso_penalty"):
            value = getattr(self, name)
            require(value is None or 0 < value < math.inf, name, "positive", value)
        if isinstance(self.penalty_rule, str):
            names = "residual_balancing, spectral or a PenaltyRule"
            require(self.penalty_rule in _RULES, "penalty_rule", names, self.penalty_rule)
            object.__setattr__(self, "penalty_rule", _RULES[self.penalty_rule]())
        for name, base in (("penalty_rule", PenaltyRule), ("accelerator", Accelerator), ("channel", Channel)):
            value = getattr(self, name)
            require(value is None or isinstance(value, base), name, f"an instance of {base.__name__}", value)
            if value is not None:
                check_settings_are_fields(value, f"coordination.{name}")
        if self.penalty_rule is not None and not self.adaptive:
            raise SettingError("coordination.adaptive=false and coordination.penalty_rule both set the rule: give one")

    @property
    def has_dso(self) -> bool:
        """Whether the DSO takes part."""
        return True

    @property
    def three_blocks(self) -> bool:
        """Whether the DSO steps from its own last price. Over-relaxation is then not known to converge."""
        return False

    @property
    def takes_stale_messages(self) -> bool:
        """Whether the method is known to converge when messages are lost or late."""
        return not self.three_blocks
