"""What `network=none` stands for: meters on one node, with no impedance, rating or voltage limit between them."""

from collections.abc import Sequence

import numpy as np

from ...errors import SettingError
from ..io.load_points import USUAL_KVAR_PER_KW
from ..io.tables import empty_network
from ..io.to_feeder import to_feeder
from ..network import LoadPoints, Network

NO_FEEDER = "none"
_METER = "site"
_PEAK_KW = 125.0
"""The nominal peak of all meters together. It sizes generated load, and normalises the objective terms."""
_FLEET_SIZE = 50


def without_feeder(
    meters: Sequence[str] | None = None, scale: float = 1.0, load_level: float = 1.0, home_kw: float = 2.5
) -> Network:
    """Return the network of one meter, or of several equal ones with these names. Each has an aggregator.

    Its one node is a substation, which has no limits. So every network model, the power flow and the controller work
    on it as they are, and find nothing to hold.
    """
    import pandapower as pp

    names = [_METER] if meters is None else [str(name).strip() for name in meters]
    if not names or len(set(names)) < len(names):
        raise SettingError("network.aggregators must name at least one meter, and each meter once")
    count = len(names)
    net = empty_network(NO_FEEDER)
    buses = np.asarray(pp.create_buses(net, count, vn_kv=0.4, name=names), dtype=np.int64)
    pp.create_ext_grid(net, 0)
    if count > 1:
        pp.create_switches(net, [0] * (count - 1), buses[1:].tolist(), et="b")
    peak_kw = np.full(count, _PEAK_KW * scale * load_level / count)
    loads = LoadPoints(
        name=tuple(names),
        bus=buses,
        peak_kw=peak_kw,
        kvar_per_kw=np.full(count, USUAL_KVAR_PER_KW),
        generation_kw=np.zeros(count),
        homes=peak_kw / home_kw,
    )
    return Network(
        name=NO_FEEDER,
        net=net,
        # The voltage limits apply to no node.
        feeder=to_feeder(net, vmin=0.9, vmax=1.1),
        loads=loads,
        aggregated=np.arange(count),
        fleet_size=max(1, round(_FLEET_SIZE * scale)),
        has_feeder=False,
    )
