"""The figures of docs/flexibility.md, on synthetic days with the load taken as known.

python benchmarks/flexibility.py [transformer wear offers risk reserve margin signal sites default]
"""

import os
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from _tables import head, row
from scipy.stats import binom

import gridchorus as gc
from gridchorus.agents.devices.batteries import batteries_of
from gridchorus.agents.objectives.reserve_bids import safe_bid_kw
from gridchorus.agents.terms.outcomes import Metered
from gridchorus.agents.terms.views import EVData, Holdings
from gridchorus.scenario.horizon import Horizon

KNOWN = {"forecast": "perfect", "horizon.edges": "cut"}
ALONE = KNOWN | {"aggregator": "none", "dso": "none"}


def planned(keys: dict | gc.Study, **more: Any) -> gc.Result:
    result = gc.plan(keys, **more)
    assert result.status == "optimal", result.reason
    return result


def transformer() -> None:
    """Sarker's six homes and cars, and his thermal constants."""
    homes = KNOWN | {"scale": 0.02, "horizon.step_minutes": 60, "coordination.tolerance": 1e-3, "load.factor": 1.5}
    homes |= {"fleet.battery_kwh": 24, "fleet.charge_kw": 3.3, "fleet.min_soc": 0.15, "fleet.max_soc": 0.95}
    homes |= {"fleet.charge_efficiency": 0.9**0.5, "fleet.discharge_efficiency": 0.9**0.5, "network.vmin": 0.9}
    term = gc.TransformerAgeing(hot_spot_rise_c=80.0, ambient_c=21.7)
    for mode, keys in (("Charging only", {"fleet.v2g": False}), ("V2H", {"ev": ["cost", "v2h"]}), ("V2G", {})):
        table = gc.transformer_study([25, 30, 35], homes | {"ev": "cost", "dso": term} | keys)
        print(f"\n{mode}\n\n{table.round(2).T.to_string()}")


def rate_wear_cost(study: gc.Study, result: gc.Result) -> float:
    """Return what `RateWear` alone bills for a plan. The metric `wear_cost` adds up all of the plan's wear terms."""
    day = study.scenario
    cars = EVData(day.horizon, day.prices, batteries_of(day.sessions, day.horizon))
    metered = Metered.of_plan(cars, result.solution.schedule.power_kw)
    return float(gc.RateWear().bill_lines(cars, metered)["wear_cost"].sum())


def wear() -> None:
    """Sarker's battery of 200 kWh and 600 kW trades for a day, at three times the synthetic prices."""
    keys = {"network": "building", "fleet.size": 1, "horizon.step_minutes": 15}
    study = gc.study(ALONE | keys)
    day = study.scenario
    full = np.ones(1)
    stay = dict(arrival=day.horizon.edges[:1], departure=day.horizon.edges[-1:])
    sizes = dict(charge_kw=600, discharge_kw=600, initial_kwh=100, target_kwh=100, min_kwh=0, max_kwh=200)
    sizes |= dict(charge_efficiency=0.95**0.5, discharge_efficiency=0.95**0.5)
    battery = replace(day.sessions, **stay, **{name: value * full for name, value in sizes.items()})
    price = 3 * day.prices.import_per_kwh
    prices = replace(day.prices, import_per_kwh=price, export_per_kwh=price)
    study = replace(study, scenario=replace(day, sessions=battery, prices=prices))
    head("A battery that trades", "Planned with", "Revenue", "Wear", "Profit", "Highest kW")
    one_price = gc.Wear(per_kwh=0.02175, quadratic_per_kwh=0.0)
    for name, terms in (("No wear", []), ("One price a kWh", [one_price]), ("rate_wear", [gc.RateWear()])):
        result = planned(study, ev=["cost", *terms])
        revenue = -result.metrics["cost"]
        worn = rate_wear_cost(study, result)
        row(name, *(f"{each:.2f}" for each in (revenue, worn, revenue - worn, result.schedule.power_kw.abs().max())))


def offers() -> None:
    head("40% of 300 cars ask 0.06 to 0.15 a kWh", "Added to the price", "Offered kWh", "Sold kWh", "Paid")
    study = gc.study(ALONE | {"fleet.seller_share": 0.4})
    for added in (0.0, 0.03, 0.06):
        price = study.scenario.prices.import_per_kwh + added
        prices = replace(study.scenario.prices, import_per_kwh=price, export_per_kwh=price)
        dearer = replace(study, scenario=replace(study.scenario, prices=prices))
        figures = planned(dearer, ev=["cost", gc.V2GOffer(spread_per_kwh=0.09)]).metrics
        row(added, *(f"{figures[name]:,.0f}" for name in ("offered_kwh", "sold_kwh", "seller_payment")))


def risk() -> None:
    head("The default day, with a band of 30% in 6 h", "Planned with price_risk", "EVs' cost and wear", "Worst case")
    for weight in (0.0, 1.0):
        result = planned(ALONE, aggregator=gc.PriceRisk(weight, band=0.3))
        row(bool(weight), f"{result.solution.layer_objectives['ev']:.2f}", f"{result.metrics['price_risk_cost']:.2f}")


