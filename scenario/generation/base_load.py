"""Base load as a few profiles, and the share of each at every bus."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from ...arrays import Floats, Instants, Ints
from ...errors import SettingError
from ...notes import WarningNote
from ..checks import listed
from ..scenario import BaseLoad
from ..series import TimeSeries
from .placement import Sites, place_columns
from .synthetic import NEIGHBOURHOOD_KW, NEIGHBOURHOODS, SyntheticSeries


@dataclass(frozen=True)
class LoadModel:
    """The load of every site as a weighted sum of profiles.

    Only the profiles are forecast, so a thousand buses that share five cost no more than five buses.
    """

    sites: Sites
    profiles: TimeSeries
    """The profiles in kW, their history included."""
    shares: csr_array
    """The weights, as [site, profile]. They are negative for generation."""
    notes: tuple[str, ...] = ()

    def base_load(
        self,
        power_kw: Floats,
        low_kw: Floats | None = None,
        high_kw: Floats | None = None,
        actual_kw: Floats | None = None,
    ) -> BaseLoad:
        """Return the sites' load, given the profiles' forecast, band and actual values as [profile, slot].

        Reactive power follows a profile while it consumes, on top of the sites' fixed part. PV gives none.
        """
        consumption_shares = self.shares.maximum(0)
        generation_shares = self.shares.minimum(0)

        def reactive_kvar(profiles_kw: Floats) -> Floats:
            consumption_kw = consumption_shares @ np.maximum(profiles_kw, 0)
            return self.sites.kvar_per_kw[:, None] * consumption_kw + np.reshape(self.sites.fixed_kvar, (-1, 1))

        load = BaseLoad(
            bus=self.sites.bus,
            aggregator=self.sites.aggregator,
            power_kw=self.shares @ power_kw,
            reactive_kvar=reactive_kvar(power_kw),
            actual_kw=None if actual_kw is None else self.shares @ actual_kw,
        )
        if low_kw is None or high_kw is None:
            return load
        # Net load is lowest when consumption is low and generation is high.
        return replace(
            load,
            low_kw=consumption_shares @ low_kw + generation_shares @ high_kw,
            high_kw=consumption_shares @ high_kw + generation_shares @ low_kw,
            low_kvar=reactive_kvar(low_kw),
            high_kvar=reactive_kvar(high_kw),
        )

    def times(self, factor: float) -> "LoadModel":
        """Return the load with all its active and reactive power multiplied by a factor."""
        sites = replace(self.sites, fixed_kvar=self.sites.fixed_kvar * factor)
        return replace(self, sites=sites, shares=self.shares * factor)

    def actual(self, edges: Instants) -> BaseLoad:
        """Return the load that really comes between successive edges. It is NaN where a file has a gap."""
        power_kw = np.array(list(self.profiles.resample(edges).values()))
        return self.base_load(power_kw, actual_kw=power_kw)


def synthetic_load(generated: SyntheticSeries, sites: Sites) -> LoadModel:
    """Give the sites the synthetic neighbourhoods in turn, aggregators first, scaled to their load and generation."""
    # The PV that all sites have in common is part of each profile, as a meter would see it.
    loaded = sites.peak_kw > 0
    common_pv_share = 0.0
    if loaded.any():
        common_pv_share = round(float(np.min(sites.generation_kw[loaded] / sites.peak_kw[loaded])), 9)
    columns = generated.neighbourhoods_kw(common_pv_share)

    order = np.argsort(sites.aggregator < 0, kind="stable")
    neighbourhood = np.arange(len(order)) % NEIGHBOURHOODS
    size_kw = np.zeros((len(order), NEIGHBOURHOODS))
    size_kw[order, neighbourhood] = sites.peak_kw[order]

    further_pv_kw = sites.generation_kw - common_pv_share * sites.peak_kw
    if (np.abs(further_pv_kw) > 1e-6 * np.abs(sites.peak_kw).max()).any():
        columns["pv"] = NEIGHBOURHOOD_KW * generated.pv()
        size_kw = np.column_stack([size_kw, -further_pv_kw])
    profiles = generated.series(columns, "the synthetic load")
    return LoadModel(sites=sites, profiles=profiles, shares=csr_array(size_kw / NEIGHBOURHOOD_KW))


def no_load(generated: SyntheticSeries, sites: Sites) -> LoadModel:
    """Return a load that is zero at every site, for as long as the generated series last."""
    start = np.array([generated.start], "M8[ns]")
    end = np.array([generated.end], "M8[ns]")
    profiles = TimeSeries(start=start, end=end, columns={"none": np.zeros(1)}, timezone=generated.timezone)
    return LoadModel(sites=sites, profiles=profiles, shares=csr_array((len(sites.bus), 1))).times(0)


def measured_load(
    series: TimeSeries,
    sites: Sites,
    *,
    fit: bool = False,
    scale: float = 1.0,
    bus_names: Mapping[int, str] | None = None,
    sized: bool = True,
) -> LoadModel:
    """Spread a measured load over the sites, and multiply it by `scale`.

    A meter that names its bus is drawn there, and may name any of `bus_names`, which are by index. Columns that bear
    the names of sites are their loads. Otherwise one column is the feeder's total, and several are homes. With `fit`,
    the scale is the one that makes the load's peak the sum of the sites' nominal peaks. Without `sized`, those
    peaks are nobody's own, and the load is not compared with them.
    """
    places = place_columns(series, sites, bus_names or {})
    model = _share_total(series, sites) if places is None else _sum_by_site(series, *places)
    total_kw = sum(series.columns.values(), np.zeros(len(series)))
    peak_kw = np.nan_to_num(total_kw).max()
    nominal_kw = sites.peak_kw.sum()
    notes = list(model.notes)
    if fit:
        if peak_kw <= 0:
            raise SettingError(f"load.fit=true needs a load with a positive peak, and {series.source} has none.")
        scale = nominal_kw / peak_kw
        notes.append(f"The load is multiplied by {scale:.4g}, so that its peak is the network's {nominal_kw:,.0f} kW.")
    elif sized and not nominal_kw / 3 <= peak_kw * scale <= nominal_kw * 2:
        note = (
            f"The load peaks at {peak_kw * scale:,.0f} kW, on a network with {nominal_kw:,.0f} kW of loads of its "
            "own. load.fit=true scales it to them."
        )
        # A lightly loaded network is ordinary, and one with twice its load is not.
        notes.append(WarningNote(note) if peak_kw * scale > nominal_kw else note)
    return replace(model, shares=model.shares * scale, notes=tuple(notes))


def _share_total(series: TimeSeries, sites: Sites) -> LoadModel:
    """Share the series' one column out over the sites, by their size."""
    weights = np.maximum(sites.peak_kw, 0) if sites.peak_kw.max() > 0 else np.ones(len(sites.bus))
    shares = csr_array((weights / weights.sum())[:, None])
    note = f"{series.source} is the feeder's total load, shared out over {len(weights):,} buses by their size."
    return LoadModel(sites=sites, profiles=series, shares=shares, notes=(note,))


def _sum_by_site(series: TimeSeries, sites: Sites, site_of_column: Ints, notes: tuple[str, ...]) -> LoadModel:
    """Make the sum of each site's columns its profile, since a sum is easier to forecast than a home."""
    columns_kw = list(series.columns.values())
    used_sites = np.unique(site_of_column)
    profiles_kw = {}
    for site in used_sites:
        own_kw = [columns_kw[column] for column in np.flatnonzero(site_of_column == site)]
        profiles_kw[sites.name[site]] = np.sum(own_kw, axis=0)
    count = len(used_sites)
    shares = csr_array((np.ones(count), (used_sites, np.arange(count))), shape=(len(sites.bus), count))

    unloaded = [sites.name[site] for site in np.setdiff1d(np.arange(len(sites.bus)), used_sites)]
    if unloaded:
        notes = (*notes, WarningNote(f"No column falls to {listed(unloaded)}, so no active base load is drawn there."))
    profiles = replace(series, columns=profiles_kw, buses=None)
    return LoadModel(sites=sites, profiles=profiles, shares=shares, notes=notes)
