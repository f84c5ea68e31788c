"""Scores the load forecaster on Ausgrid's 53 homes, beside gradient boosting and yesterday's load.

    python benchmarks/forecast_accuracy.py [--split validation] [--seeds 3]

GRIDCHORUS_DATA names the folder with load/ausgrid_totals_aest_30min.csv and weather/sydney_airport_*.csv.
Make choices about the model with `--split validation` only.
"""

import argparse
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor
from threadpoolctl import threadpool_limits

from gridchorus.forecasting.features import Features
from gridchorus.forecasting.record import Cases
from gridchorus.forecasting.scoring import QUANTILES, daily_cases, score
from gridchorus.forecasting.settings import ForecastSettings
from gridchorus.forecasting.training import History, draw_cases, split_history, train
from gridchorus.scenario.horizon import Horizon
from gridchorus.scenario.readers.load import read_load
from gridchorus.scenario.readers.weather import read_weather
from gridchorus.scenario.tables.options import TableOptions

ZONE = "Australia/Sydney"
STAMPS = "Etc/GMT-10"
TASKS = (("consumption_53_kW", True), ("netload_53_kW", True), ("netload_53_kW", False))

Method = Callable[[Cases], tuple[np.ndarray, np.ndarray | None]]
"""Gives the forecast of each case and, if it has them, the quantiles."""


def network(history: History, seed: int) -> Method:
    model = train(history, ForecastSettings(model=history.design.kind), seed)

    def forecast(cases: Cases) -> tuple[np.ndarray, np.ndarray]:
        prediction = model.predict(history.record, cases)
        return prediction.mean_kw, np.array([prediction.quantile_kw(level) for level in QUANTILES])

    return forecast


def boosting(history: History, seed: int) -> Method:
    """On the network's own inputs, cases and scaling, and stopped early on the same validation split."""
    record = history.record
    random = np.random.default_rng(seed)
    features = Features(record, history.design.kind, history.design.seasonal)

    def examples(cases: Cases) -> tuple[np.ndarray, np.ndarray]:
        inputs = features(cases)
        return inputs.values, (record.load_kw[cases.column, cases.slot] - inputs.base_kw) / inputs.scale_kw

    learnt = examples(draw_cases(record, 0, history.train_end, 110_000, random))
    held_inputs, held_target = examples(draw_cases(record, history.train_end, history.held_end, 10_000, random))
    trees = HistGradientBoostingRegressor(
        max_iter=1000,
        early_stopping=True,  # pyright: ignore[reportArgumentType]
        n_iter_no_change=30,
        random_state=seed,
    )
    trees.fit(*learnt, X_val=held_inputs, y_val=held_target)

    def forecast(cases: Cases) -> tuple[np.ndarray, None]:
        inputs = features(cases)
        return inputs.base_kw + inputs.scale_kw * trees.predict(inputs.values), None

    return forecast


def yesterday(history: History, _seed: int) -> Method:
    return lambda cases: (history.record.load_kw[cases.column, cases.slot - history.record.per_day], None)


METHODS = {
    "Yesterday": (yesterday, "ensemble"),
    "Gradient boosting, Table 7.1 inputs": (boosting, "thesis"),
    "Thesis network": (network, "thesis"),
    "Gradient boosting, same inputs": (boosting, "ensemble"),
    "Default ensemble": (network, "ensemble"),
}


def measure(history: History, method: Method, split: str) -> dict[str, float]:
    record = history.record
    first, stop = (
        (history.held_end, len(record.edges) - 1) if split == "test" else (history.train_end, history.held_end)
    )
    noon = daily_cases(record, first, stop, Horizon.local("2012-01-01T12:00", ZONE))
    midnight = daily_cases(record, first, stop, Horizon.local("2012-01-01T00:00", ZONE))
    actual_kw = record.load_kw[0, noon.slot]
    ahead = Cases(noon.column, noon.slot - record.per_day + 1, noon.slot)
    figures = {
        f"RMSE {name}": float(np.sqrt(np.mean((method(cases)[0] - actual_kw) ** 2)))
        for name, cases in (("noon", noon), ("midnight", midnight), ("24 h", ahead))
    }
    forecast_kw, quantiles_kw = method(noon)
    scores: Any = score(actual_kw, forecast_kw, forecast_kw[None] if quantiles_kw is None else quantiles_kw)
    figures["MAPE %"] = 100 * (scores["mape"] or np.nan)
    if quantiles_kw is not None:
        figures |= {"pinball": scores["pinball_kw"], "in 90% band": 100 * scores["coverage_90"]}
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, default=os.environ.get("GRIDCHORUS_DATA"))
    parser.add_argument("--split", choices=("test", "validation"), default="test")
    parser.add_argument("--seeds", type=int, default=1, help="the figures are means over this many seeds, from 0")
    parser.add_argument("--only", default="", help="run the methods whose name holds this text")
    parser.add_argument("--column", help="score this column, with weather, in place of the usual three")
    arguments = parser.parse_args()
    if arguments.data is None:
        print("Skipped: this benchmark needs real load, in the folder that GRIDCHORUS_DATA or --data names.")
        return

    weather = read_weather(arguments.data / "weather", TableOptions(timezone=STAMPS))
    for column, with_weather in ((arguments.column, True),) if arguments.column else TASKS:
        path = arguments.data / "load" / "ausgrid_totals_aest_30min.csv"
        load = read_load(path, TableOptions(timezone=STAMPS, column=column))
        rows = []
        for name, (fit, kind) in METHODS.items():
            if arguments.only not in name:
                continue
            settings = ForecastSettings(model=kind)
            history = split_history(load, weather if with_weather else None, ZONE, 30, settings, (0.7, 0.15))
            for seed in range(arguments.seeds):
                started = time.process_time()
                method = fit(history, seed)
                seconds = time.process_time() - started
                rows.append({"method": name, **measure(history, method, arguments.split), "CPU s": seconds})
        table: Any = pd.DataFrame(rows).groupby("method", sort=False)
        print(f"\n{column}, {'with' if with_weather else 'no'} weather, {arguments.split} split; kW")
        print(table.mean().to_string(float_format="{:.2f}".format, na_rep="-"), flush=True)
        if arguments.seeds > 1:
            print("Worst seed:", table.max().filter(like="RMSE").to_string(float_format="{:.2f}".format), sep="\n")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
