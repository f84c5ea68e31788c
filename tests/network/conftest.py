"""Small networks and checks that the network tests share."""

import copy

import numpy as np
import pandapower as pp
import pytest

from gridchorus.network.ac_check import check_ac
from gridchorus.network.cases.build import load_network
from gridchorus.network.cases.settings import NetworkSettings

CABLE = {"r_ohm_per_km": 0.2, "x_ohm_per_km": 0.12, "c_nf_per_km": 280.0, "max_i_ka": 0.3}


@pytest.fixture(scope="session")
def _town():
    net = pp.create_empty_network("town")
    pp.create_buses(net, 5, [110, 20, 20, 20, 0.4], name=["grid", "busbar", "mill", "school", "street"])
    pp.create_ext_grid(net, 0, 1.02)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV", tap_pos=-1, name="main")
    pp.create_lines_from_parameters(net, [1, 2], [2, 3], [3.0, 2.0], **CABLE)
    pp.create_transformer(net, 3, 4, "0.63 MVA 20/0.4 kV", name="kiosk")
    pp.create_loads(net, [2, 3, 4], [3.0, 1.0, 0.4], [1.0, 0.2, 0.1])
    return net


@pytest.fixture
def town(_town):
    """grid -(main)- busbar - mill - school -(kiosk)- street, with load at the last three."""
    return copy.deepcopy(_town)


@pytest.fixture(scope="session")
def add_cable():
    def add(net, start, end, length_km=1.0, **changes):
        return pp.create_line_from_parameters(net, start, end, length_km, **(CABLE | changes))

    return add


@pytest.fixture(scope="session")
def named():
    """Loads each named network once."""
    networks = {}

    def load(name):
        if name not in networks:
            settings = NetworkSettings(name)
            if name.startswith("1-"):
                pytest.importorskip("simbench")
                settings = NetworkSettings("simbench", code=name)
            networks[name] = load_network(settings)
        return networks[name]

    return load


@pytest.fixture(scope="session")
def at_nominal():
    """The AC check of a network at multiples of its nominal load, one a slot."""

    def check(network, *levels, confirm=False):
        loads = network.loads
        kw = np.outer(loads.peak_kw, levels or [1.0])
        return check_ac(network, loads.bus, kw, kw * loads.kvar_per_kw[:, None], confirm)

    return check
