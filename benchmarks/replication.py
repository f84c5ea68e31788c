"""Runs the case study of Kiani (2023), chapter 7, and prints the tables of docs/replication.md.

If GRIDCHORUS_DATA names the folder of real data, it also runs on Ausgrid's load and AEMO's prices.
"""

import os
import time
from pathlib import Path

import numpy as np
from _tables import dso_steps, head, row

import gridchorus as gc
from gridchorus.coordination.solve import solve

BUSES = ("646", "611", "652", "680", "675")
MEASURED = "`kiani2023`, measured day"
CHARGING = ("No EVs", "Uncoordinated", "Constant", "ADMM")
PUBLISHED_PTP = np.array(
    [[185, 277, 228, 120], [194, 301, 236, 206], [182, 301, 240, 155], [221, 315, 249, 96], [179, 267, 195, 189]]
)
PUBLISHED_PTA = np.array(
    [
        [1.97, 2.13, 1.72, 1.31],
        [2.02, 2.31, 1.76, 1.58],
        [1.93, 2.23, 1.74, 1.47],
        [2.32, 2.42, 1.94, 1.25],
        [1.97, 2.14, 1.63, 1.53],
    ]
)
"""Table 7.5, as [aggregator, charging]."""
PRINTED_PENALTIES = gc.SingleLoop(order="thesis", penalty=2 * 4 / 0.5, dso_penalty=2 * 60 * 4 / 0.5, adaptive=False)
"""Table 7.3's penalty of 2, per kW² and slot, as a price per kWh for one 4 kW car and for sixty."""

Runs = list[gc.Result]
"""Uncoordinated, constant and ADMM."""


def measured(data: Path) -> dict[str, str]:
    """The midwinter Wednesday nearest to the default day, in the data's last year."""
    return {
        "load": "file",
        "load.path": str(data / "load/ausgrid_totals_aest_30min.csv"),
        "load.column": "netload_300_kW",
        "load.timezone": "Etc/GMT-10",
        "weather": "file",
        "weather.path": str(data / "weather/sydney_airport_*.csv"),
        "prices": "file",
        "prices.path": str(data / "prices/aemo/PRICE_AND_DEMAND_201207_NSW1.csv"),
        "horizon.start": "2012-07-18T12:00",
    }


def loads_kw(runs: Runs) -> np.ndarray:
    """[aggregator, charging, slot]"""
    tables = [runs[0].aggregators.assign(load_kw=lambda table: table.base_kw), *(run.aggregators for run in runs)]
    return np.array([[table.load_kw[table.aggregator == bus] for table in tables] for bus in BUSES])


def shaving(runs: Runs) -> tuple[np.ndarray, np.ndarray]:
    """Peak-to-peak and peak-to-average, (7.35)."""
    load = loads_kw(runs)
    return np.ptp(load, axis=2), load.max(axis=2) / load.mean(axis=2)


def costs_and_voltages(cases: dict[str, Runs]) -> None:
    head("Mean daily cost per EV, $, and the lowest voltage, pu", "Case", *CHARGING[1:], "Saving", *CHARGING[1:])
    row("Published", 5.97, 5.96, 3.75, "37%", 0.95, 0.96, "at least 0.97")
    for name, runs in cases.items():
        costs = [run.metrics["cost"] / len(run.sessions) for run in runs]
        voltages = (f"{run.metrics['lowest_voltage_pu']:.4f}" for run in runs)
        label = name if runs[-1].ok else f"{name} ({runs[-1].status})"
        row(label, *(f"{cost:.3f}" for cost in costs), f"{1 - costs[-1] / costs[0]:.0%}", *voltages)


def peaks(cases: dict[str, Runs]) -> None:
    head("Table 7.5: ours, and the published figure in brackets", "Bus", "Metric", *CHARGING)
    ours = shaving(next(iter(cases.values())))
    for index, bus in enumerate(BUSES):
        for metric, own, published, digits in zip(
            ("PTP, kW", "PTA"), ours, (PUBLISHED_PTP, PUBLISHED_PTA), (0, 2), strict=True
        ):
            pairs = zip(own[index], published[index], strict=True)
            row(bus, metric, *(f"{mine:.{digits}f} ({theirs:.{digits}f})" for mine, theirs in pairs))
    head("The mean over the aggregators, as PTP in kW / PTA", "Case", *CHARGING)
    every = {"Published": (PUBLISHED_PTP, PUBLISHED_PTA)} | {name: shaving(runs) for name, runs in cases.items()}
    for name, (ptp, pta) in every.items():
        row(name, *(f"{swing:.0f} / {ratio:.2f}" for swing, ratio in zip(ptp.mean(0), pta.mean(0), strict=True)))


def inputs(cases: dict[str, Runs]) -> None:
    head("Inputs", "Case", "Base load of 60 homes, kW: mean, peak", "Price, $/kWh: least, mean, most", "kWh an EV")
    for name, runs in cases.items():
        base = loads_kw(runs)[:, 0]
        price = runs[0].slots.import_per_kwh
        prices = ", ".join(f"{each:.3f}" for each in (price.min(), price.mean(), price.max()))
        row(name, f"{base.mean():.0f}, {base.max(1).mean():.0f}", prices, f"{runs[0].sessions.charged_kwh.mean():.1f}")


def loops(studies: dict[str, gc.Study]) -> None:
    """The thesis has no over-relaxation, so its nested rival has none here."""
    head("Table 7.6", "Case", "Loop", "Outer iterations", "Inner, mean", "Total", "Gap after 73", "CPU seconds")
    row("Published", "Single", "", "", 73, "", 604)
    row("Published", "Nested", 47, 24, "1,128", "", "7,126")
    for name, study in studies.items():
        optimum = solve(study.problem, gc.SingleLoop(tolerance=1e-6)).objective
        for label, algorithm in {
            "Single": study.settings.coordination,
            "Single, penalties fixed at 2": PRINTED_PENALTIES,
            "Nested": gc.Nested(relaxation=1.0),
            "Nested, `inner_tolerance=0.01`": gc.Nested(relaxation=1.0, inner_tolerance=0.01),
        }.items():
            with gc.LocalRuntime(threads=1) as runtime:
                began = time.process_time()
                solution = solve(study.problem, algorithm, runtime)
                seconds = time.process_time() - began
            total = len(solution.history)
            outer = dso_steps(solution)
            nesting = (outer, f"{total / outer:.1f}") if isinstance(algorithm, gc.Nested) else ("", "")
            count = f"{total:,}" if solution.status == "optimal" else f"over {total:,}"
            gap = f"{abs(solution.history[72].objective / optimum - 1):.0e}" if total > 73 else ""
            row(name, label, *nesting, count, gap, f"{seconds:.2f}")


def main() -> None:
    studies = {f"`{name}`": gc.study(experiment=name) for name in ("kiani2023", "kiani2023_printed")}
    variants = {"`kiani2023 aggregator=none`": gc.study(experiment="kiani2023", aggregator="none")}
    if data := os.environ.get("GRIDCHORUS_DATA"):
        variants[MEASURED] = gc.study(measured(Path(data)), experiment="kiani2023")
    else:
        print("GRIDCHORUS_DATA is not set, so the measured day is left out.")
    cases = {
        name: [gc.plan(study, coordination="uncoordinated"), gc.plan(study, coordination="constant"), gc.plan(study)]
        for name, study in (studies | variants).items()
    }
    costs_and_voltages(cases)
    peaks(cases)
    inputs({name: runs for name, runs in cases.items() if name in ("`kiani2023`", MEASURED)})
    loops(studies)


if __name__ == "__main__":
    main()
