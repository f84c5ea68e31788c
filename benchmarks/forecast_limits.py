"""Plans real days under each forecast, and counts the slots that break a limit in AC under the true load.

    python benchmarks/forecast_limits.py [--load total|homes] [--days N]

GRIDCHORUS_DATA names the folder with load/ausgrid_totals_aest_30min.csv, weather/sydney_airport_*.csv and
prices/aemo/*.csv; `--load homes` needs load/ausgrid_53homes_{consumption,pv}_Wh.csv.gz. The feeder is ieee13. The
fleet is synthetic, and minimises cost and wear alone, so it crowds into the cheap hours and the voltage limit binds.
The network is trained and calibrated on the first 85% of the load, and the days are spread over the rest.
"""

import argparse
import os
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridchorus.app.config.settings import Settings
from gridchorus.app.study.study import Study, build_study
from gridchorus.coordination.runtime.local import LocalRuntime
from gridchorus.coordination.solve import solve
from gridchorus.forecasting.forecast import Forecaster
from gridchorus.forecasting.scoring import evaluate_forecaster
from gridchorus.forecasting.settings import ForecastSettings
from gridchorus.network.ac_check import check_ac
from gridchorus.network.limits import LOADING_TOLERANCE, VOLTAGE_TOLERANCE_PU
from gridchorus.scenario.scenario import BaseLoad

STAMPS = "Etc/GMT-10"
FIRST_DAY = "2013-01-19T12:00"
TEST_DAYS = 162
FORECASTS = {
    "yesterday": ForecastSettings("yesterday"),
    "ann": ForecastSettings("ann"),
    "ann at 0.95": ForecastSettings("ann", confidence=0.95),
    "perfect": ForecastSettings("perfect"),
}
BINDING_PU = 1e-4
"""A limit binds where the plan comes this close to it under the load for which the DSO holds it."""


def load_keys(data: Path, kind: str, folder: Path) -> dict[str, object]:
    if kind == "total":
        path = data / "load" / "ausgrid_totals_aest_30min.csv"
        return {"load.path": str(path), "load.column": "netload_300_kW", "load.timezone": STAMPS}
    # The 53 homes' net load, dealt to the five buses and scaled up to 300 homes.
    used = pd.read_csv(data / "load" / "ausgrid_53homes_consumption_Wh.csv.gz", index_col=0)
    made = pd.read_csv(data / "load" / "ausgrid_53homes_pv_Wh.csv.gz", index_col=0)
    net_kw = (used - made) * 2 / 1000
    # The files give the skipped hour as zeros and both passes of the repeated one as a sum: both become gaps.
    net_kw.index = pd.to_datetime(net_kw.index).tz_localize("Australia/Sydney", ambiguous="NaT", nonexistent="NaT")
    net_kw = net_kw[net_kw.index.notna()].tz_convert("UTC").asfreq("30min").interpolate()
    buses = {bus: 60 * net_kw.iloc[:, n::5].mean(axis=1) for n, bus in enumerate(("646", "675", "611", "652", "680"))}
    pd.DataFrame(buses).add_prefix("bus ").add_suffix(" kW").to_csv(folder / "buses.csv")
    return {"load.path": str(folder / "buses.csv"), "load.column": "bus*", "load.timezone": STAMPS}


def margins(study: Study, load: BaseLoad, ev_kw: np.ndarray) -> np.ndarray:
    """By slot: the least room to any limit in AC, in pu or shares of a rating; negative where one is broken."""
    scenario = study.scenario
    feeder = study.network.feeder
    buses = np.concatenate([scenario.load.bus, scenario.aggregators.bus])
    power_kw = np.vstack([load.power_kw, ev_kw])
    reactive_kvar = np.vstack([load.reactive_kvar, 0 * ev_kw])
    check = check_ac(study.network, buses, power_kw, reactive_kvar, False)
    voltage = check.voltage_pu[:, feeder.limited]
    room = np.minimum(voltage - feeder.vmin, feeder.vmax - voltage).min(axis=1) + VOLTAGE_TOLERANCE_PU
    return np.nan_to_num(np.minimum(room, 1 + LOADING_TOLERANCE - check.loading.max(axis=1)), nan=-1.0)


