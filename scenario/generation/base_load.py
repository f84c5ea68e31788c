"""Base load as a few profiles, and the share of each at every bus."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from ...arrays import Floats, Instants, Ints
from ...errors import InputError
from ..checks import listed
from ..scenario import BaseLoad
from ..series import TimeSeries
from .fleet import apportion
from .synthetic import NEIGHBOURHOOD_KW, NEIGHBOURHOODS, SyntheticWorld


@dataclass(frozen=True)
class Sites:
    """The places where base load is drawn, with their nominal sizes."""

    name: tuple[str, ...]
    bus: Ints
    aggregator: Ints
    """-1 where there is none."""
    peak_kw: Floats
    generation_kw: Floats
    kvar_per_kw: Floats


@dataclass(frozen=True)
class LoadModel:
    """Only the profiles are forecast, so a thousand buses that share five cost no more than five buses."""

    sites: Sites
    profiles: TimeSeries
    """In kW, history included."""
    shares: csr_array
    """[site, profile]. Negative for generation."""
    notes: tuple[str, ...] = ()

    def base_load(
        self,
        power_kw: Floats,
        low_kw: Floats | None = None,
        high_kw: Floats | None = None,
        actual_kw: Floats | None = None,
    ) -> BaseLoad:
        """From [profile, slot] values. Reactive power follows a profile while it consumes; PV gives none."""
        drawn, given = self.shares.maximum(0), self.shares.minimum(0)

        def reactive_kvar(profiles_kw: Floats) -> Floats:
            return self.sites.kvar_per_kw[:, None] * (drawn @ np.maximum(profiles_kw, 0))

        load = BaseLoad(
            bus=self.sites.bus,
            aggregator=self.sites.aggregator,
            power_kw=self.shares @ power_kw,
            reactive_kvar=reactive_kvar(power_kw),
            actual_kw=None if actual_kw is None else self.shares @ actual_kw,
        )
        if low_kw is None or high_kw is None:
            return load
        return replace(
            load,
            low_kw=drawn @ low_kw + given @ high_kw,
            high_kw=drawn @ high_kw + given @ low_kw,
            low_kvar=reactive_kvar(low_kw),
            high_kvar=reactive_kvar(high_kw),
        )

    def actual(self, edges: Instants) -> BaseLoad:
        """What really happens between the edges. NaN where a file has a gap."""
        power_kw = np.array(list(self.profiles.resample(edges).values()))
        return self.base_load(power_kw, actual_kw=power_kw)


def synthetic_load(world: SyntheticWorld, sites: Sites) -> LoadModel:
    """The sites take five neighbourhoods in turn, aggregators first, scaled to their own load and generation."""
    loaded = sites.peak_kw > 0
    # The PV that all sites have in common is part of each profile, as a meter would see it.
    pv_share = round(float(np.min(sites.generation_kw[loaded] / sites.peak_kw[loaded])), 9) if loaded.any() else 0.0
    columns = world.neighbourhoods_kw(pv_share)
    order = np.argsort(sites.aggregator < 0, kind="stable")
    shares = np.zeros((len(order), NEIGHBOURHOODS))
    shares[order, np.arange(len(order)) % NEIGHBOURHOODS] = sites.peak_kw[order]
    further_kw = sites.generation_kw - pv_share * sites.peak_kw
    if (np.abs(further_kw) > 1e-6 * np.abs(sites.peak_kw).max()).any():
        columns["pv"] = NEIGHBOURHOOD_KW * world.pv()
        shares = np.column_stack([shares, -further_kw])
    return LoadModel(sites, world.series(columns, "the synthetic load"), csr_array(shares / NEIGHBOURHOOD_KW))


def measured_load(series: TimeSeries, sites: Sites, *, fit: bool = False, scale: float = 1.0) -> LoadModel:
    """One column is the feeder's total. Several are sites if they bear their names, and otherwise homes."""
    site = _sites_named(series, sites)
    if site is not None:
        model = _by_site(series, sites, site, f"The columns of {series.source} are the loads of the buses they name.")
    elif len(series.columns) == 1:
        weights = np.maximum(sites.peak_kw, 0) if sites.peak_kw.max() > 0 else np.ones(len(sites.bus))
        note = f"{series.source} is the feeder's total load, shared out over {len(weights):,} buses by their size."
        model = LoadModel(sites, series, csr_array((weights / weights.sum())[:, None]), (note,))
    else:
        site = apportion(np.maximum(sites.peak_kw, 0), len(series.columns))
        note = f"The {len(site):,} columns of {series.source} are taken as homes, and dealt to the buses by their size."
        model = _by_site(series, sites, site, note)

    peak_kw = np.nan_to_num(sum(series.columns.values(), np.zeros(len(series)))).max()
    nominal_kw = sites.peak_kw.sum()
    notes = model.notes
    if fit:
        if peak_kw <= 0:
            raise InputError(f"load.fit=true needs a load with a positive peak, and {series.source} has none.")
        scale = nominal_kw / peak_kw
        notes += (f"The load is multiplied by {scale:.4g}, so that its peak is the network's {nominal_kw:,.0f} kW.",)
    elif not nominal_kw / 3 <= peak_kw * scale <= nominal_kw * 2:
        notes += (
            f"The load peaks at {peak_kw * scale:,.0f} kW, on a network with {nominal_kw:,.0f} kW of loads of its "
            "own. load.fit=true scales it to them.",
        )
    return replace(model, shares=model.shares * scale, notes=notes)


def _sites_named(series: TimeSeries, sites: Sites) -> Ints | None:
    """The site that each column names, by name or else by bus index. None if they name none."""
    labels = [_bare(name) for name in series.columns]
    by_name = {_bare(name): index for index, name in enumerate(sites.name)}
    by_bus = {str(bus): index for index, bus in enumerate(sites.bus)}
    for known in (by_name, by_bus):
        if all(label in known for label in labels):
            return np.array([known[label] for label in labels])
    unknown = [name for name, label in zip(series.columns, labels, strict=True) if label not in by_name]
    if len(unknown) <= len(labels) / 2:
        raise InputError(
            f"{series.source}: some columns name buses with load, but not {listed(unknown)}. The network has "
            f"{listed(sites.name)}. Rename the columns, or choose among them with load.column."
        )
    return None


def _bare(name: str) -> str:
    """`Bus 675 (kW)` and `675` are one name."""
    words = "".join(letter if letter.isalnum() else " " for letter in name.casefold()).split()
    filler = {"bus", "node", "aggregator", "agg", "load", "w", "kw", "mw", "wh", "kwh", "mwh"}
    return " ".join(word for word in words if word not in filler) or name


def _by_site(series: TimeSeries, sites: Sites, site: Ints, note: str) -> LoadModel:
    """Sums the columns of each site, since a sum is easier to forecast than a home."""
    values, used = list(series.columns.values()), np.unique(site)
    columns = {sites.name[index]: np.sum([values[i] for i in np.flatnonzero(site == index)], axis=0) for index in used}
    shares = csr_array((np.ones(len(used)), (used, np.arange(len(used)))), shape=(len(sites.bus), len(used)))
    empty = [sites.name[index] for index in np.setdiff1d(np.arange(len(sites.bus)), used)]
    notes = (note, f"No column falls to {listed(empty)}, so there is no base load there.") if empty else (note,)
    return LoadModel(sites, replace(series, columns=columns), shares, notes)
