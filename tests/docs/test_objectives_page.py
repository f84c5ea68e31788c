"""docs/objectives.md says what the code does, and its examples work."""

import re
from dataclasses import fields

import numpy as np
import pytest
from nbformat.v4 import new_code_cell, new_notebook
from pages import blocks, execute, shell_in_process, skip_reports, text_of

import gridchorus as gc
from gridchorus.app.config.groups import options

PAGE = "objectives.md"


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    skip_reports(monkeypatch)


@pytest.mark.parametrize("layer", ["ev", "aggregator", "dso"])
def test_the_table_has_every_term_with_its_defaults(layer):
    rows = {
        name: re.split(r"(?<!\\)\|", rest)
        for name, rest in re.findall(rf"^\| `{layer}` \| `(\w+)` \|(.*)$", text_of(PAGE), re.MULTILINE)
    }
    assert set(rows) == set(options(layer)) - {"none"}
    for name, (_, weight, keys, _) in rows.items():
        (term,) = gc.Settings().replace({layer: name}).objectives.every(layer)
        assert float((weight.split() or [1])[0]) == term.weight, name
        named = set(re.findall(r"`(\w+)`", keys))
        every = {field.name for field in fields(term)} - {"weight"}
        assert named <= every if "more in" in keys else named == every, name
        for key, default in re.findall(r"`(\w+)` ([\d.,]*\d)", keys):
            assert getattr(term, key) == float(default.replace(",", "")), (name, key)


def test_the_formulas_give_the_objective():
    layers = dict(ev=["cost", "wear", "carbon"], aggregator=["peak_shaving", "demand_charge"], dso="voltage_deviation")
    result = gc.plan(scale=0.1, forecast="perfect", **layers)
    hours, size, cars = (
        0.5,
        15.0,
        result.schedule.merge(result.slots, on="time").merge(result.sessions, on="session_id"),
    )
    c, d = cars.power_kw.clip(lower=0), (-cars.power_kw).clip(lower=0)
    step = np.timedelta64(30, "m")
    share = (cars.departure.clip(upper=cars.time + step) - cars.arrival.clip(lower=cars.time)) / step
    ev = cars.import_per_kwh * c - cars.export_per_kwh * d + 0.01 * (c + d) + 0.01 * (c**2 + d**2) / (4 * share)
    ev += 0.05 * cars.carbon_kg_per_kwh * (c - d)
    aggregator = sum(
        0.05 * hours * ((own.load_kw - own.base_kw.mean()) ** 2).sum() / size + 0.3 * own.load_kw.max()
        for _, own in result.aggregators.groupby("bus")
    )
    voltage = result.flows.voltage_pu[result.flows.node.isin(result.nodes.node[result.nodes.limited])]
    dso = 10 * hours * 5 * size / result.nodes.limited.sum() * (((voltage**2 - 1) / 2) ** 2).sum()
    expected = {"ev": hours * ev.sum(), "aggregator": aggregator, "dso": dso}
    assert result.summary["layer_objectives"] == pytest.approx(expected, rel=1e-5)


def test_the_commands_that_combine_and_vary_terms():
    for block in blocks(PAGE, "bash")[:-1]:
        shell_in_process(block)
    taxis = gc.load_run("runs/taxis")
    second_slot = taxis.schedule.groupby("session_id").nth(1).merge(taxis.sessions)
    taxi = second_slot.group == "taxi"
    assert second_slot.power_kw[taxi].mean() > 3 > 1.5 > second_slot.power_kw[~taxi].mean()


def test_the_worked_example_agrees_on_local_ray_and_central():
    shell_in_process(blocks(PAGE, "bash")[-1])
    runs = [gc.load_run(f"runs/gentle{suffix}") for suffix in ("", "-ray", "-central")]
    for run in runs:
        assert run.objective == pytest.approx(runs[-1].objective, rel=1e-4)
        assert run.aggregators.ev_kw[run.aggregators.time.dt.hour < 5].max() == pytest.approx(15, rel=2e-5)


def test_the_python_blocks_work_in_a_notebook_on_local_ray_and_central():
    check = """
local, ray, central = (gc.plan(**own, **how) for how in ({}, {"runtime": "ray"}, {"coordination": "central"}))
for run in (local, ray):
    assert run.status == "optimal" and abs(run.objective / central.objective - 1) < 1e-4
    assert run.sessions.discharged_kwh.max() < 1.0001
assert not any("cvxpy" in note for note in result.notes)
print("agreed")
"""
    notebook = execute(new_notebook(cells=[new_code_cell(source) for source in (*blocks(PAGE, "python"), check)]))
    assert [output.text for output in notebook.cells[-1].outputs if output.name == "stdout"] == ["agreed\n"]
