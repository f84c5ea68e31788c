"""What needs action stands apart from the notes, wherever a result is shown or kept."""

import io
import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from flexibility_cases import SMALL, by_hand
from rich.console import Console

import gridchorus as gc
from gridchorus import extend
from gridchorus.results.report.terminal import show

WARNING = "Mind <b>this</b>."
NOTE = "Just so you know."


@dataclass(frozen=True)
class Remarking(gc.AggregatorTerm):
    def findings(self, outcome):
        return extend.Findings(notes=(extend.WarningNote(WARNING), NOTE))

    def constraints(self, view):
        return [view.load_kw <= 3]


def test_a_warning_is_kept_among_the_notes_and_shown_once(tmp_path, monkeypatch):
    monkeypatch.setattr("gridchorus.results.report.html.report_parts", lambda result: [])
    folder = by_hand([0.1, 0.2], aggregator=Remarking(), coordination="constant").save(tmp_path / "run")
    result = gc.load_run(folder)
    assert result.warnings == (WARNING,) and {WARNING, NOTE} <= set(result.notes)
    assert json.loads((folder / "summary.json").read_text())["warnings"] == [WARNING]
    assert yaml.safe_load(yaml.safe_dump(result.extended(notes=[extend.WarningNote("More.")]).notes))[-1] == "More."

    console = Console(file=io.StringIO())
    show(result, console=console)
    assert console.file.getvalue().splitlines()[-2:] == [f"Note: {NOTE}", f"Warning: {WARNING}"]
    warnings, notes = (folder / "report.html").read_text(encoding="utf-8").split("<h2>Figures</h2>")
    assert "Mind &lt;b&gt;this" in warnings and NOTE not in warnings
    assert NOTE in notes and "Mind" not in notes


def test_a_clean_run_and_a_released_folder_have_none():
    result = gc.plan(SMALL)
    assert result.notes and result.warnings == ()
    assert result.summary["source_pu"] == pytest.approx(result.flows.voltage_pu[0])
    assert set(result.aggregators.size_kw) == {15}
    (summary, *_) = sorted((Path(__file__).parents[2] / "fixtures").rglob("summary.json"))
    assert gc.load_run(summary.parent).warnings == ()


def test_a_baseline_that_breaks_a_users_constraint_and_leaves_a_driver_short():
    result = by_hand([0.1, 0.2], cars={"target_kwh": 19}, aggregator=Remarking(), coordination="uncoordinated")
    short, _, broken = result.warnings
    assert "1.00 kWh short" in short and "a constraint of the term remarking" in broken


def test_a_readers_warning_keeps_its_mark_under_the_files_name():
    times = gc.study(SMALL).scenario.horizon.times
    prices = pd.DataFrame({"time": [*times, pd.NaT], "price_per_kwh": np.linspace(0.1, 0.2, 25)})
    result = gc.plan(SMALL | {"forecast.confidence": 0.9}, prices=prices)
    left_out, band = result.warnings
    assert left_out.startswith("the prices table: Rows with no time were left out: 1")
    assert band.startswith("forecast.confidence has no effect with forecast=perfect")
