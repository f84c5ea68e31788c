"""The structured config: every key that is not a term's or an algorithm's, with its type and default."""

from dataclasses import dataclass, field, fields
from typing import Any

from ..agents.devices.base import Device
from ..agents.terms.base import AggregatorTerm, DSOTerm, EVTerm
from ..coordination.model.links import Links
from ..forecasting.settings import ForecastSettings
from ..network.cases.settings import NetworkSettings
from ..network.model import NetworkModel
from ..operation.settings import OperationSettings
from ..scenario.generation.settings import FleetSettings, HorizonSettings, LoadSettings, PriceSettings, WeatherSettings


@dataclass
class NetworkSection(NetworkSettings):
    """The keys under `network`: which network to load, and how the DSO models it."""

    model: str | NetworkModel = "lossy"
    """The power flow that the DSO plans with: `lossy`, `alpha`, `linear`, or a model of your own."""


@dataclass
class RuntimeSettings:
    """The keys under `runtime`, which say where the agents run."""

    kind: str = "local"
    """`local` or `ray`. The command line chooses `ray`."""
    address: str | None = None
    """The address of a Ray cluster to join. Without one, `ray` starts its own."""
    threads: int | None = None
    """The number of threads that `local` uses. The default is one a core."""
    shards: int | None = None
    """The number of Ray actors that host EVs. The default is one for each free CPU and 1,000 cars."""
    one_agent_per_actor: bool = False
    pin: dict[str, str] = field(default_factory=dict)
    """From an aggregator's name to the node label `KEY=VALUE`, or the resource, at which it and its EVs run."""
    pin_dso: str | None = None
    timeout_seconds: float = 900.0
    """An actor that has not answered in this time counts as dead, and is replaced."""


@dataclass
class CheckpointSettings:
    """The keys under `checkpoint`."""

    seconds: float | None = 10.0
    """The least time between checkpoints. 0 saves after every iteration, and null never."""


@dataclass(frozen=True)
class NamedList:
    """Describes a key that holds any number of objects by name, and is chosen as in `ev=[cost,wear]`."""

    base: type
    """The dataclass from which every entry derives."""
    noun: str = "term"
    """What messages call an entry."""
    why_not_varied: str | None = None
    """The reason why an entry cannot differ by aggregator or group, or None if it can."""


def _named_list(base: type, kw_only: bool = False, **details: Any) -> Any:
    return field(default_factory=dict, kw_only=kw_only, metadata={"list": NamedList(base, **details)})


@dataclass
class Config:
    """The top-level keys. A new section or list is one more field here; a folder of YAML files makes it a group."""

    out: str | None = None
    overwrite: bool = False
    seed: int = 0
    scale: float = 1.0
    max_memory_gb: float | None = None
    warm_start: Any = None
    resume: str | None = None
    config_dirs: list[str] = field(default_factory=list)
    horizon: HorizonSettings = field(default_factory=HorizonSettings)
    network: NetworkSection = field(default_factory=NetworkSection)
    fleet: FleetSettings = field(default_factory=FleetSettings)
    load: LoadSettings = field(default_factory=LoadSettings)
    prices: PriceSettings = field(default_factory=PriceSettings)
    weather: WeatherSettings = field(default_factory=WeatherSettings)
    forecast: ForecastSettings = field(default_factory=ForecastSettings)
    runtime: RuntimeSettings = field(default_factory=RuntimeSettings)
    links: Links = field(default_factory=Links)
    checkpoint: CheckpointSettings = field(default_factory=CheckpointSettings)
    operation: OperationSettings = field(default_factory=OperationSettings)
    ev: dict[str, Any] = _named_list(EVTerm)  # noqa: RUF009 (it returns a field)
    aggregator: dict[str, Any] = _named_list(AggregatorTerm)  # noqa: RUF009
    dso: dict[str, Any] = _named_list(DSOTerm, why_not_varied="there is one DSO")  # noqa: RUF009
    # A key that is added takes no position, so that the released ones keep theirs.
    devices: dict[str, Any] = _named_list(  # noqa: RUF009
        Device, kw_only=True, noun="device", why_not_varied="a device says itself which aggregators have it"
    )
    coordination: Any = field(default_factory=dict)


NAMED_LISTS: dict[str, NamedList] = {key.name: key.metadata["list"] for key in fields(Config) if "list" in key.metadata}
"""The keys that hold lists of named objects. Everything that treats such keys alike reads this table."""
LAYERS = tuple(key for key, named_list in NAMED_LISTS.items() if named_list.noun == "term")
"""The lists that hold objective terms."""
