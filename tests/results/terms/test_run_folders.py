"""Every kind of flexibility in one command, through a run folder and back."""

import json
import subprocess
import sys

import pytest
from pages import shell_in_process

import gridchorus as gc

KEYS = """
    forecast=perfect runtime=local network=building scale=0.01 horizon.step_minutes=120 coordination.tolerance=1e-3
    ev=[rate_wear,v2h,v2g_offer] fleet.seller_share=0.4 prices.adder_per_kwh=0.1 dso=transformer_ageing
    aggregator=[site,reserve,price_risk] aggregator.site.pv_kw=300 aggregator.site.battery_kwh=10
    aggregator.site.fast_chargers=1 aggregator.site.fast_charger_kw=5 aggregator.site.export_kw=1
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("run")
    shell_in_process(f"set -f; gridchorus run {' '.join(KEYS.split())} out={out}")
    return out


def test_the_folder_has_the_terms_figures_and_sections(folder):
    result, page = gc.load_run(folder), (folder / "report.html").read_text(encoding="utf-8")
    figures = ("wear_cost", "price_risk_cost", "reserve_payment", "hottest_spot_c")
    for name in (*figures, "sold_kwh", "curtailed_kwh", "site_battery_discharged_kwh"):
        assert result.metrics[name] > 1e-3, name
    for title in ("Hot spot", "Transformers", "Sites", "Envelope", "Reserve"):
        assert f">{title}</h2>" in page


def test_the_folder_passes_the_independent_checker(folder, check_run):
    assert check_run(folder).startswith("optimal")


def test_the_default_run_loads_none_of_the_machinery_and_adds_nothing():
    code = (
        "import json, sys, gridchorus as gc; result = gc.plan(forecast='perfect', scale=0.1);"
        "print(json.dumps([list(sys.modules), list(result.tables), list(result.solution.details)]))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    modules, tables, details = json.loads(done.stdout)
    unused = {"cvxpy", "reserve_solver", "reserve_kernel", "banded_qp", "flexibility"}
    assert unused & {name.rpartition(".")[2] for name in modules} == set()
    assert {"reserve", "site", "envelope", "transformers"} & set(tables) == set()
    assert details == []
