"""The Hydra application, with Hydra's own launcher and sweeper and with the plugins."""

import logging
import math
import subprocess
import sys
from importlib.metadata import distributions
from pathlib import Path

import psutil
import pytest
import yaml

import gridchorus as gc

SMALL = ("runtime=local", "forecast=perfect", "fleet.size=6", "horizon.step_minutes=120")
BASIC = ("run", "-m", "hydra/launcher=basic", *SMALL)


def needs(plugin):
    return pytest.mark.skipif(not list(distributions(name=plugin)), reason=f"{plugin} is not installed")


def has_a_route_out():
    return any(link.isup for name, link in psutil.net_if_stats().items() if name != "lo")


def names_in(folder):
    return sorted(path.name for path in Path(folder).iterdir() if path.name != ".gridchorus-record")


@pytest.fixture(autouse=True)
def root_logger():
    """Hydra sets up the root logger for the whole process."""
    root = logging.getLogger()
    handlers = root.handlers[:]
    level = root.level
    yield
    root.handlers[:] = handlers
    root.setLevel(level)


@pytest.fixture(autouse=True)
def empty_report(monkeypatch):
    """Drawing the report takes longer than these runs do. The launchers' workers still draw it."""
    monkeypatch.setattr(gc.Result, "report", lambda _: "")


def launched(folder, own_folder, launcher, *more):
    """Sweep in a new process, with a relative path and a term of the user's, and check what is written."""
    (folder / "tariff.csv").write_text(
        "time,price_per_kwh\n"
        + "".join(f"2025-07-{day}T{hour:02}:00Z,0.25\n" for day in (16, 17) for hour in range(24))
    )
    arguments = [
        *("-m", f"hydra/launcher={launcher}", "hydra.job.chdir=true", "--config-dir", own_folder, *SMALL[1:], *more),
        *("+aggregator=quiet", "~ev=wear", "prices=file", "prices.path=tariff.csv", "out=my runs"),
        "coordination.max_iterations=1,300",
    ]
    command = [sys.executable, "-m", "gridchorus.hydra_app", *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=600)
    assert done.returncode == 3 and "1 of 2 runs succeeded" in done.stdout, done.stderr
    assert (names_in(folder), names_in(folder / "my runs")) == (["my runs", "tariff.csv"], ["0", "1", "multirun.yaml"])
    table = gc.load_sweep(folder / "my runs")
    assert table["coordination.max_iterations"].tolist() == [1, 300]
    assert table.status.tolist() == ["iteration_limit", "optimal"]
    config = yaml.safe_load((folder / "my runs/1/config.yaml").read_text())
    assert (list(config["ev"]), list(config["aggregator"])) == (["cost"], ["peak_shaving", "quiet"])
    assert config["prices"]["path"] == str(folder / "tariff.csv")


@needs("hydra-joblib-launcher")
def test_the_joblib_launcher(tmp_path, own_folder):
    launched(tmp_path, own_folder, "joblib", "hydra.launcher.n_jobs=2", "hydra.launcher.batch_size=2", "runtime=local")


@needs("hydra-ray-launcher")
@pytest.mark.skipif(has_a_route_out(), reason="the launcher's Ray calls cloud metadata addresses: use .ci/isolated")
def test_the_ray_launcher(tmp_path, own_folder):
    small = "+hydra.launcher.ray.init.num_cpus=1", "+hydra.launcher.ray.init.include_dashboard=false"
    launched(tmp_path, own_folder, "ray", *small)


@needs("hydra-optuna-sweeper")
def test_optuna_gets_the_objective_and_never_prefers_a_run_that_is_not_ok(cli):
    storage = "hydra.sweeper.storage=sqlite:///${hydra.sweep.dir}/study.db", "hydra.sweeper.study_name=limits"
    search = "hydra/sweeper/sampler=grid", *storage, "network.vmin=choice(0.9,0.999)"
    status, _, _ = cli("run", "-m", "hydra/sweeper=optuna", *search, *SMALL, "out=search")
    table = gc.load_sweep("search").set_index("network.vmin")
    best = yaml.safe_load(Path("search/optimization_results.yaml").read_text())
    assert status == 3 and table.status[0.999] == "infeasible" and math.isfinite(table.objective[0.999])
    assert (best["best_params"], best["best_value"]) == ({"network.vmin": 0.9}, table.objective[0.9])
    assert (names_in("."), names_in("search")) == (["search"], ["0", "1", "optimization_results.yaml", "study.db"])


