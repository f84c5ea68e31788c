"""Hydra's grammar on the command line, and configs that Hydra has composed given to Python's functions."""

import subprocess
import sys

import hydra
import pytest
import yaml
from omegaconf import OmegaConf

import gridchorus as gc
from gridchorus.app.api.arguments import settings_of
from gridchorus.app.config.overrides import parse_overrides, read_arguments


@pytest.fixture
def configs(cli):
    def printed(*arguments):
        status, out, error = cli("run", "--cfg", *arguments)
        assert (status, error) == (0, "")
        return list(yaml.safe_load_all(out))

    return printed


def composed(*overrides, **options):
    with hydra.initialize_config_module("gridchorus.conf", version_base="1.3"):
        return hydra.compose("config", list(overrides), **options)


@pytest.mark.parametrize(
    ("arguments", "group", "names"),
    [
        ("+ev=carbon", "ev", "cost wear carbon"),
        ("+ev=carbon +ev=v2h", "ev", "cost wear carbon v2h"),
        ("+ev=[carbon,v2h] ~ev=[cost,v2h]", "ev", "wear carbon"),
        ("+ev=carbon ev=cost", "ev", "cost carbon"),
        ("~ev=wear", "ev", "cost"),
        ("~ev", "ev", ""),
        ("++ev=carbon", "ev", "carbon"),
        ("+aggregator=site", "aggregator", "peak_shaving site"),
        ("dso=none +dso=losses", "dso", "losses"),
        ("~dso=voltage_deviation", "dso", ""),
        ("+devices=none", "devices", ""),
        ("experiment=kiani2023 +ev=carbon", "ev", "cost carbon"),
        ("experiment=ngo2022 ~aggregator=tracking", "aggregator", "site"),
    ],
)
def test_plus_adds_a_term_and_tilde_removes_one(configs, arguments, group, names):
    (config,) = configs(*arguments.split())
    assert list(config[group]) == names.split()


def test_a_saved_list_is_edited_and_keeps_its_keys_and_its_old_rules(configs, tmp_path):
    stored = gc.Settings().replace({"ev": ["cost", "carbon"], "ev.cost.weight": 3}).to_config()
    del stored["horizon"]["edges"]
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(stored))
    (config,) = configs("--config", tmp_path, "+ev=[cost,wear]", "~ev=carbon", "ev.wear.weight=2")
    assert {name: term["weight"] for name, term in config["ev"].items()} == {"cost": 3, "wear": 2}
    assert config["horizon"]["edges"] == "cut"
    assert settings_of(OmegaConf.load(tmp_path / "config.yaml"), {}).horizon.edges == "cut"


def test_globs_choices_and_list_edits_sweep(configs, own_folder):
    assert [run["runtime"]["kind"] for run in configs("-m", "runtime=glob(*)")] == ["local", "ray"]
    runs = configs("-m", "-cd", own_folder, "+aggregator=glob([q*,s*],exclude=x*)", "seed=choice(4,5)")
    assert [(list(run["aggregator"])[1], run["seed"]) for run in runs] == [
        (term, seed) for term in ("quiet", "site") for seed in (4, 5)
    ]
    assert [list(run["ev"]) for run in configs("-m", "~ev=cost,wear")] == [["wear"], ["cost"]]


def test_a_config_with_a_defaults_list_builds_on_the_package_s(configs, tmp_path):
    (tmp_path / "mine.yaml").write_text("defaults: [config, _self_, {override fleet: workplace}]\nseed: 7")
    (config,) = configs("-cn", "mine", "fleet.size=3")
    assert (config["seed"], config["fleet"]["kind"], config["fleet"]["size"]) == (7, "workplace", 3)


@pytest.mark.parametrize("text", ["007", "it's (2), März.csv", "a,b", "C:\\x (1)\\", "[a.csv,b.csv]", "a=b"])
def test_an_argument_means_the_same_when_it_is_spelt_for_a_sweeper(text):
    (argument,) = read_arguments([f"load.path={text}"], multirun=False)
    assert parse_overrides([str(argument)], multirun=True).runs == [{"load.path": argument.values[0]}]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run ~ev=waer", "The terms of ev are: cost, wear. Did you mean wear?"),
        ("run ~ev=carbon", "~ev=carbon has nothing to remove"),
        ("run +ev=carbn", "Did you mean carbon?"),
        ("run ~ev=wear ev.wear.weight=2", "ev.wear is set, but is not in use"),
        ("run coordination=glob(*)", "--multirun"),
        ("run -m seed=glob(*)", "seed has none"),
        ("run -m network=glob(x*)", "matches none of"),
        ("run -m scale=interval(1,2)", "hydra/sweeper=optuna"),
        ("operate -m hydra/launcher=joblib", "belong to `gridchorus run`"),
    ],
)
def test_bad_grammar_exits_2_with_one_line(cli, arguments, message):
    status, out, error = cli(*arguments.split())
    assert (status, out) == (2, "") and message in error and error.count("\n") == 1


@pytest.mark.parametrize(
    "overrides",
    [
        "fleet=workplace fleet.groups={taxi:0.2} seed=3 out=runs/${seed}",
        "experiment=ngo2022 ev.wear.per_kwh=0.5",
        "+ev=carbon ~ev.wear +aggregator=site aggregator.peak_shaving.by_aggregator.675.weight=2",
        "coordination=nested coordination.tolerance=0.01 dso=none",
    ],
)
def test_hydra_composes_what_the_command_does(configs, overrides):
    config = composed(*overrides.split(), return_hydra_config=True)
    assert [settings_of(config, {}).to_config()] == configs(*overrides.split())


def test_keywords_are_laid_over_a_composed_config_and_take_its_nodes():
    config = composed("fleet=workplace", "fleet.size=4", "ev=carbon", "runtime=local", "forecast=perfect")
    fleet = gc.study(config, fleet={"size": 6}).settings.fleet
    assert (fleet.kind, fleet.size) == ("workplace", 6)
    assert gc.Settings().replace(ev=config.ev, fleet=config.fleet).objectives.ev == (gc.Carbon(),)
    assert gc.sweep({"fleet.size": [2, 3]}, config).sessions.tolist() == [2, 3]


def test_the_schema_is_there_in_a_new_process(tmp_path):
    code = (
        "import hydra\n"
        "with hydra.initialize_config_module('gridchorus.conf', version_base='1.3'):\n"
        "    print(hydra.compose('config', ['fleet.size=9']).fleet.size)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=tmp_path)
    assert (done.stdout, done.stderr) == ("9\n", "")
