"""`gridchorus run` from its arguments to a run folder that an independent checker accepts."""

import json
import os
import signal
import subprocess
import sys
import time
from functools import partial

import numpy as np
import pandas as pd
import psutil
import pytest

import gridchorus as gc

QUICK = ("run", "runtime=local", "forecast=yesterday")
SMALL = (*QUICK, "fleet.size=20", "horizon.step_minutes=60")


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def test_the_default_day_is_the_central_optimum_and_beats_uncoordinated_charging(cli, tmp_path, check_run):
    status, out, error = cli("run", "runtime=local", "forecast.effort=0.1")
    assert (status, error) == (0, "")
    (folder,) = (tmp_path / "runs").iterdir()
    assert [path.name for path in tmp_path.iterdir()] == ["runs"] and folder.name in out
    assert "optimal, 370 sessions" in check_run(folder)

    planned = gc.load_run(folder)
    central, uncoordinated = (gc.plan(folder, coordination=name) for name in ("central", "uncoordinated"))
    assert planned.objective == pytest.approx(central.objective, rel=1e-4) and planned.iterations <= 40
    assert planned.metrics["cost"] < uncoordinated.metrics["cost"]
    assert planned.metrics["peak_kw"] < uncoordinated.metrics["peak_kw"]
    assert "undervoltage" in set(uncoordinated.violations.kind)


def test_a_day_with_negative_prices_and_a_clock_change(cli, tmp_path, check_run):
    times = pd.date_range("2024-10-26", "2024-10-29", freq="h", tz="UTC")
    pd.DataFrame({"time": times, "EUR/MWh": np.where(times.hour < 4, -150, 80)}).to_csv("spot.csv", index=False)
    day = "horizon.start=2024-10-26T12:00", "horizon.timezone=Europe/Berlin", "horizon.hours=25"
    assert cli(*QUICK, "prices=file", "prices.path=spot.csv", *day, "out=run")[0] == 0
    assert "optimal, 365 sessions" in check_run(tmp_path / "run")
    by_slot = pd.read_parquet("run/schedule.parquet").groupby("time").power_kw.sum()
    assert len(by_slot) == 50 and by_slot.idxmax().tz_convert("UTC").hour < 4