def test_a_sweep_outlives_a_bad_run_and_replaces_only_its_own_files(cli):
    folders = "hydra.sweep.dir=sweep", "hydra.sweep.subdir=${hydra.job.num}_${fleet.size}"
    sweep = *BASIC, *folders, "network.aggregators=[675],[nowhere]", "ev.wear.by_group.675/residential=none"
    Path("sweep").mkdir()
    Path("sweep/multirun.yaml").write_text("mine")
    status, _, error = cli(*sweep, "overwrite=true")
    assert status == 2 and "gridchorus did not write" in error
    assert names_in("sweep") == ["multirun.yaml"] and Path("sweep/multirun.yaml").read_text() == "mine"

    Path("sweep/multirun.yaml").rename("sweep/notes.yaml")
    status, out, error = cli(*sweep)
    assert status == 2 and "nowhere" in error and "1 of 2 runs succeeded" in out
    assert (names_in("."), names_in("sweep")) == (["sweep"], ["0_6", "multirun.yaml", "notes.yaml"])
    assert "675/residential: null" in Path("sweep/0_6/config.yaml").read_text()
    assert "holds a sweep" in cli(*sweep)[2]
    assert "0 of 1 runs succeeded" in cli(*sweep, "network.aggregators=[nowhere]", "overwrite=true")[1]


@needs("hydra-optuna-sweeper")
def test_a_trial_with_bad_input_is_the_worst_also_for_a_maximiser(cli):
    search = "hydra/sweeper=optuna", "hydra.sweeper.direction=maximize", "hydra.sweeper.n_trials=1"
    assert cli("run", "-m", *search, *SMALL, "scale=interval(1,2)", "network.aggregators=[no]", "out=search")[0] == 2
    assert yaml.safe_load(Path("search/optimization_results.yaml").read_text())["best_value"] == -math.inf


def test_an_experiment_sets_up_a_sweep_whose_runs_have_their_own_out(cli):
    Path("mine/experiment").mkdir(parents=True)
    Path("mine/experiment/seeds.yaml").write_text(
        "# @package _global_\nout: own/${seed}\nhydra: {mode: MULTIRUN, sweeper: {params: {seed: '4,5'}}}"
    )
    assert cli("run", "-cd", "mine", "experiment=seeds", "coordination=uncoordinated", *SMALL)[0] == 0
    assert (names_in("."), names_in("own")) == (["mine", "own"], ["4", "5"])
    assert gc.load_sweep("own").seed.tolist() == [4, 5]


def test_a_single_run_stops_short_and_is_resumed(cli):
    assert cli("run", "--run", *SMALL, "coordination.max_iterations=1")[0] == 3
    (folder,) = Path("runs").iterdir()
    assert cli("run", "hydra.job.chdir=true", f"resume={folder}", "coordination.max_iterations=300")[0] == 0
    assert gc.load_run(folder).ok and names_in(".") == ["runs"]


def test_hydra_s_flags_show_the_config_that_would_run(cli, tmp_path):
    stored = gc.Settings().to_config()
    del stored["horizon"]["edges"]
    Path("old.yaml").write_text(yaml.safe_dump(stored))
    config = yaml.safe_load(cli("run", "--config", "old.yaml", "~ev=wear", "--cfg", "all")[1])
    assert (config["horizon"]["edges"], list(config["ev"]), config["hydra"]["output_subdir"]) == ("cut", ["cost"], None)
    assert yaml.safe_load(cli("run", "--cfg", "-p", "fleet", "fleet.size=3")[1])["size"] == 3
    assert "network/case33bw" in cli("run", "network=case33bw", "~ev=wear", "--info", "defaults")[1]
    assert cli("run", "-m", "--cfg", "hydra/launcher=basic", "seed=1,2") == cli("run", "-m", "--cfg", "seed=1,2")
    assert names_in(tmp_path) == ["old.yaml"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("hydra/launcher=slurm", "Choose from basic"),
        ("hydra.sweeper.nothing=1", "hydra.sweeper.nothing"),
        ("fleet.sise=3", "Did you mean fleet.size?"),
        ("seed=1,-1", "seed must be"),
        ("+ev=carbon,v2h +ev=cost,wear", "take +ev once"),
        ("ev.wear.by_group.675/taxi.weight=1,2", "plain --multirun"),
        ("--cfg all seed=1,2", "config of one run"),
        ("--experimental-rerun config.pickle", "pickle"),
    ],
)
def test_bad_input_exits_2_before_any_run(cli, tmp_path, arguments, message):
    status, _, error = cli(*BASIC, *arguments.split())
    assert status == 2 and message in error and error.count("\n") == 1
    assert list(tmp_path.iterdir()) == []
