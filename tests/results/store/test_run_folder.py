"""A run folder loads back whole, and neither a crash nor a second run can spoil it."""

import json
import os
import shutil
from dataclasses import fields, is_dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from results_cases import at_once, day, evenly, ieee13, plain_result, result_of, with_sessions

from gridchorus.errors import StorageError
from gridchorus.results.result import Result
from gridchorus.results.store import files as store
from gridchorus.results.store import schedule_file
from gridchorus.results.store.folder import checkpoint_of, claim_run, is_unfinished
from gridchorus.results.summary import Section


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    return plain_result().save(tmp_path_factory.mktemp("saved") / "run", report=False)


@pytest.fixture
def run(saved, tmp_path):
    return Path(shutil.copytree(saved, tmp_path / "run"))


def assert_same(left, right):
    if is_dataclass(left):
        for field in fields(left):
            assert_same(getattr(left, field.name), getattr(right, field.name))
    elif isinstance(left, pd.DataFrame):
        pd.testing.assert_frame_equal(left, right, check_categorical=False, check_dtype=bool(len(left)))
    elif isinstance(left, dict):
        assert left.keys() == right.keys()
        for key in left:
            assert_same(left[key], right[key])
    elif isinstance(left, tuple):
        for pair in zip(left, right, strict=True):
            assert_same(*pair)
    elif isinstance(left, np.ndarray) and left.dtype.kind == "f":
        np.testing.assert_allclose(left, right, atol=1e-9)
    else:
        np.testing.assert_equal(left, right)


def edit_summary(run, **changes):
    path = run / "summary.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def test_a_folder_passes_the_independent_checker_over_a_clock_change(tmp_path, check_run):
    scenario = day(ieee13(), cars=40, start="2024-10-26T12:00", slots=25, step=60, v2g=True)
    scenario = with_sessions(scenario, session_id=np.array([f"car {i}" for i in range(40)]))
    assert check_run(result_of(scenario).save(tmp_path / "run", report=False)).startswith("optimal, 40 sessions")


@pytest.mark.parametrize(("cars", "text"), [(0, False), (0, True), (1, False), (37, True)])
def test_a_result_loads_back_whole(tmp_path, monkeypatch, cars, text):
    monkeypatch.setattr(schedule_file, "BATCH_ROWS", 100)
    scenario = day(ieee13(), cars, v2g=True)
    if text:
        scenario = with_sessions(scenario, session_id=np.array([f"é/{i:03}" for i in range(cars)], object))
    solution = evenly(scenario, cap_kw=np.array([np.inf, 900, 900, 900, 900]), notes=("From the solver.",))
    solution = replace(solution, details={"reserve_kw": solution.ev_kw / 2})
    result = Result.of(scenario, ieee13(), solution, at_once(scenario), config={"seed": 3}).extended(
        status="operated",
        tables={"bills": pd.DataFrame({"name": ["a", "b"], "cost": [1.0, 2.0]})},
        documents={"settlement": {"total": np.float64(3), "score": np.nan}},
        sections=[Section("Bills", table="bills", chart="bars", x="name", y=("cost",))],
        metrics={"deviation_cost": 4},
    )
    loaded = Result.load(result.save(tmp_path / "run", report=False))
    assert_same(result, loaded)
    assert loaded.documents == {"settlement": {"total": 3, "score": None}}
    if cars:
        pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "run/schedule.parquet"), loaded.schedule)


def test_the_summary_is_strict_json_even_after_a_collapse(tmp_path):
    folder = result_of(day(ieee13(), cars=5, level=30)).save(tmp_path / "run", report=False)
    summary = json.loads((folder / "summary.json").read_text(), parse_constant=pytest.fail)
    assert (summary["format_version"], summary["status"], summary["iterations"]) == (1, "infeasible", 12)
    assert summary["metrics"]["lowest_voltage_pu"] is None
    assert {file.name for file in folder.iterdir()} == {*summary["files"], "summary.json", ".gridchorus-record"}
    assert np.isnan(Result.load(folder).metrics["lowest_voltage_pu"])


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda run: edit_summary(run, format_version=2), "format_version 2.*upgrade"),
        (lambda run: edit_summary(run, slots="many"), "summary.json is damaged"),
        (lambda run: edit_summary(run, timezone="Mars/Olympus"), "damaged"),
        (lambda run: edit_summary(run, files=["../other.json"]), "lacks ../other.json"),
        (lambda run: (run / "summary.json").write_text("{"), "summary.json cannot be read"),
        (lambda run: (run / "summary.json").write_text("[]"), "no format_version"),
        (lambda run: (run / "summary.json").unlink(), "did not finish"),
        (lambda run: (run / "buses.parquet").unlink(), "lacks buses.parquet"),
        (lambda run: (run / "slots.parquet").write_bytes(b"PAR1"), "slots.parquet is damaged"),
        (lambda run: plain_result().schedule[1:].to_parquet(run / "schedule.parquet"), "rows, but"),
        (lambda run: plain_result().schedule[::-1].to_parquet(run / "schedule.parquet"), "not the slots"),
        (shutil.rmtree, "does not exist"),
    ],
)
def test_a_damaged_folder_is_refused_by_name(run, damage, message):
    damage(run)
    with pytest.raises(StorageError, match=message):
        Result.load(run)


