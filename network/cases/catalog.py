"""The networks that come with a name, each with the study that it is set up for."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..io.read import read_net
from ..io.tables import empty_network
from .ieee13 import IMPEDANCE_FACTOR, ieee13
from .simbench import simbench_net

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
    aggregators: list[str] | None = None
    """None puts one at every bus with load."""
    fleet_size: int | None = None
    """None derives it from the network's spare capacity."""
    evs_per_home: float = 1.0
    """The most that a derived fleet has."""
    notes: tuple[str, ...] = ()


def _shipped(*parts: str) -> "pandapowerNet":
    """One of pandapower's files. Its own functions for them take seconds longer, and some also run a power flow."""
    import pandapower

    return read_net(Path(pandapower.pp_dir, "networks", *parts))[0]


def _ieee13() -> Study:
    note = (
        f"ieee13 is a balanced form of the IEEE feeder with {IMPEDANCE_FACTOR:g} times its line impedances, no "
        "regulator or capacitors, and five neighbourhoods in place of its loads."
    )
    return Study(ieee13(), (0.97, 1.03), fleet_size=300, notes=(note,))


def _case33bw() -> Study:
    net = _shipped("power_system_test_case_jsons", "case33bw.json")
    net.bus["name"] = (net.bus.index + 1).astype(str)
    # Its coordinates are generated ones, in which lines cross.
    net.bus["geo"] = None
    return Study(net, (0.95, 1.05), load_level=0.67, fleet_size=1000)


def _cigre_lv() -> Study:
    from pandapower.networks import create_cigre_network_lv

    net = create_cigre_network_lv()
    net.bus["name"] = net.bus.name.str.removeprefix("Bus ")
    for table in (net.line, net.trafo):
        table["name"] = None
    residential = ["R1", "R11", "R15", "R16", "R17", "R18"]
    return Study(net, (0.9, 1.1), aggregators=residential, fleet_size=200)


def _mv_oberrhein() -> Study:
    net = _shipped("mv_oberrhein.json")
    net.load["q_mvar"] = net.load.p_mw * np.tan(np.arccos(0.98))
    net.load["scaling"] = net.sgen["scaling"] = 1.0
    net.sgen["q_mvar"] = 0.0
    net.trafo["tap_pos"] = [-1.0, -2.0]
    note = "The taps of mv_oberrhein are one step below pandapower's peak-load case, which exceeds 1.05 pu at night."
    net.bus["name"] = net.bus.name.str.removeprefix("Bus ")
    return Study(net, (0.97, 1.05), load_level=0.6, generation_level=0.5, fleet_size=10_000, notes=(note,))


def _building() -> Study:
    """One site behind its own transformer, which is rated above the 3,000 kW connection of Ngo (2022)."""
    import pandapower as pp

    net = empty_network("building", f_hz=60.0)
    grid, building = pp.create_buses(net, 2, [13.8, 0.48], name=["grid", "building"], geodata=[(0, 1), (0, 0)])
    pp.create_ext_grid(net, grid, vm_pu=1.0)
    pp.create_transformer_from_parameters(net, grid, building, 3.75, 13.8, 0.48, 0.8, 5.75, pfe_kw=0.0, i0_percent=0.0)
    pp.create_load(net, building, 2.0, 2.0 * np.tan(np.arccos(0.95)))
    return Study(net, (0.95, 1.05), fleet_size=1000)


def simbench_study(code: str) -> Study:
    return Study(simbench_net(code), evs_per_home=2.0)


STUDIES = {
    "ieee13": _ieee13,
    "case33bw": _case33bw,
    "cigre_lv": _cigre_lv,
    "mv_oberrhein": _mv_oberrhein,
    "building": _building,
}
