"""The guides' examples run, in their order, in an empty folder, and do what the text says."""

import re
from pathlib import Path

import pandas as pd
import pytest
from pages import shell_in_process, skip_reports, text_of

import gridchorus as gc


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    skip_reports(monkeypatch)


def run(page):
    """Every command must exit 0. Returns the names that the Python blocks define."""
    examples, names = re.findall(r"^```(bash|python)\n(.*?)^```", text_of(page), re.DOTALL | re.MULTILINE), {}
    assert examples
    for language, source in examples:
        if language == "bash":
            shell_in_process(source)
        else:
            exec(compile(source, page, "exec"), names)
    return names


def test_readme():
    assert run("../README.md")["result"].ok
    unrated = gc.load_run("runs/mine")
    assert unrated.ok and "loading" not in unrated._repr_html_() and len(unrated.plot.voltage().axes) == 1


def test_getting_started():
    run("getting-started.md")
    assert gc.load_run("runs/greener").metrics["carbon_kg"] < gc.load_run("runs/33").metrics["carbon_kg"]
    assert gc.load_sweep("runs/sizes")["fleet.size"].tolist() == [100, 200]


def test_the_congested_day_has_the_pages_figures():
    pattern = r"^\| `(\w+)`[^|]*\| `(\w+)` \| ([\d.]+) \| ([\d.]+) \| ([\d,]+) \| (\d+) \|"
    rows = re.findall(pattern, text_of("getting-started.md"), re.MULTILINE)
    assert [status for _, status, *_ in rows] == ["baseline", "infeasible", "optimal"]
    for coordination, status, *figures in rows:
        result = gc.plan({"experiment": "congested", "forecast": "perfect"}, coordination=coordination)
        measured = [result.metrics[name] for name in ("lowest_voltage_pu", "hours_outside_limits", "peak_kw", "cost")]
        assert result.status == status
        assert measured == pytest.approx([float(figure.replace(",", "")) for figure in figures], rel=2e-3)


def test_cars():
    assert run("cars.md")["shared"].sessions.charged_kwh.round().tolist() == [18, 24, 6]
    assert gc.load_run("runs/short").status == "curtailed"


def test_own_data(capsys):
    run("own-data.md")
    shown = re.findall(r"^```text\n(arrival.*?)^```", text_of("own-data.md"), re.DOTALL | re.MULTILINE)
    assert shown[0] in capsys.readouterr().out


def test_networks():
    result = run("networks.md")["result"]
    assert result.ok and result.nodes.lowest_voltage_pu.min() >= 0.985 - 1e-6


def test_export():
    run("export.md")
    assert len(list(Path("profiles").glob("*.json"))) == len(pd.read_csv("profiles/index.csv")) == 370


def test_run_folder():
    names = run("run-folder.md")
    pd.testing.assert_frame_equal(gc.load_run("runs/billed").tables["bills"], names["bills"])


def test_algorithms():
    names = run("algorithms.md")
    loops = names["loops"]
    assert loops.coordination.tolist() == ["single_loop", "single_loop", "nested", "exchange"]
    assert loops.objective[:3].tolist() == pytest.approx([loops.objective[0]] * 3, rel=1e-4)
    assert names["warm"].iterations < names["cold"].iterations
    early = names["early"]
    assert (early.status, early.iterations, early.gap) == ("iteration_limit", 5, None) and len(early.violations)
    section = text_of("algorithms.md").split("## History")[1].split("\n## ")[0]
    assert set(early.history) <= set(re.findall(r"`(\w+)`", section))


def test_replication_gives_the_pages_figures_in_the_published_order():
    table = run("replication.md")["table"]
    rows = re.findall(r"^\| `kiani2023` \|((?: [\d.]+ \|){3})", text_of("replication.md"), re.MULTILINE)
    costs, voltages = ([float(cell) for cell in row.split("|")[:3]] for row in rows)
    assert (table.cost / table.sessions).tolist() == pytest.approx(costs, rel=0.02)
    assert table.lowest_voltage_pu.tolist() == pytest.approx(voltages, abs=1e-3)
    assert table.cost.is_monotonic_decreasing and table.peak_kw.is_monotonic_decreasing
    assert table.lowest_voltage_pu[0] < 0.97 <= table.lowest_voltage_pu[2]
    assert table.iterations[2] <= 73

    cheapest = {"experiment": "kiani2023", "aggregator": "none"}
    assert [gc.plan({"network.model": model}, **cheapest).ok for model in ("alpha", "lossy")] == [False, True]


def test_architecture():
    names = run("architecture.md")
    plain = gc.plan(names["day"])
    assert all(names[name].ok for name in ("with_batteries", "with_losses", "on_a_busbar", "under_contract", "doubled"))
    assert names["with_batteries"].objective < plain.objective
    assert names["on_a_busbar"].slots.load_kw.max() == pytest.approx(60, rel=1e-3)
    assert names["under_contract"].metrics["highest_supply_kw"] == pytest.approx(50, rel=1e-3)
    for name in ("doubled", "with_momentum", "with_deadband", "by_primal_dual"):
        assert names[name].ok and names[name].objective == pytest.approx(plain.objective, rel=1e-4)
