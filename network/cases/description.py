"""Says in plain text how a network was understood."""

from pathlib import Path

import numpy as np

from ..ac_check import check_ac
from ..names import listed
from ..network import Network
from .build import NetworkSettings, load_network


def describe_network(source: str | Path | Network) -> str:
    """A network, or the one in a file, with its state at nominal load. Raises `InputError` if it cannot be studied."""
    network = source if isinstance(source, Network) else load_network(NetworkSettings("file", str(source)))
    net, feeder, loads = network.net, network.feeder, network.loads
    fed = feeder.parent >= 0
    rated = np.isfinite(feeder.upper_rating_kva) | np.isfinite(feeder.lower_rating_kva)
    levels = net.bus.vn_kv.loc[feeder.bus].value_counts().sort_index(ascending=False)
    tables = {"lines": net.line, "transformers": net.trafo, "three-winding transformers": net.trafo3w}
    tables |= {"impedances": net.impedance, "shunts": net.shunt}
    facts = {
        "Network": f"{network.name}, radial, balanced, {net.f_hz:g} Hz",
        "Buses": f"{len(feeder.bus):,} supplied of {len(net.bus):,}: "
        + listed(f"{count:,} at {kv:g} kV" for kv, count in levels.items()),
        "Substations": listed(
            f"{feeder.node_name[node]} at {np.sqrt(feeder.gain[node]):.4g} pu" for node in np.flatnonzero(~fed)
        ),
        "Elements": ", ".join(
            f"{kind} {len(table):,}" + (f" ({idle:,} out of service)" if (idle := (~table.in_service).sum()) else "")
            for kind, table in tables.items()
            if len(table)
        ),
        "Switches": f"{net.switch.closed.sum():,} closed, {(~net.switch.closed).sum():,} open",
        "Limits": f"{feeder.vmin:g} to {feeder.vmax:g} pu; {rated.sum():,} of {fed.sum():,} branches have a rating",
        "Load": f"{loads.peak_kw.sum():,.1f} kW and {loads.peak_kw @ loads.kvar_per_kw:,.1f} kvar at "
        f"{(loads.peak_kw > 0).sum():,} buses, counted as {loads.homes.sum():,.0f} homes",
        "Generation": f"{loads.generation_kw.sum():,.1f} kW at {(loads.generation_kw > 0).sum():,} buses",
        "Aggregators": f"{len(network.aggregated):,}, at {listed(loads.name[point] for point in network.aggregated)}",
        "Default fleet": f"{network.fleet_size:,} EVs",
        "At nominal load": _state(network),
    }
    lines = [f"{label:<16} {text}" for label, text in facts.items() if text]
    return "\n".join([*lines, *(f"Note: {note}" for note in network.notes)])


def _state(network: Network) -> str:
    feeder, loads = network.feeder, network.loads
    load_kw = loads.peak_kw[:, None]
    check = check_ac(network, loads.bus, load_kw, load_kw * loads.kvar_per_kw[:, None])
    if not check.flow.solved[0]:
        return "the voltage collapses. Check the units of loads and impedances, or lower network.load_level"
    lowest = int(np.argmin(check.voltage_pu[0] + ~feeder.limited))
    parts = [f"lowest voltage {check.lowest_pu:.4f} pu at {feeder.node_name[lowest]}"]
    if check.highest_loading > 0:
        parts.append(f"highest loading {check.highest_loading:.1%} in {feeder.branch_name[check.loading[0].argmax()]}")
    parts.append(f"losses {check.losses_kw[0]:,.1f} kW")
    if check.violations:
        parts.append(f"outside the limits at {listed((violation.element for violation in check.violations), 4)}")
    return "; ".join(parts)
