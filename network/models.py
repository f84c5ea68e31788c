"""The built-in network models, and the look-up of a model by its name.

All three are DistFlow on a balanced radial feeder, and differ in how they treat losses. Their equations need numba, so
they are imported only when a model is built.
"""

from dataclasses import dataclass

from ..errors import SettingError
from .model import NetworkEquations, NetworkInputs, NetworkModel


@dataclass(frozen=True)
class LossyModel(NetworkModel):
    """DistFlow with the tangent of the losses at the latest schedule, so that it is exact at convergence."""

    name = "lossy"

    def build(self, inputs: NetworkInputs) -> NetworkEquations:
        from .balanced.distflow import TangentDistFlow

        return TangentDistFlow(inputs)


@dataclass(frozen=True)
class AlphaModel(NetworkModel):
    """DistFlow with the thesis's fixed linear approximation of the losses."""

    name = "alpha"
    caveat = "The `alpha` network model only approximates losses; `network.model=lossy` corrects them exactly."

    def build(self, inputs: NetworkInputs) -> NetworkEquations:
        from .balanced.distflow import AlphaDistFlow

        return AlphaDistFlow(inputs)


@dataclass(frozen=True)
class LinearModel(NetworkModel):
    """LinDistFlow, which has no losses and so flatters the voltage."""

    name = "linear"
    caveat = "The `linear` network model leaves out losses; `network.model=lossy` includes them."

    def build(self, inputs: NetworkInputs) -> NetworkEquations:
        from .balanced.distflow import LinDistFlow

        return LinDistFlow(inputs)


MODELS: dict[str, NetworkModel] = {model.name: model for model in (LossyModel(), AlphaModel(), LinearModel())}
"""The built-in models by name."""


def network_model(model: str | NetworkModel) -> NetworkModel:
    """Return the built-in model of this name, or the given model itself. Anything else raises a `SettingError`."""
    if isinstance(model, NetworkModel):
        return model
    if not isinstance(model, str) or model not in MODELS:
        raise SettingError(f"network.model must be one of {', '.join(MODELS)}, not {model!r}")
    return MODELS[model]
