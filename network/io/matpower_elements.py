"""Turns the checked tables of a MATPOWER case into the elements of a pandapower network."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .circuit import UNRATED
from .tables import empty_network

if TYPE_CHECKING:
    from pandapower.auxiliary import pandapowerNet

# MATPOWER's bus types.
_PV_BUS = 2
_REFERENCE_BUS = 3
_ISOLATED_BUS = 4


def to_pandapower(name: str, base_mva: float, *, bus: Any, branch: Any, gen: Any) -> "pandapowerNet":
    """Return the network of tables that have MATPOWER's column names. A bus's index is its row in `bus`."""
    net = empty_network(name, sn_mva=base_mva)
    bus_numbers = pd.Index(bus.BUS_I)
    _add_buses(net, bus)
    gen = gen.assign(bus=bus_numbers.get_indexer(gen.GEN_BUS))
    _add_generators(net, bus, gen[gen.GEN_STATUS > 0])

    from_bus = bus_numbers.get_indexer(branch.F_BUS)
    to_bus = bus_numbers.get_indexer(branch.T_BUS)
    base_kv = bus.BASE_KV.to_numpy()
    branch = branch.assign(
        from_bus=from_bus,
        to_bus=to_bus,
        from_kv=base_kv[from_bus],
        to_kv=base_kv[to_bus],
        TAP=branch.TAP.replace(0, 1),
    )
    is_line = (branch.TAP == 1) & (branch.SHIFT == 0) & (branch.from_kv == branch.to_kv)
    _add_lines(net, branch[is_line], base_mva)
    _add_transformers(net, branch[~is_line], base_mva)
    return net


def _add_buses(net: "pandapowerNet", bus: Any) -> None:
    """Add the buses with their loads and shunts."""
    import pandapower as pp

    pp.create_buses(
        net,
        len(bus),
        vn_kv=bus.BASE_KV.to_numpy(),
        name=[f"{number:.0f}" for number in bus.BUS_I],
        in_service=(bus.BUS_TYPE != _ISOLATED_BUS).to_numpy(),
        min_vm_pu=bus.VMIN.to_numpy(),
        max_vm_pu=bus.VMAX.to_numpy(),
    )
    loaded = bus[(bus.PD != 0) | (bus.QD != 0)]
    pp.create_loads(net, loaded.index, p_mw=loaded.PD.to_numpy(), q_mvar=loaded.QD.to_numpy())
    for row in bus[(bus.GS != 0) | (bus.BS != 0)].itertuples():
        pp.create_shunt(net, row.Index, q_mvar=-row.BS, p_mw=row.GS)


def _add_generators(net: "pandapowerNet", bus: Any, gen: Any) -> None:
    """Add an external grid at each reference bus, and the generators at the other buses."""
    import pandapower as pp

    for row in bus[bus.BUS_TYPE == _REFERENCE_BUS].itertuples():
        set_points_pu = gen.VG[gen.GEN_BUS == row.BUS_I]
        pp.create_ext_grid(net, row.Index, vm_pu=set_points_pu.iloc[0] if len(set_points_pu) else row.VM)
    for row in gen.itertuples():
        name = f"at bus {row.GEN_BUS:.0f}"
        bus_type = bus.BUS_TYPE[row.bus]
        if bus_type == _PV_BUS:
            pp.create_gen(net, row.bus, p_mw=row.PG, vm_pu=row.VG, name=name)
        elif bus_type != _REFERENCE_BUS:
            pp.create_sgen(net, row.bus, p_mw=row.PG, q_mvar=row.QG, name=name)


def _add_lines(net: "pandapowerNet", lines: Any, base_mva: float) -> None:
    """Add branches as lines of 1 km."""
    import pandapower as pp

    base_ohm = lines.from_kv**2 / base_mva
    pp.create_lines_from_parameters(
        net,
        lines.from_bus.to_numpy(),
        lines.to_bus.to_numpy(),
        length_km=1.0,
        r_ohm_per_km=(lines.BR_R * base_ohm).to_numpy(),
        x_ohm_per_km=(lines.BR_X * base_ohm).to_numpy(),
        c_nf_per_km=(1e9 * lines.BR_B / base_ohm / (2 * np.pi * net.f_hz)).to_numpy(),
        max_i_ka=np.where(lines.RATE_A > 0, lines.RATE_A / (np.sqrt(3) * lines.from_kv), UNRATED),
        in_service=(lines.BR_STATUS > 0).to_numpy(),
    )


def _add_transformers(net: "pandapowerNet", transformers: Any, base_mva: float) -> None:
    """Add branches as transformers with the tap at the from bus, and their charging susceptance as two shunts."""
    import pandapower as pp

    for row in transformers.itertuples():
        rated = row.RATE_A > 0
        in_service = row.BR_STATUS > 0
        rating_mva = row.RATE_A if rated else base_mva
        impedance_percent = 100 * complex(row.BR_R, row.BR_X) * rating_mva / base_mva
        pp.create_transformer_from_parameters(
            net,
            hv_bus=row.from_bus,
            lv_bus=row.to_bus,
            sn_mva=rating_mva,
            vn_hv_kv=row.from_kv * row.TAP,
            vn_lv_kv=row.to_kv,
            vkr_percent=impedance_percent.real,
            vk_percent=np.copysign(abs(impedance_percent), impedance_percent.imag),
            pfe_kw=0.0,
            i0_percent=0.0,
            shift_degree=row.SHIFT,
            in_service=in_service,
            df=1.0 if rated else UNRATED,
        )
        if row.BR_B and in_service:
            end_mvar = -row.BR_B * base_mva / 2 / np.array([row.TAP**2, 1])
            pp.create_shunts(net, [row.from_bus, row.to_bus], q_mvar=end_mvar)
