"""What fitting a plan to chargers costs, and how long it takes: `python benchmarks/export_fitting.py [cost] [time]`."""

import sys
import time
from dataclasses import replace

from _tables import head, row

import gridchorus as gc
from gridchorus.coordination.model.evaluate import evaluate
from gridchorus.results.export.chargers import Chargers
from gridchorus.results.export.setpoints import setpoints

SHARED = {"forecast": "perfect", "fleet.v2g": False}
DAYS = {
    "Default day": {},
    "15-minute slots": {"horizon.step_minutes": 15},
    "Voltage binds": {
        "horizon.step_minutes": 15,
        "ev.wear.quadratic_per_kwh": 0.001,
        "aggregator": "none",
        "dso": "none",
    },
}
FITS = {
    "As planned": Chargers(),
    **{f"`--max-periods {periods}`": Chargers(max_periods=periods) for periods in (24, 12, 6, 3, 1)},
    "`--min-current`": Chargers(min_current_a=6),
    "`--min-current --unit A --max-periods 24`": Chargers("A", 6, max_periods=24),
}


def cost_table() -> None:
    """Print the objective's rise, the restarts and any broken limit, for each fit of each day."""
    studies = {name: gc.study(SHARED | keys) for name, keys in DAYS.items()}
    results = {name: gc.plan(study) for name, study in studies.items()}
    for name, result in results.items():
        print(f"{name}: {result.status}, {len(result.sessions)} sessions, {result.metrics['lowest_voltage_pu']:.5f} pu")
    head("Rise of the objective, and restarts", "Fit", *DAYS)
    for label, chargers in FITS.items():
        cells = []
        for name, result in results.items():
            points = setpoints(result, chargers)
            layers = evaluate(studies[name].problem, replace(result.solution.schedule, power_kw=points.power_kw))
            rise = max(sum(layers.values()) / result.objective - 1, 0)
            cells.append(f"{rise:.3%}, {points.restarts.sum()}{', breaks a limit' if points.violations else ''}")
        row(label, *cells)


def time_table() -> None:
    """Print the CPU time of the fit and its checks, without the writing of files."""
    fits = [label for label in FITS if label.endswith("24`")]
    head("Seconds of CPU", "Sessions", *fits)
    for scale in (10, 100):
        result = gc.plan(SHARED, scale=scale)
        seconds = []
        for label in fits:
            began = time.process_time()
            setpoints(result, FITS[label])
            seconds.append(f"{time.process_time() - began:.1f}")
        row(f"{len(result.sessions):,}", *seconds)


if __name__ == "__main__":
    wanted = sys.argv[1:] or ["cost", "time"]
    if "cost" in wanted:
        cost_table()
    if "time" in wanted:
        time_table()