def test_keys_of_a_later_release_are_ignored(run):
    edit_summary(run, added_later=1)
    assert Result.load(run).status == "optimal"


def test_an_earlier_run_is_replaced_only_on_request_and_wholly(run):
    longer = plain_result().extended(documents={"settlement": {}})
    with pytest.raises(StorageError, match=r"already holds a run.*overwrite=true"):
        longer.save(run, report=False)
    (run / "mine.txt").write_text("kept")
    longer.save(run, overwrite=True, report=False)
    plain_result().save(run, overwrite=True, report=False)
    assert not (run / "settlement.json").exists()
    assert (run / "mine.txt").read_text() == "kept"


def test_an_unwritable_folder_fails_before_the_run(tmp_path):
    (tmp_path / "file").touch()
    for out in (tmp_path / "file", tmp_path / "file/run"):
        with pytest.raises(StorageError, match="cannot write the run folder"), claim_run(out, []):
            pytest.fail("the run started")


def test_two_runs_cannot_share_a_folder(tmp_path):
    with (
        claim_run(tmp_path, []),
        pytest.raises(StorageError, match="another run"),
        claim_run(tmp_path, [], overwrite=True),
    ):
        pass


def test_a_run_that_fails_leaves_nothing(tmp_path):
    with pytest.raises(KeyboardInterrupt), claim_run(tmp_path / "new/run", []):
        raise KeyboardInterrupt
    assert not list(tmp_path.iterdir())


def test_a_full_disk_keeps_the_earlier_run(run, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(store, "write_schedule", full)
    with pytest.raises(StorageError, match="No space left"):
        result_of(day(ieee13(), cars=5)).save(run, overwrite=True, report=False)
    assert len(Result.load(run).sessions) == 300


def test_a_disk_that_fails_only_when_it_is_synced_keeps_the_earlier_run(run, monkeypatch):
    fsync = os.fsync

    def fail_on_the_new_summary(descriptor):
        if os.path.samestat(os.fstat(descriptor), (run / ".gridchorus-drafts/summary.json").stat()):
            raise OSError(28, "No space left on device")
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", fail_on_the_new_summary)
    with pytest.raises(StorageError, match="No space left"):
        result_of(day(ieee13(), cars=5)).save(run, overwrite=True, report=False)
    assert len(Result.load(run).sessions) == 300


@pytest.mark.parametrize("moves", [0, 1, 2, 7, 11])
def test_a_crash_leaves_the_old_run_or_no_run_and_can_be_repeated(run, monkeypatch, moves):
    smaller = result_of(day(ieee13(), cars=5))
    rename = os.replace
    budget = iter(range(moves))

    def crash(source, target):
        if next(budget, None) is None:
            raise SystemExit
        rename(source, target)

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(Path, "replace", crash)
        smaller.save(run, overwrite=True, report=False)
    if moves:
        assert not (run / "summary.json").exists()
        assert is_unfinished(run)
        assert len(Result.load(smaller.save(run, report=False)).sessions) == 5
    else:
        assert len(Result.load(run).sessions) == 300


def test_only_a_resumed_run_finishes_a_folder_with_a_checkpoint(tmp_path):
    with pytest.raises(KeyboardInterrupt), claim_run(tmp_path, []) as folder:
        with checkpoint_of(folder).adding("state") as draft:
            draft.write_text("7")
        raise KeyboardInterrupt
    with pytest.raises(StorageError, match="resume="), claim_run(tmp_path, []):
        pass
    with claim_run(tmp_path, [], resume=True) as folder:
        assert (tmp_path / "checkpoint/state").read_text() == "7"
        plain_result().save(folder, report=False)
    assert Result.load(tmp_path).status == "optimal"


def test_resuming_replaces_no_run_that_lacks_a_checkpoint(run):
    with pytest.raises(StorageError, match="already holds a run"), claim_run(run, [], resume=True):
        pass
