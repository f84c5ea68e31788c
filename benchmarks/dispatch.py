"""CPU time of one dispatch of a synthetic fleet, by dispatcher. Fails if one takes 10 ms for each 1,000 cars."""

import argparse
import time
from dataclasses import replace

import numpy as np

from gridchorus.operation.control.policies import dispatcher_of
from gridchorus.operation.dispatch.state import PluggedInCars
from gridchorus.operation.settings import DISPATCHERS, OperationSettings
from gridchorus.scenario.sessions import Sessions

STEP_SECONDS = 10
LIMIT_MS_PER_CAR = 0.01


def fleet(count: int, aggregators: int, random: np.random.Generator) -> PluggedInCars:
    """Return cars that have just plugged in, with random needs and plans."""
    now = np.datetime64("2025-01-01T18:00", "ns")
    ones = np.ones(count)
    stored = random.uniform(15, 45, count)
    sessions = Sessions(
        session_id=np.arange(count),
        aggregator=random.integers(aggregators, size=count),
        group=np.full(count, ""),
        arrival=np.full(count, now),
        departure=now + random.integers(60, 840, count).astype("m8[m]"),
        charge_kw=random.choice([3.7, 7.4, 11.0], count),
        discharge_kw=0 * ones,
        charge_efficiency=0.93 * ones,
        discharge_efficiency=0.93 * ones,
        initial_kwh=stored,
        target_kwh=stored + random.uniform(2, 15, count),
        min_kwh=12 * ones,
        max_kwh=60 * ones,
    )
    return PluggedInCars(
        time=now,
        step_seconds=STEP_SECONDS,
        sessions=sessions,
        stored_kwh=stored,
        measured_kw=np.zeros(count),
        planned_kw=random.uniform(0, 1, count) * sessions.charge_kw,
    )


def measure(name: str, count: int, aggregators: int, steps: int) -> tuple[float, float, float, float]:
    """Return the median and 99th percentile in ms, the mean error in percent, and switchings a car and hour."""
    cars = fleet(count, aggregators, np.random.default_rng(0))
    dispatcher = dispatcher_of(OperationSettings(dispatcher=name))
    size = np.bincount(cars.sessions.aggregator, minlength=aggregators)
    rows = []
    for step in range(steps + 1):
        setpoint = size * (2.0 + 0.6 * np.sin(step / 9) + 0.3 * np.sin(step / 2))
        started = time.process_time()
        power = dispatcher.dispatch(cars, setpoint)
        spent = time.process_time() - started
        rows.append(
            (1e3 * spent, abs(power.sum() / setpoint.sum() - 1), ((power > 0) != (cars.measured_kw > 0)).mean())
        )
        stored = cars.stored_kwh + power * cars.sessions.charge_efficiency * cars.step_hours
        cars = replace(cars, time=cars.time + np.timedelta64(STEP_SECONDS, "s"), stored_kwh=stored, measured_kw=power)
    # The first step compiles the kernels and switches the fleet on.
    ms, error, switched = np.array(rows[1:]).T
    return np.median(ms), np.quantile(ms, 0.99), 100 * error.mean(), switched.mean() * 3600 / STEP_SECONDS


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cars", type=int, default=1000)
    parser.add_argument("--aggregators", type=int, default=1)
    parser.add_argument("--steps", type=int, default=360)
    options = parser.parse_args()
    print("| Dispatcher | Median, ms | 99th percentile, ms | Tracking error, % | Switchings a car and hour |")
    print("|---|---|---|---|---|")
    slowest = 0.0
    for name in DISPATCHERS:
        figures = measure(name, options.cars, options.aggregators, options.steps)
        print(f"| `{name}` |", " | ".join(f"{figure:.2f}" for figure in figures), "|")
        slowest = max(slowest, figures[0])
    return 1 if slowest > LIMIT_MS_PER_CAR * max(options.cars, 1000) else 0


if __name__ == "__main__":
    raise SystemExit(main())
