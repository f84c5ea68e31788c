"""The IEEE 13-bus test feeder, balanced and weakened for a residential charging study.

Topology, lengths and impedances follow the IEEE PES Distribution System Analysis Subcommittee's test feeder
(W. H. Kersting, "Radial distribution test feeders"). The five neighbourhoods are those of Kiani (2023), chapter 7.
"""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..io.tables import empty_network

if TYPE_CHECKING:
    from pandapower.auxiliary import pandapowerNet

IMPEDANCE_FACTOR = 2.4
"""As published, the feeder is far too stiff for 300 homes and their cars to reach a voltage limit.

This is about the largest factor at which the homes alone, at 80% of their nominal peak, stay above 0.97 pu.
"""

_NEIGHBOURHOODS = ("646", "611", "652", "680", "675")
_PEAK_MW = 0.15
_PV_MW = 0.075
_POWER_FACTOR = 0.95
_KM_PER_MILE = 1.609344
_KM_PER_FOOT = 0.0003048

_POSITIONS = {
    "650": (0, 3), "632": (0, 2), "633": (1, 2), "634": (2, 2), "645": (-1, 2), "646": (-2, 2), "671": (0, 1),
    "692": (1, 1), "675": (2, 1), "684": (-1, 1), "611": (-2, 1), "652": (-1, 0), "680": (0, 0),
}  # fmt: skip

# The values a mile are the mean self term less the mean mutual term of the phases present.
_CONFIGURATION_COLUMNS = ["r_ohm_per_mile", "x_ohm_per_mile", "b_us_per_mile", "ampacity_a"]
_CONFIGURATIONS = {
    601: (0.1860, 0.5968, 7.298, 730),
    602: (0.5921, 0.7602, 6.578, 340),
    603: (1.1200, 0.8929, 5.588, 230),
    604: (1.1200, 0.8929, 5.588, 230),
    605: (1.3292, 1.3475, 4.519, 230),
    606: (0.4874, 0.4151, 96.890, 329),
    607: (1.3425, 0.5124, 88.991, 310),
}

_SEGMENT_COLUMNS = ["from_bus", "to_bus", "length_ft", "configuration"]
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
    """Return the feeder with its line impedances multiplied by `impedance_factor`.

    It has no regulator and no capacitors, and 60 homes at each of five buses replace the published loads.
    """
    import pandapower as pp

    net = empty_network("ieee13", f_hz=60.0)
    names = list(_POSITIONS)
    index_of = {name: index for index, name in enumerate(names)}
    voltages_kv = [0.48 if name == "634" else 4.16 for name in names]
    pp.create_buses(net, len(names), vn_kv=voltages_kv, name=names, geodata=list(_POSITIONS.values()))
    pp.create_ext_grid(net, index_of["650"], vm_pu=1.0)

    segments = pd.DataFrame(_SEGMENTS, columns=pd.Index(_SEGMENT_COLUMNS))
    conductors = pd.DataFrame(
        [_CONFIGURATIONS[number] for number in segments.configuration], columns=pd.Index(_CONFIGURATION_COLUMNS)
    )
    pp.create_lines_from_parameters(
        net,
        from_buses=[index_of[name] for name in segments.from_bus],
        to_buses=[index_of[name] for name in segments.to_bus],
        length_km=segments.length_ft.to_numpy() * _KM_PER_FOOT,
        r_ohm_per_km=impedance_factor * conductors.r_ohm_per_mile.to_numpy() / _KM_PER_MILE,
        x_ohm_per_km=impedance_factor * conductors.x_ohm_per_mile.to_numpy() / _KM_PER_MILE,
        c_nf_per_km=1e3 * conductors.b_us_per_mile.to_numpy() / (2 * np.pi * net.f_hz) / _KM_PER_MILE,
        max_i_ka=conductors.ampacity_a.to_numpy() / 1e3,
    )
    pp.create_transformer_from_parameters(
        net,
        hv_bus=index_of["633"],
        lv_bus=index_of["634"],
        sn_mva=0.5,
        vn_hv_kv=4.16,
        vn_lv_kv=0.48,
        vkr_percent=1.1,
        vk_percent=float(np.hypot(1.1, 2.0)),
        pfe_kw=0.0,
        i0_percent=0.0,
    )
    pp.create_switch(net, index_of["671"], index_of["692"], et="b")

    neighbourhoods = [index_of[name] for name in _NEIGHBOURHOODS]
    pp.create_loads(net, neighbourhoods, p_mw=_PEAK_MW, q_mvar=_PEAK_MW * np.tan(np.arccos(_POWER_FACTOR)))
    pp.create_sgens(net, neighbourhoods, p_mw=_PV_MW)
    return net