def reserve() -> None:
    """Cai's car park: 245 cars of 7 kW and 40 kWh."""
    park = ALONE | {"network": "building", "fleet": "workplace", "fleet.size": 245, "fleet.v2g": True, "prices": "flat"}
    park |= {"fleet.charge_kw": 7, "fleet.battery_kwh": 40, "fleet.arrival_soc": 0.35, "coordination": "central"}
    head("Shorter slots", "Minutes", "Payment with no margin", "Gain, %")
    first = 0.0
    for minutes in (60, 30, 15):
        result = planned(park | {"horizon.step_minutes": minutes}, aggregator=gc.Reserve(stay_probability=1.0))
        first = first or result.metrics["reserve_payment"]
        row(
            minutes,
            f"{result.metrics['reserve_payment']:.2f}",
            f"{100 * result.metrics['reserve_payment'] / first - 100:.1f}",
        )


def margin() -> None:
    head("The margin in the 4th of 10 hours", "Cars", "Stay probability", "Margin, %", "From that hour's leavers alone")
    for cars, stay in ((4150, 0.9), (4150, 0.7), (208, 0.9)):
        held = Holdings(np.zeros(cars, np.int64), 10 * np.arange(cars + 1), np.ones((2, 10 * cars)))
        bid = safe_bid_kw(Horizon.local("2025-01-15T08:00", "UTC", 10, 60), held, stay, 0.001)[0, 3]
        row(
            cars,
            stay,
            f"{100 * (1 - bid / cars):.2f}",
            f"{100 * binom.ppf(0.999, cars, (1 - stay) * 4 / 55) / cars:.2f}",
        )


def signal() -> None:
    """The default day with reserve, with and without the DSO, and against a recorded signal."""
    head("300 cars", "Coordination", "Status", "Iterations", "Mean bid kW", "Payment", "Lowest pu on call")
    results = [gc.plan(KNOWN, aggregator="reserve", coordination=name) for name in ("single_loop", "exchange")]
    for result in results:
        figures = [result.metrics[name] for name in ("mean_bid_up_kw", "reserve_payment", "lowest_voltage_on_call_pu")]
        row(result.about.algorithm, result.status, result.iterations, *(f"{each:.5g}" for each in figures))
    if not (folder := os.environ.get("GRIDCHORUS_DATA")):
        print("GRIDCHORUS_DATA is not set, so no recorded signal is followed.")
        return
    recorded = pd.read_csv(Path(folder, "regulation", "pjm_regd_2020-07-16_2s.csv"))
    needed = results[0].sessions.eval("target_kwh - initial_kwh").sum()
    head(f"RegD, on cars that need {needed:,.0f} kWh", "Mean", "Followed, %", "At a bound", "Short", "kWh", "Worst kWh")
    for table in (recorded, recorded.assign(regd=-recorded.regd)):
        result = gc.follow_signal(results[0], table)
        refused, short = result.tables["regulation_by_session"][["refused_kwh", "shortfall_kwh"]].to_numpy().T
        shares = f"{table.regd.mean():.2f}", f"{result.metrics['signal_followed_percent']:.2f}"
        row(*shares, (refused > 1e-3).sum(), (short > 1e-3).sum(), f"{short.sum():.1f}", f"{short.max():.1f}")


def sites() -> None:
    head("Ngo's building", "Fleet", "Iterations", "Bill, uncoordinated", "Bill", "Peak, uncoordinated", "Peak", "Range")
    for fleet in ("workplace", "apartments", "commercial"):
        result = planned(KNOWN, experiment="ngo2022", fleet=fleet)
        figures = result.comparison.loc[["site_cost", "peak_kw"], ["uncoordinated", "schedule"]].to_numpy().ravel()
        envelope = (
            result.envelope[result.envelope["class"] != "urgent"].groupby("time")[["planned_kw", "highest_kw"]].sum()
        )
        room = (envelope.highest_kw - envelope.planned_kw).max()
        row(fleet, result.iterations, *(f"{each:,.0f}" for each in (*figures, room)))

    head("A station of 50 fast chargers", "Battery kWh", "Bill and wear", "Discharged kWh")
    station = ALONE | {"network": "building", "fleet.size": 0, "load.factor": 0.0, "ev": "none"}
    for size in (0.0, 1000.0):
        # Sarker's slope of 0.0017% of 300 for each kWh discharged, here half on each direction.
        site = gc.Site(
            fast_chargers=50, fast_charger_kw=40.0, battery_kwh=size, min_soc=0.15, battery_wear_per_kwh=0.00255
        )
        result = planned(station, aggregator=site)
        row(size, f"{result.objective:.2f}", f"{result.metrics.get('site_battery_discharged_kwh', 0):.0f}")


if __name__ == "__main__":
    studies = {study.__name__: study for study in (transformer, wear, offers, risk, reserve, margin, signal, sites)}
    for chosen in sys.argv[1:] or studies:
        studies[chosen]()
