"""Every writer removes only what gridchorus wrote, and refuses the rest by name before it changes anything."""

import json
import os
import shutil
from functools import cache
from itertools import count
from pathlib import Path

import pytest
from results_cases import day, ieee13, result_of

import gridchorus as gc
from gridchorus.files import unrecorded
from gridchorus.files.folder import claim
from gridchorus.files.kinds import EXPORT, FORECASTER, RUN
from gridchorus.files.record import RECORD
from gridchorus.forecasting import cache as model_cache
from gridchorus.forecasting.model import load_model
from gridchorus.results.export import csv_files

FIXTURES = Path(__file__).parents[1] / "fixtures"
SMALL = {"fleet.size": 5, "horizon.step_minutes": 120, "forecast": "perfect"}


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    """Drawing the report would take most of these tests' time."""
    monkeypatch.setattr(gc.Result, "report", lambda self: "<!doctype html>")


@cache
def result(cars=3):
    return result_of(day(ieee13(), cars=cars), config={"seed": 0})


def tree(folder):
    """Return what is below a folder: the content of each file, and where each link leads."""
    return {
        path.relative_to(folder).as_posix(): path.readlink() if path.is_symlink() else path.read_bytes()
        for path in folder.rglob("*")
        if path.is_symlink() or path.is_file()
    }


