"""The IEEE 13-bus test feeder, balanced and weakened for a residential charging study.

Topology, lengths and impedances follow the IEEE PES Distribution System Analysis Subcommittee's test feeder
(W. H. Kersting, "Radial distribution test feeders"). The five neighbourhoods are those of Kiani (2023), chapter 7.
"""

from typing import TYPE_CHECKING

import numpy as np

from ..io.tables import empty_network

if TYPE_CHECKING:
    from pandapower.auxiliary import pandapowerNet

IMPEDANCE_FACTOR = 2.4
"""As published, the feeder is far too stiff for 300 homes and their cars to reach a voltage limit.

This is about the largest factor at which the homes alone, at 80% of their nominal peak, stay above 0.97 pu.
"""

_NEIGHBOURHOODS = ("646", "611", "652", "680", "675")
_PEAK_MW, _PV_MW, _POWER_FACTOR = 0.15, 0.075, 0.95
_KM_PER_MILE, _KM_PER_FOOT = 1.609344, 0.0003048

_POSITIONS = {
    "650": (0, 3), "632": (0, 2), "633": (1, 2), "634": (2, 2), "645": (-1, 2), "646": (-2, 2), "671": (0, 1),
    "692": (1, 1), "675": (2, 1), "684": (-1, 1), "611": (-2, 1), "652": (-1, 0), "680": (0, 0),
}  # fmt: skip

# Ohm and microsiemens a mile, as the mean self term less the mean mutual term of the phases present, and amperes.
_CONFIGURATIONS = {
    601: (0.1860, 0.5968, 7.298, 730),
    602: (0.5921, 0.7602, 6.578, 340),
    603: (1.1200, 0.8929, 5.588, 230),
    604: (1.1200, 0.8929, 5.588, 230),
    605: (1.3292, 1.3475, 4.519, 230),
    606: (0.4874, 0.4151, 96.890, 329),
    607: (1.3425, 0.5124, 88.991, 310),
}

# From, to, feet, configuration.
_SEGMENTS = (
    ("650", "632", 2000, 601),
    ("632", "633", 500, 602),
    ("632", "645", 500, 603),
    ("645", "646", 300, 603),
    ("632", "671", 2000, 601),
    ("671", "684", 300, 604),
    ("684", "611", 300, 605),
    ("684", "652", 800, 607),
    ("671", "680", 1000, 601),
    ("692", "675", 500, 606),
)


def ieee13(impedance_factor: float = IMPEDANCE_FACTOR) -> "pandapowerNet":
    """Without the regulator, the capacitors and the published loads; with 60 homes at each of five buses."""
    import pandapower as pp

    net = empty_network("ieee13", f_hz=60.0)
    names = list(_POSITIONS)
    bus = names.index
    voltages_kv = [0.48 if name == "634" else 4.16 for name in names]
    pp.create_buses(net, len(names), voltages_kv, name=names, geodata=list(_POSITIONS.values()))
    pp.create_ext_grid(net, bus("650"), vm_pu=1.0)
    start, end, feet, configuration = zip(*_SEGMENTS, strict=True)
    resistance, reactance, susceptance, amperes = np.array([_CONFIGURATIONS[key] for key in configuration]).T
    pp.create_lines_from_parameters(
        net,
        [*map(bus, start)],
        [*map(bus, end)],
        length_km=np.array(feet) * _KM_PER_FOOT,
        r_ohm_per_km=impedance_factor * resistance / _KM_PER_MILE,
        x_ohm_per_km=impedance_factor * reactance / _KM_PER_MILE,
        c_nf_per_km=1e3 * susceptance / (2 * np.pi * net.f_hz) / _KM_PER_MILE,
        max_i_ka=amperes / 1e3,
    )
    pp.create_transformer_from_parameters(
        net, bus("633"), bus("634"), 0.5, 4.16, 0.48, 1.1, float(np.hypot(1.1, 2.0)), pfe_kw=0.0, i0_percent=0.0
    )
    pp.create_switch(net, bus("671"), bus("692"), et="b")
    homes = [*map(bus, _NEIGHBOURHOODS)]
    pp.create_loads(net, homes, _PEAK_MW, _PEAK_MW * np.tan(np.arccos(_POWER_FACTOR)))
    pp.create_sgens(net, homes, _PV_MW)
    return net
