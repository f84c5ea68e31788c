"""The networks that come with a name, each with the defaults of its standard study."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..io.pandapower_internals import example_network_path
from ..io.read import read_net
from ..io.tables import empty_network
from .ieee13 import IMPEDANCE_FACTOR, ieee13
from .simbench import simbench_net

if TYPE_CHECKING:
    from pandapower.auxiliary import pandapowerNet


@dataclass(frozen=True)
class NetworkCase:
    """A network with its loads, and the defaults for what the settings leave open."""

    net: "pandapowerNet"
    vmin: float | None = None
    vmax: float | None = None
    """The voltage limits in pu. None takes a limit from the network's buses."""
    load_level: float = 1.0
    generation_level: float = 1.0
    aggregators: list[str] | None = None
    """The names of the buses that have an aggregator. None puts one at every bus with load."""
    fleet_size: int | None = None
    """The number of EVs. None derives it from the network's spare capacity."""
    evs_per_home: float = 1.0
    """The most EVs that a derived fleet has for each home."""
    notes: tuple[str, ...] = ()


def _pandapower_example(relative_path: str) -> "pandapowerNet":
    """Read one of pandapower's files. Its own functions for them take seconds longer, and some run a power flow."""
    net, _ = read_net(example_network_path(relative_path))
    return net


def _ieee13() -> NetworkCase:
    """Return the case study of Kiani (2023) on the IEEE 13-bus test feeder."""
    note = (
        f"ieee13 is a balanced form of the IEEE feeder with {IMPEDANCE_FACTOR:g} times its line impedances, no "
        "regulator or capacitors, and five neighbourhoods in place of its loads."
    )
    return NetworkCase(net=ieee13(), vmin=0.97, vmax=1.03, fleet_size=300, notes=(note,))


def _case33bw() -> NetworkCase:
    """Return the 33-bus feeder of Baran and Wu, with its buses named 1 to 33."""
    net = _pandapower_example("power_system_test_case_jsons/case33bw.json")
    net.bus["name"] = (net.bus.index + 1).astype(str)
    # Its coordinates are generated ones, in which lines cross.
    net.bus["geo"] = None
    return NetworkCase(net=net, vmin=0.95, vmax=1.05, load_level=0.67, fleet_size=1000)


def _cigre_lv() -> NetworkCase:
    """Return the CIGRE low-voltage benchmark, with aggregators on its residential feeder."""
    from pandapower.networks import create_cigre_network_lv

    net = create_cigre_network_lv()
    net.bus["name"] = net.bus.name.str.removeprefix("Bus ")
    for table in (net.line, net.trafo):
        table["name"] = None
    residential = ["R1", "R11", "R15", "R16", "R17", "R18"]
    return NetworkCase(net=net, vmin=0.9, vmax=1.1, aggregators=residential, fleet_size=200)


def _mv_oberrhein() -> NetworkCase:
    """Return pandapower's medium-voltage network with two substations."""
    net = _pandapower_example("mv_oberrhein.json")
    net.load["q_mvar"] = net.load.p_mw * np.tan(np.arccos(0.98))
    net.load["scaling"] = 1.0
    net.sgen["scaling"] = 1.0
    net.sgen["q_mvar"] = 0.0
    net.trafo["tap_pos"] = [-1.0, -2.0]
    note = "The taps of mv_oberrhein are one step below pandapower's peak-load case, which exceeds 1.05 pu at night."
    net.bus["name"] = net.bus.name.str.removeprefix("Bus ")
    return NetworkCase(
        net=net, vmin=0.97, vmax=1.05, load_level=0.6, generation_level=0.5, fleet_size=10_000, notes=(note,)
    )


def _building() -> NetworkCase:
    """Return one site behind its own transformer, which is rated above the 3,000 kW connection of Ngo (2022)."""
    import pandapower as pp

    net = empty_network("building", f_hz=60.0)
    grid, building = pp.create_buses(net, 2, vn_kv=[13.8, 0.48], name=["grid", "building"], geodata=[(0, 1), (0, 0)])
    pp.create_ext_grid(net, grid, vm_pu=1.0)
    pp.create_transformer_from_parameters(
        net,
        hv_bus=grid,
        lv_bus=building,
        sn_mva=3.75,
        vn_hv_kv=13.8,
        vn_lv_kv=0.48,
        vkr_percent=0.8,
        vk_percent=5.75,
        pfe_kw=0.0,
        i0_percent=0.0,
    )
    pp.create_load(net, building, p_mw=2.0, q_mvar=2.0 * np.tan(np.arccos(0.95)))
    return NetworkCase(net=net, vmin=0.95, vmax=1.05, fleet_size=1000)


def simbench_case(code: str) -> NetworkCase:
    """Return the SimBench grid of a code, with up to two EVs a home."""
    return NetworkCase(net=simbench_net(code), evs_per_home=2.0)


NAMED_CASES = {
    "ieee13": _ieee13,
    "case33bw": _case33bw,
    "cigre_lv": _cigre_lv,
    "mv_oberrhein": _mv_oberrhein,
    "building": _building,
}