def started(*arguments, cwd):
    """The command in a process of its own, with a mark in its environment that its children inherit."""
    environment = {**os.environ, "GRIDCHORUS_TEST_MARK": str(cwd)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    command = [sys.executable, "-m", "gridchorus", *arguments]
    # Tests that run as a background job have Ctrl-C ignored, and the command would inherit that.
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    return subprocess.Popen(command, cwd=cwd, env=environment, start_new_session=True, preexec_fn=heed, **pipes)


def marked(cwd):
    processes = psutil.process_iter(["environ"], ad_value={})
    return [one for one in processes if (one.info["environ"] or {}).get("GRIDCHORUS_TEST_MARK") == str(cwd)]


def test_measured_load_prices_and_sessions_on_ray(tmp_path, data, check_run):
    command = (
        "run load=file load.path=D/load/ausgrid_totals_aest_30min.csv load.column=netload_300_kW "
        "load.timezone=Etc/GMT-10 prices=file prices.path=D/prices/aemo/PRICE_AND_DEMAND_201305_NSW1.csv fleet=file "
        "fleet.path=D/sessions/norway_apartments_2021.csv fleet.timezone=Europe/Oslo fleet.size=300 "
        "horizon.start=2013-05-15T12:00 horizon.timezone=Australia/Sydney forecast.effort=0.1 out=run"
    )
    process = started(*(word.replace("=D/", f"={data}/") for word in command.split()), cwd=tmp_path)
    _, error = process.communicate(timeout=600)
    assert (process.returncode, error, marked(tmp_path)) == (0, "", [])
    assert "optimal, 376 sessions" in check_run(tmp_path / "run")


def test_ctrl_c_leaves_no_traceback_folder_or_process(tmp_path):
    process = started("run", "forecast=yesterday", "out=run", cwd=tmp_path)
    while process.poll() is None and len(marked(tmp_path)) < 3:
        time.sleep(0.05)
    os.killpg(process.pid, signal.SIGINT)
    _, error = process.communicate(timeout=180)
    assert (process.returncode, error.strip()) == (130, "gridchorus: interrupted.")
    assert (list(tmp_path.iterdir()), marked(tmp_path)) == ([], [])


def test_an_interrupt_inside_the_import_system_is_raised_once_that_is_left():
    code = """
import signal, time
from gridchorus.app.cli.signals import handle_interrupts
handle_interrupts()
exec(compile("signal.raise_signal(signal.SIGTERM); finished = True", "<frozen importlib._bootstrap>", "exec"))
try:
    time.sleep(60)
except KeyboardInterrupt:
    print(finished)
"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "True\n"


@pytest.mark.parametrize(
    ("change", "status"), [("network.vmin=0.99", "infeasible"), ("coordination.max_iterations=1", "iteration_limit")]
)
def test_a_run_that_falls_short_exits_3_and_is_written(cli, tmp_path, change, status):
    assert cli(*SMALL, change, "out=run")[0] == 3
    assert summary(tmp_path / "run")["status"] == status


def test_a_run_with_a_user_s_term_is_repeated_from_its_config_and_never_overwritten(cli, tmp_path, own_folder):
    own = "--config-dir", own_folder, "aggregator=[peak_shaving,quiet]", "aggregator.quiet.limit_kw=-1"
    assert cli(*SMALL, *own, "seed=3", "out=first")[0] == 0
    first = gc.load_run("first")
    assert first.aggregators[first.aggregators.time.dt.hour == 22].ev_kw.max() < -0.95
    assert cli("run", "--config", "first", "out=second")[0] == 0
    pd.testing.assert_frame_equal(first.schedule, gc.load_run("second").schedule)

    status, _, error = cli("run", "--config", "first/config.yaml", "out=second")
    assert status == 2 and "overwrite=true" in error


def test_a_sweep_numbers_its_folders_and_outlives_a_bad_run(cli):
    status, out, error = cli(*SMALL, "-m", "network.aggregators=[675],[nowhere],[611,675]", "out=sweep")
    assert status == 2 and "nowhere" in error and "2 of 3" in out
    table = gc.load_sweep("sweep")
    assert table.run.tolist() == ["0", "2"] and set(table.status) == {"optimal"}


def test_the_log_is_shown_only_when_it_is_asked_for(cli, monkeypatch):
    monkeypatch.setenv("GRIDCHORUS_LOG", "info")
    status, _, error = cli(*SMALL, "out=logged")
    stages = ("Loading the network", "27 sessions", "Solving with single_loop", "in AC", "Writing the run folder")
    places = [error.index(stage) for stage in stages]
    assert status == 0 and places == sorted(places) and "DEBUG" not in error

    monkeypatch.setenv("GRIDCHORUS_LOG", "loud")
    assert cli(*SMALL) == (2, "", "gridchorus: error: GRIDCHORUS_LOG=loud is not known. Choose from info, debug.\n")
    monkeypatch.delenv("GRIDCHORUS_LOG")
    assert cli(*SMALL, "out=quiet")[::2] == (0, "")


def test_a_sweep_from_python_writes_what_the_command_does(cli):
    assert cli(*SMALL, "-m", "seed=1,2", "out=command")[0] == 0
    keys = {"forecast": "yesterday", "fleet.size": 20, "horizon.step_minutes": 60}
    gc.sweep({"seed": [1, 2]}, keys, out="python")
    columns = ["run", "seed", "objective", "iterations"]
    pd.testing.assert_frame_equal(gc.load_sweep("command")[columns], gc.load_sweep("python")[columns])
