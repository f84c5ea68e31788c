"""A run folder that the first release wrote still opens whole. Never write the fixture again: add one for a new format.

It came from synthetic data:

    keys = {"scale": 0.02, "horizon.step_minutes": 240, "network.vmin": 0.979}
    gc.plan(keys, forecast="perfect").save(FOLDER, report=False)
"""

import json
from pathlib import Path

import pandas as pd
import pytest

import gridchorus as gc
from gridchorus.app.cli.main import main

FOLDER = Path(__file__).parents[2] / "fixtures" / "run_format_1"
STORED = json.loads((FOLDER / "summary.json").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def old():
    return gc.load_run(FOLDER)


def test_every_table_and_figure_loads_as_it_is_stored(old):
    assert STORED["format_version"] == 1
    tables = [name for name in STORED["files"] if name.endswith(".parquet")]
    assert len(tables) == 9
    for name in tables:
        stored = pd.read_parquet(FOLDER / name)
        loaded = getattr(old, name.removesuffix(".parquet"))[stored.columns]
        pd.testing.assert_frame_equal(loaded, stored, check_dtype=False, check_categorical=False)
    summary = json.loads(json.dumps(old.summary))
    assert all(summary[key] == STORED[key] for key in STORED.keys() - {"files", "format_version"})
    assert gc.load_sweep(FOLDER).cost.tolist() == [STORED["metrics"]["cost"]]


def test_it_draws_and_can_be_saved_again(old, tmp_path):
    old.save(tmp_path / "again")
    assert (tmp_path / "again" / "report.html").read_text(encoding="utf-8").count("<img ") == 6
    assert gc.compare({"old": FOLDER, "again": tmp_path / "again"}).axes


def test_it_exports_with_a_new_ac_check_of_its_network(old, tmp_path):
    done = gc.export(old, tmp_path, ocpp="2.1", csv=True, unit="A")
    assert any("AC check" in note for note in done.notes)
    assert len(list(tmp_path.glob("*.json"))) == STORED["sessions"]
    assert pd.read_csv(tmp_path / "schedule.csv").power_kw.sum() == pytest.approx(old.schedule.power_kw.sum(), rel=5e-3)


def test_its_config_repeats_the_run_and_its_schedule_starts_one(tmp_path):
    assert main(["run", "--config", str(FOLDER), f"warm_start={FOLDER}", f"out={tmp_path / 'again'}"]) == 0
    again = gc.load_run(tmp_path / "again")
    assert again.objective == pytest.approx(STORED["objective"], rel=2e-4)
    assert again.iterations < STORED["iterations"]