def play(study: Study, runtime: LocalRuntime) -> dict[str, float]:
    scenario = study.scenario
    solution = solve(study.problem, study.settings.coordination, runtime)
    load = scenario.load
    true = study.sources.load.actual(scenario.horizon.edges)
    ev_kw = solution.ev_kw
    binding = np.min([margins(study, each, ev_kw) for each in (load, *load.band.values())], axis=0) < BINDING_PU
    room = margins(study, true, ev_kw)
    return {
        "slots": len(room),
        "binding": binding.sum(),
        "broken": (room < 0).sum(),
        "broken and binding": (binding & (room < 0)).sum(),
        "worst pu": max(0.0, -room.min()),
        "cost": solution.layer_objectives["ev"],
        "infeasible": solution.status == "infeasible",
        "iteration_limit": solution.status == "iteration_limit",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, default=os.environ.get("GRIDCHORUS_DATA"))
    parser.add_argument("--load", choices=("total", "homes"), default="total", help="one profile, or one a bus")
    parser.add_argument("--days", type=int, choices=range(1, TEST_DAYS + 1), default=TEST_DAYS, metavar="N")
    parser.add_argument("--fleet", type=int, default=750, help="EVs; with the usual 300 the limit hardly ever binds")
    arguments = parser.parse_args()
    if (data := arguments.data) is None:
        print("Skipped: this benchmark needs real load, in the folder that GRIDCHORUS_DATA or --data names.")
        return

    keys = {"load": "file", "forecast": "perfect", "horizon.start": FIRST_DAY, "horizon.edges": "cut"}
    keys |= {"weather": "file", "weather.path": str(data / "weather"), "weather.timezone": STAMPS}
    keys |= {"prices": "file", "prices.path": str(data / "prices" / "aemo")}
    keys |= {"ev": ["cost", "wear"], "aggregator": "none", "dso": "none", "fleet.size": arguments.fleet}
    with tempfile.TemporaryDirectory() as folder:
        first = build_study(Settings().replace(keys | load_keys(data, arguments.load, Path(folder))))
    sources = first.sources
    horizon = first.scenario.horizon
    model = evaluate_forecaster(sources.load.profiles, sources.weather, horizon).model
    assert np.datetime64(model.design.trained_until) <= horizon.edges[0]

    rows = []
    with LocalRuntime(threads=1) as runtime:
        for name, settings in FORECASTS.items():
            forecaster = Forecaster(
                sources.load.profiles, sources.weather, settings, model if settings.method == "ann" else None
            )
            study = replace(first, sources=replace(sources, forecaster=forecaster))
            days = np.linspace(0, TEST_DAYS - 1, arguments.days).round().astype(int)
            rows += [{"forecast": name, **play(study.day(int(day)), runtime)} for day in days]
    by_forecast: Any = pd.DataFrame(rows).groupby("forecast", sort=False)
    total = by_forecast.sum()
    table = total[["binding", "broken", "broken and binding"]].assign(
        **{
            "broken, % of all": 100 * total["broken"] / total["slots"],
            "broken, % of binding": 100 * total["broken"] / total["binding"],
            "worst, milli-pu": 1000 * by_forecast["worst pu"].max(),
            "cost a day": by_forecast["cost"].mean(),
            "days infeasible": total["infeasible"],
            "days unconverged": total["iteration_limit"],
        }
    )
    print(f"{arguments.days} days, {total['slots'].iloc[0]:,} slots, {len(first.scenario.sessions)} EVs")
    print(table.to_string(float_format="{:.2f}".format))


if __name__ == "__main__":
    main()