def put(path, text="mine"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


def never(*_):
    pytest.fail("the work began")


def stop_at(iteration):
    def interrupt(row):
        if row.iteration == iteration:
            raise KeyboardInterrupt

    return interrupt


def without_records(folder):
    for record in folder.rglob(RECORD):
        record.unlink()
    return folder


def save(out, cars=3, overwrite=True):
    result(cars).save(out, overwrite=overwrite)


def export(out, cars=3, overwrite=True):
    gc.export(result(cars), out, "1.6", csv=True, overwrite=overwrite)


REFUSED_AT_ONCE = {
    "plan": (lambda out: gc.plan(SMALL, out=out, overwrite=True, callback=never), "flows.parquet"),
    "summary": (lambda out: gc.plan(SMALL, out=out, overwrite=True, callback=never), "summary.json"),
    "state": (lambda out: gc.plan(SMALL, out=out, overwrite=True, callback=never), "checkpoint/state.npz"),
    "config": (lambda out: gc.plan(SMALL, out=out, overwrite=True, callback=never), "checkpoint/config.yaml"),
    "file": (lambda out: gc.plan(SMALL, out=out, overwrite=True, callback=never), "checkpoint"),
    "sweep": (lambda out: gc.sweep({"seed": [1, 2]}, SMALL, out=out, overwrite=True), "1/config.yaml"),
    "operate": (lambda out: gc.operate(SMALL, out=out, overwrite=True), "settlement.json"),
    "forecast": (lambda out: gc.train_forecaster(out=out, overwrite=True), "forecast.png"),
    "save": (save, "report.html"),
    "index": (export, "index.csv"),
    "profile": (export, "1.json"),
    "sheet": (export, "schedule.csv"),
}


@pytest.mark.parametrize("as_link", [False, True])
@pytest.mark.parametrize(("write", "name"), REFUSED_AT_ONCE.values(), ids=REFUSED_AT_ONCE)
def test_a_users_file_with_one_of_our_names_is_refused(tmp_path, write, name, as_link):
    mine = put(tmp_path / "out" / name)
    if as_link:
        mine.unlink()
        mine.symlink_to(tmp_path / "nowhere")
    before = tree(tmp_path)
    with pytest.raises(gc.StorageError, match=mine.name):
        write(tmp_path / "out")
    assert tree(tmp_path) == before


@pytest.mark.parametrize("has_record", [True, False])
@pytest.mark.parametrize("change", ["edit", "link", "folder"])
@pytest.mark.parametrize(("write", "name"), [(save, "slots.parquet"), (export, "2.json")])
def test_a_file_of_ours_that_was_changed_is_refused(tmp_path, write, name, change, has_record):
    out = tmp_path / "out"
    write(out)
    if not has_record:
        without_records(out)
    moved = (out / name).rename(tmp_path / name)
    if change == "link":
        (out / name).symlink_to(moved)
    elif change == "folder":
        put(out / name / "inside")
    else:
        (out / name).write_bytes(moved.read_bytes() + b" ")
        # Without a record only the time can tell of so small an edit.
        os.utime(out / name, (0, moved.stat().st_mtime + (0 if has_record else 86400)))
    before = tree(tmp_path)
    with pytest.raises(gc.StorageError, match=f"{name}, which is damaged or has been edited"):
        write(out, cars=2)
    assert tree(tmp_path) == before


@pytest.mark.parametrize("has_record", [True, False])
def test_other_files_stay_through_a_run_its_resumption_and_its_replacement(tmp_path, has_record):
    mine = [put(tmp_path / name) for name in ("checkpoint/epoch9/weights", "checkpoint/a.npz", ".lock", ".writing/a")]
    for go_on in ({"resume": tmp_path}, {**SMALL, "out": tmp_path, "overwrite": True}):
        with pytest.raises(KeyboardInterrupt):
            gc.plan(SMALL, out=tmp_path, overwrite=True, callback=stop_at(2))
        if not has_record:
            without_records(tmp_path)
        assert gc.plan(go_on).status == "optimal"
        assert sorted(tree(tmp_path / "checkpoint")) == ["a.npz", "epoch9/weights"]
    assert [path.read_text() for path in mine] == ["mine"] * 4


def test_an_edited_config_of_a_checkpoint_is_resumed_and_kept(tmp_path):
    gc.plan(SMALL, coordination={"max_iterations": 2}, out=tmp_path)
    config = tmp_path / "checkpoint/config.yaml"
    config.write_text(config.read_text().replace("max_iterations: 2", "max_iterations: 500"))
    assert gc.plan(resume=tmp_path).status == "optimal"
    assert sorted(tree(config.parent)) == [RECORD, "config.yaml"]


def test_a_run_that_fails_leaves_the_earlier_run_and_its_checkpoint(tmp_path):
    gc.plan(SMALL, coordination={"max_iterations": 2}, out=tmp_path)
    before = tree(tmp_path)
    with pytest.raises(ZeroDivisionError):
        gc.plan(SMALL, seed=1, out=tmp_path, overwrite=True, callback=lambda row: 1 / 0)
    assert tree(tmp_path) == before
    # A run that saves no state must not be left with the state of another.
    assert gc.plan(SMALL, seed=1, out=tmp_path, overwrite=True, callback=lambda row: True).status == "iteration_limit"
    assert not (tmp_path / "checkpoint").exists()


def test_a_clash_that_arises_during_the_solve_costs_neither_side(tmp_path):
    with pytest.raises(gc.StorageError, match=r"report\.html.*The new run is in"):
        gc.plan(SMALL, out=tmp_path, callback=lambda row: put(tmp_path / "report.html") and None)
    assert (tmp_path / "report.html").read_text() == "mine"
    assert gc.load_run(*tmp_path.glob("new-run-*")).status == "optimal"


@pytest.mark.parametrize(
    ("stored", "message"),
    [
        ("{", "is damaged"),
        ("[]", "is damaged"),
        ({"format_version": 2}, "format_version 2.*upgrade"),
        ({"format_version": 1, "outputs": {"export": {"../mine": []}}}, "is damaged"),
        ({"format_version": 1, "outputs": {"export": {"/mine": []}}}, "is damaged"),
        ({"format_version": 1, "outputs": {"export": {"0.json": "a"}}}, "is damaged"),
    ],
)
def test_a_record_that_cannot_be_trusted_is_refused_and_can_be_deleted(tmp_path, stored, message):
    export(tmp_path)
    put(tmp_path / RECORD, stored if isinstance(stored, str) else json.dumps(stored))
    before = tree(tmp_path)
    with pytest.raises(gc.StorageError, match=f"{RECORD}.*{message}"):
        export(tmp_path)
    assert tree(tmp_path) == before
    export(without_records(tmp_path), cars=1)
    assert sorted(tree(tmp_path)) == [RECORD, "0.json", "index.csv", "schedule.csv"]


def test_a_stored_record_of_format_1_is_read(tmp_path):
    out = Path(shutil.copytree(FIXTURES / "record_format_1", tmp_path / "out"))
    export(out, cars=0)
    assert sorted(tree(out)) == [RECORD, "index.csv", "mine.json", "schedule.csv"]


def test_a_stored_run_without_a_record_is_replaced_but_its_summary_leads_nowhere_else(tmp_path):
    out = Path(shutil.copytree(FIXTURES / "run_format_1", tmp_path / "out", copy_function=shutil.copy))
    outside = Path(shutil.copy(out / "slots.parquet", tmp_path / "outside.parquet"))
    summary = json.loads((out / "summary.json").read_text())
    summary["files"] += ["../outside.parquet", str(outside)]
    put(out / "summary.json", json.dumps(summary))
    # The record that this export starts must take in the run too.
    gc.export(result(), out, csv=True)
    with pytest.raises(gc.StorageError, match="already holds a run"):
        save(out, overwrite=False)
    save(out)
    assert len(gc.load_run(out).sessions) == 3
    assert outside.exists() and (out / "schedule.csv").exists()


@pytest.mark.parametrize("has_record", [True, False])
@pytest.mark.parametrize("sheet_rows", [30, 1000])
def test_copies_of_an_export_under_other_names_stay(tmp_path, monkeypatch, has_record, sheet_rows):
    monkeypatch.setattr(csv_files, "SHEET_ROWS", sheet_rows)
    monkeypatch.setattr(unrecorded, "_SHEET_ROWS", sheet_rows)
    export(tmp_path)
    sheet = min(tmp_path.glob("schedule*.csv"))
    shutil.copy(sheet, tmp_path / "schedule_2024.csv")
    shutil.copy(sheet, tmp_path / "schedule_4.csv")
    shutil.copy(tmp_path / "2.json", tmp_path / "kept.json")
    gc.export(result(1), tmp_path if has_record else without_records(tmp_path), "1.6", overwrite=True)
    kept = ["kept.json", "schedule_2024.csv", "schedule_4.csv"]
    assert sorted(tree(tmp_path)) == [RECORD, "0.json", "index.csv", *kept]


def test_a_run_takes_a_forecasters_config_only_on_request(tmp_path):
    with claim(tmp_path, FORECASTER) as folder, folder.replacing() as drafts:
        put(drafts / "config.yaml")
        put(drafts / "scores.json")
    with pytest.raises(gc.StorageError, match=r"config\.yaml of the forecaster.*overwrite=true"):
        save(tmp_path, overwrite=False)
    save(tmp_path)
    assert (tmp_path / "scores.json").exists()


@pytest.mark.parametrize("kind", [RUN, EXPORT], ids=lambda kind: kind.name)
def test_a_crash_at_any_step_leaves_a_whole_output_or_none_and_no_stray_file(tmp_path, monkeypatch, kind):
    def write(out, text, *names):
        with claim(out, kind) as folder, folder.replacing() as drafts:
            for name in (*names, kind.last_file):
                put(drafts / name, text)

    def failing_after(steps, act):
        def step(path, *arguments, **keywords):
            if next(steps) <= 0 and not path.name.endswith("lock"):
                raise SystemExit
            return act(path, *arguments, **keywords)

        return step

    old = dict.fromkeys(("a", "b", kind.last_file), b"old")
    new = dict.fromkeys(("b", "c", kind.last_file), b"new")
    for steps in range(8):
        out = tmp_path / str(steps)
        write(out, "old", "a", "b")
        budget = count(steps, -1)
        with monkeypatch.context() as patch:
            patch.setattr(Path, "replace", failing_after(budget, Path.replace))
            patch.setattr(Path, "unlink", failing_after(budget, Path.unlink))
            try:
                write(out, "new", "b", "c")
            except SystemExit:
                assert steps < 7
        left = {name: content for name, content in tree(out).items() if name != RECORD}
        assert left in (old, new) or kind.last_file not in left
        write(out, "third", "d")
        assert sorted(tree(out)) == sorted([RECORD, "d", kind.last_file])


def test_the_cache_removes_only_its_own_oldest_models(tmp_path, monkeypatch):
    monkeypatch.setattr(model_cache, "_MOST_FILES", 2)
    stored = FIXTURES / "model_format_1/thesis.safetensors"
    names = ["mine.safetensors", *(f"{digit * 32}.safetensors" for digit in "012")]
    for age, name in enumerate(names):
        if age < 2:
            shutil.copy(stored, tmp_path / name)
        else:
            model_cache._keep(load_model(stored), tmp_path / name)
        os.utime(tmp_path / name, (age, age))
    assert sorted(tree(tmp_path)) == [RECORD, *names[2:], "mine.safetensors"]
