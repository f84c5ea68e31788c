"""What a user can set about the load forecast."""

import math
from dataclasses import dataclass

from ..errors import SettingError

MIN_HISTORY_DAYS = 28
"""The least measured load on which a network is trained."""

METHODS = ("ann", "yesterday", "perfect")
MODELS = ("ensemble", "thesis")


@dataclass
class ForecastSettings:
    """How the uncontrollable load is forecast. A field left at None takes the value that suits `model`."""

    method: str = "ann"
    """`ann`; `yesterday`, the load 24 hours earlier; or `perfect`, the load that really happens."""
    confidence: float | None = None
    """The DSO holds its limits for load between the quantiles 1 - confidence and confidence."""
    path: str | None = None
    """A model saved by `gridchorus forecast`, or its folder, to use instead of training one."""
    holidays: str | None = None
    """Whose public holidays apply, such as `DE` or `AU-NSW`, or `none`. By default, the time zone's country."""
    model: str = "ensemble"
    """`ensemble`, or `thesis`: one network on the features of Kiani's Table 7.1, fitted by Levenberg-Marquardt."""
    hidden: list[int] | None = None
    """The number of neurons in each hidden layer."""
    members: int | None = None
    """The number of networks whose forecasts are averaged."""
    effort: float | None = None
    """A factor on the longest that training may go on."""
    cache: bool = True
    """Whether a trained model is kept in the user's cache folder and taken from there."""

    def check(self) -> None:
        """Raise `SettingError` for a value that cannot be used."""
        if self.method not in METHODS:
            raise SettingError(f"forecast.method is '{self.method}', but must be one of {', '.join(METHODS)}.")
        if self.model not in MODELS:
            raise SettingError(f"forecast.model is '{self.model}', but must be one of {', '.join(MODELS)}.")
        if self.confidence is not None and not 0.5 <= self.confidence <= 0.999:
            raise SettingError(
                f"forecast.confidence is {self.confidence}, but must lie between 0.5 and 0.999: write 95% as 0.95."
            )
        if self.hidden is not None and not (len(self.hidden) and all(1 <= width <= 2048 for width in self.hidden)):
            raise SettingError(f"forecast.hidden is {list(self.hidden)}, but must list layers of 1 to 2048 neurons.")
        if self.members is not None and not 1 <= self.members <= 64:
            raise SettingError(f"forecast.members is {self.members}, but must lie between 1 and 64.")
        if self.effort is not None and not 0 < self.effort < math.inf:
            raise SettingError(f"forecast.effort is {self.effort}, but must be a positive number.")
        if self.path is not None and self.method != "ann":
            raise SettingError(f"forecast.path names a saved model, which forecast={self.method} does not use.")
