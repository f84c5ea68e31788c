"""The structured config: every key that is not a term's or an algorithm's, with its type and default."""

from dataclasses import dataclass, field
from typing import Any

from ..coordination.admm.links import Links
from ..forecasting.settings import ForecastSettings
from ..network.cases import build as loading
from ..operation.settings import OperationSettings
from ..scenario.generation.settings import FleetSettings, HorizonSettings, LoadSettings, PriceSettings, WeatherSettings


@dataclass
class NetworkSettings(loading.NetworkSettings):
    model: str = "lossy"
    """The power flow that the DSO plans with: `lossy`, `alpha` or `linear`."""


@dataclass
class RuntimeSettings:
    kind: str = "local"
    """`local` or `ray`. The command line chooses `ray`."""
    address: str | None = None
    """Of a Ray cluster to join. Without one, `ray` starts its own."""
    threads: int | None = None
    """Of `local`. The default is one a core."""
    shards: int | None = None
    """Of `ray`: actors that host EVs. The default is one for each free CPU and 1,000 cars."""
    one_agent_per_actor: bool = False
    pin: dict[str, str] = field(default_factory=dict)
    """From an aggregator's name to the node label `KEY=VALUE`, or the resource, at which it and its EVs run."""
    pin_dso: str | None = None
    timeout_seconds: float = 900.0
    """An actor that has not answered in this time counts as dead, and is replaced."""


@dataclass
class CheckpointSettings:
    seconds: float | None = 10.0
    """Between checkpoints, at least. 0 saves after every iteration, and null never."""


@dataclass
class Config:
    """A new section is one more field here. A folder of YAML files with its name makes it a group."""

    out: str | None = None
    overwrite: bool = False
    seed: int = 0
    scale: float = 1.0
    max_memory_gb: float | None = None
    warm_start: Any = None
    resume: str | None = None
    config_dirs: list[str] = field(default_factory=list)
    horizon: HorizonSettings = field(default_factory=HorizonSettings)
    network: NetworkSettings = field(default_factory=NetworkSettings)
    fleet: FleetSettings = field(default_factory=FleetSettings)
    load: LoadSettings = field(default_factory=LoadSettings)
    prices: PriceSettings = field(default_factory=PriceSettings)
    weather: WeatherSettings = field(default_factory=WeatherSettings)
    forecast: ForecastSettings = field(default_factory=ForecastSettings)
    runtime: RuntimeSettings = field(default_factory=RuntimeSettings)
    links: Links = field(default_factory=Links)
    checkpoint: CheckpointSettings = field(default_factory=CheckpointSettings)
    operation: OperationSettings = field(default_factory=OperationSettings)
    ev: dict[str, Any] = field(default_factory=dict)
    aggregator: dict[str, Any] = field(default_factory=dict)
    dso: dict[str, Any] = field(default_factory=dict)
    coordination: Any = field(default_factory=dict)
