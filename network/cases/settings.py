"""The settings that choose a network and set up its study."""

import math
from dataclasses import dataclass

from ...errors import SettingError
from .catalog import NAMED_CASES
from .no_feeder import NO_FEEDER

NETWORK_NAMES = (*NAMED_CASES, "simbench", "file", NO_FEEDER)


@dataclass
class NetworkSettings:
    """Which network to study. `None` stands for the network's own value."""

    name: str = "ieee13"
    """One of `NETWORK_NAMES`."""
    path: str | None = None
    """For `file`: pandapower JSON or Excel, or a MATPOWER case."""
    vmin: float | None = None
    vmax: float | None = None
    """The voltage limits in pu, for all buses but the substations."""
    code: str = "1-LV-semiurb4--0-sw"
    """For `simbench`: the code of the grid."""
    aggregators: list[str] | None = None
    """Names of the buses that have an aggregator. By default, every bus with load. For `none`, those of the meters."""
    load_level: float | None = None
    """Nominal peak load, as a multiple of the loads in the network."""
    generation_level: float | None = None
    """Nominal generation, as a multiple of the static generators in the network."""
    home_kw: float = 2.5
    """The nominal peak load that counts as one home."""
    reactive_loads: bool = True
    """Whether reactive power that goes with no consumption, such as a reactor's, is drawn at all times or left out."""


def check_ranges(settings: NetworkSettings, scale: float) -> None:
    """Raise a `SettingError` if `scale` or a number in the settings is out of its range."""
    positive = {"scale": scale, "network.home_kw": settings.home_kw, "network.load_level": settings.load_level}
    for key, value in positive.items():
        if value is not None and not 0 < value < math.inf:
            raise SettingError(f"{key} must be positive, not {value}")
    if settings.generation_level is not None and not 0 <= settings.generation_level < math.inf:
        raise SettingError(f"network.generation_level must be zero or more, not {settings.generation_level}")
    for key, value in (("vmin", settings.vmin), ("vmax", settings.vmax)):
        if value is not None and not 0 < value <= 2:
            raise SettingError(f"network.{key} is per unit of the nominal voltage, such as 0.95 or 1.05, not {value}")
