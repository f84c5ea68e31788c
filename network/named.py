"""The networks that come with a name, each with the study that it is set up for."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from .ieee13 import IMPEDANCE_FACTOR, ieee13

if TYPE_CHECKING:
    from pandapower.auxiliary import pandapowerNet


@dataclass(frozen=True)
class Study:
    """A network with its loads, and the defaults for what the settings leave open."""

    net: "pandapowerNet"
    limits_pu: tuple[float, float] | None = None
    """None takes them from the network."""
    load_level: float = 1.0
    generation_level: float = 1.0
    fleet_size: int | None = None
    """None derives it from the network's spare capacity."""
    notes: tuple[str, ...] = ()


def _ieee13() -> Study:
    note = (
        f"ieee13 is a balanced form of the IEEE feeder with {IMPEDANCE_FACTOR:g} times its line impedances, no "
        "regulator or capacitors, and five neighbourhoods in place of its loads."
    )
    return Study(ieee13(), (0.97, 1.03), fleet_size=300, notes=(note,))


def _case33bw() -> Study:
    from pandapower.networks import case33bw

    net = case33bw()
    net.bus["name"] = (net.bus.index + 1).astype(str)
    return Study(net, (0.95, 1.05), load_level=0.67, fleet_size=1000)


STUDIES = {"ieee13": _ieee13, "case33bw": _case33bw}
