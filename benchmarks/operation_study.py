"""Plays every policy over measured load, prices and sessions, then follows a recorded regulation signal for a day.

Reads the folder that GRIDCHORUS_DATA names. Further arguments are config keys, such as operation.days=28.
Exits 1 if one of the checks at the end of `policies` or `regulation` fails.
"""

import argparse
import os
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import yaml

from gridchorus.app.config.settings import Settings
from gridchorus.app.study.simulation import build_experiment
from gridchorus.coordination.runtime.local import LocalRuntime
from gridchorus.coordination.solve import solve
from gridchorus.operation.control.controller import Controller
from gridchorus.operation.control.policies import POLICIES
from gridchorus.operation.simulation.experiment import compare

COLD_EVERY = 5
"""Which re-plans are solved again from cold. It shares no factor with the 48 slots, so all times of day are met."""


def real_days(data: Path) -> Settings:
    """Return the settings of two weeks of measured load, prices and sessions."""
    return Settings().replace(
        {
            "load": data / "load/ausgrid_totals_aest_30min.csv",
            "load.column": "netload_300_kW",
            "load.timezone": "Etc/GMT-10",
            "prices": "file",
            "prices.path": str(data / "prices/aemo/PRICE_AND_DEMAND_2013*_NSW1.csv"),
            "fleet": data / "sessions/norway_apartments_2021.csv",
            "fleet.timezone": "Europe/Oslo",
            # With one car a home, or with peak shaving, the plan seldom comes near this feeder's limit.
            "fleet.size": 900,
            "fleet.split_weekends": False,
            "aggregator": "none",
            "horizon.edges": "cut",
            "horizon.start": "2013-05-15T12:00",
            "horizon.timezone": "Australia/Sydney",
            "operation.days": 14,
        }
    )


def policies(settings: Settings) -> dict[str, bool]:
    """Print the table of policies, and return whether each check holds."""
    _, experiment = build_experiment(settings)
    iterations = []

    def solve_cold(slot: int, controller: Controller) -> None:
        plan = controller.plan
        if plan is not None and plan is not controller.commitment and slot % COLD_EVERY == 0:
            cold = solve(plan.problem, plan.algorithm, LocalRuntime(1))
            iterations.append((len(plan.solution.history), len(cold.history)))

    runs = {}
    for policy in POLICIES:
        print(f"Playing {policy}", file=sys.stderr)
        runs[policy] = experiment.run(replace(settings.operation, policy=policy), watch=solve_cold)
    table = compare(runs)
    print(
        "| Policy | Energy cost | Total cost | Peak, kW | Unmet, kWh | Delivered | Outside limits | Objective | Gain |"
    )
    print("|---|---|---|---|---|---|---|---|---|")
    for row in table.to_dict("records"):
        print(
            "| `{policy}` | {energy_cost:,.0f} | {total_cost:,.0f} | {peak_kw:,.0f} | {unmet_kwh:,.1f} | "
            "{delivered_share:.2%} | {share_outside_limits:.2%} | {objective_with_unmet:,.0f} | "
            "{improvement_share:z.1%} |".format(**row)
        )

    best = runs["perfect"].limits
    totals = runs["replan"].settlement.totals
    plans = runs["replan"].played.plans
    assert plans is not None
    binding = (best.lowest_voltage_pu < experiment.feeder.vmin + 1e-4) | (best.highest_loading > 0.999)
    warm, cold = np.mean(iterations, axis=0)
    print(f"\n{totals['sessions']:,.0f} sessions ask for {totals['requested_kwh']:,.0f} kWh.")
    print(f"With perfect foresight a limit binds in {binding.mean():.1%} of the slots.")
    print(f"Base load alone is outside the limits in {best.outside_without_evs.mean():.2%}.")
    print(f"Plans by status: {plans['status'].value_counts().to_dict()}.")
    print(
        "Deviation charges:",
        *(f"{name} {runs[name].settlement.totals['deviation_charge']:,.0f}" for name in ("day_ahead", "replan")),
    )
    print(
        f"Iterations over {len(iterations)} re-plans: {warm:.1f} warm, {cold:.1f} cold, a ratio of {warm / cold:.2f}."
    )
    return {
        "a limit binds": binding.any(),
        "85% of the gain": table.set_index("policy").at["replan", "improvement_share"] >= 0.85,
        "99% of the energy": totals["delivered_share"] >= 0.99,
        "under 1% outside the limits": totals["share_outside_limits"] < 0.01,
        "half the iterations": warm <= cold / 2,
    }


def regulation(settings: Settings, data: Path) -> dict[str, bool]:
    """Print the scores of a day of regulation, and return whether each check holds."""
    signal = str(data / "regulation/pjm_regd_2020-07-16_2s.csv")
    settings = settings.replace({"operation.days": 1, "operation.step_seconds": 2, "operation.regulation.path": signal})
    _, experiment = build_experiment(settings)
    print("\n| Reaction, s | Score | Hours with a bid | Mean bid, kW | Payment | Delivered | Outside limits |")
    print("|---|---|---|---|---|---|---|")
    scores = []
    for seconds in (0, 8):
        bill = experiment.run(replace(settings.operation, reaction_seconds=seconds)).settlement
        bids = bill.regulation.groupby("time")["bid_kw"].sum()
        print(
            f"| {seconds} | {bill.totals['regulation_score']:.3f} | {len(bids)} | {bids.mean():.0f} |",
            "{regulation_payment:.2f} | {delivered_share:.2%} | {share_outside_limits:.2%} |".format(**bill.totals),
        )
        scores.append(bill.totals["regulation_score"])
    return {"a regulation score of 0.95": scores[0] >= 0.95}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("policies", "regulation"))
    parser.add_argument("keys", nargs="*", metavar="key=value")
    options = parser.parse_args()
    if not os.environ.get("GRIDCHORUS_DATA"):
        print("Skipped: GRIDCHORUS_DATA does not name the folder of real data.")
        return 0
    data = Path(os.environ["GRIDCHORUS_DATA"])
    changes = {key: yaml.safe_load(value) for key, _, value in (entry.partition("=") for entry in options.keys)}
    settings = real_days(data).replace(changes)
    checks = {}
    if options.only != "regulation":
        checks |= policies(settings)
    if options.only != "policies":
        checks |= regulation(settings, data)
    failed = [name for name, holds in checks.items() if not holds]
    print(f"\nFailed: {'; '.join(failed)}." if failed else "\nEvery check holds.")
    return 1 if failed else 0


if __name__ == "__main__":
    raise SystemExit(main())
