import re
from dataclasses import fields, is_dataclass
from pathlib import Path

import pytest
import yaml

import gridchorus as gc
from gridchorus.app.config.compose import compose_settings
from gridchorus.app.config.groups import CONF, options
from gridchorus.app.config.overrides import parse_overrides
from gridchorus.conf.schema import Config
from gridchorus.scenario.tables.options import TableOptions

DOCS = Path(__file__).parents[3] / "docs"


def composed(*arguments, saved=None):
    return compose_settings(parse_overrides(arguments)[0][0], saved)


def test_the_command_line_and_python_have_the_same_defaults_but_for_the_runtime():
    assert composed() == gc.Settings().replace(runtime="ray")
    assert composed().objectives.ev == (gc.Cost(), gc.Wear())


@pytest.mark.parametrize("group", sorted(path.name for path in CONF.iterdir() if options(path.name)))
def test_every_option_composes_and_survives_its_saved_config(group, tmp_path):
    for option in options(group):
        settings = composed(f"{group}={option}")
        if group != "experiment":
            assert settings == gc.Settings().replace({"runtime": "ray", group: option})
        (tmp_path / "config.yaml").write_text(settings.to_yaml())
        assert composed(saved=tmp_path).to_config() == settings.to_config()
        assert not re.search(r"gridchorus\.[a-z]", settings.to_yaml()), "a saved config names a private module"


@pytest.mark.parametrize(
    ("arguments", "terms"),
    [
        (["ev=cost"], [gc.Cost()]),
        (["ev=[wear,carbon]", "ev.wear.weight=2"], [gc.Wear(weight=2), gc.Carbon()]),
        (["ev=none"], []),
        (["ev=[]"], []),
        (["~ev.wear"], [gc.Cost()]),
        (["experiment=kiani2023"], [gc.Cost()]),
        (["experiment=kiani2023", "ev=wear", "coordination=central"], [gc.Wear()]),
    ],
)
def test_terms_are_chosen_and_set(arguments, terms):
    assert list(composed(*arguments).objectives.ev) == terms


def test_terms_differ_by_aggregator_and_group_also_after_saving(tmp_path):
    settings = composed(
        "aggregator=[peak_shaving,connection_cap]",
        "aggregator.peak_shaving.by_aggregator.675.weight=3",
        "aggregator.connection_cap.enabled=false",
        "aggregator.connection_cap.by_aggregator={611:{import_kw:90}}",
        "ev.wear.per_kwh=0.5",
        "ev.wear.by_group.taxi.weight=2",
        "ev.wear.by_group.675/taxi=none",
    )
    (tmp_path / "config.yaml").write_text(settings.to_yaml())
    for objectives in (settings.objectives, composed(saved=tmp_path).objectives):
        assert objectives.of_aggregator("675") == (gc.PeakShaving(weight=3),)
        assert objectives.of_aggregator("611") == (gc.PeakShaving(), gc.ConnectionCap(import_kw=90))
        assert objectives.of_ev("611", "taxi") == (gc.Cost(), gc.Wear(weight=2, per_kwh=0.5))
        assert objectives.of_ev("675", "taxi") == (gc.Cost(),)


@pytest.mark.parametrize("path", ["my data/März (2), final.csv", "2024", "a=b.csv", "x[1].csv"])
def test_a_path_needs_no_quoting_and_is_saved_absolute(path):
    settings = composed("load=file", f"load.path={path}")
    assert settings.load.path == path
    assert settings.to_config()["load"]["path"] == str(Path(path).resolve())


def test_a_saved_config_takes_overrides_and_interpolation(tmp_path):
    (tmp_path / "mine.yaml").write_text("network: case33bw\nev: [cost]\nfleet: {size: 5}\nout: runs/${fleet.size}")
    settings = composed("fleet.size=9", saved=tmp_path / "mine.yaml")
    assert (settings.network.name, list(settings.ev), settings.out) == ("case33bw", ["cost"], "runs/9")


def test_a_sweep_is_the_product_of_its_values():
    runs, swept = parse_overrides(["seed=range(2)", "ev=[cost],[cost,wear]", "out='a,b'"], multirun=True)
    assert swept == ["seed", "ev"]
    assert runs == [{"seed": seed, "ev": ev, "out": "a,b"} for seed in (0, 1) for ev in (["cost"], ["cost", "wear"])]


def test_a_user_s_folder_adds_terms_and_experiments(cli, own_folder):
    arguments = "experiment=small", "aggregator=[peak_shaving,quiet]", "aggregator.quiet.limit_kw=3", "--cfg"
    config = yaml.safe_load(cli("run", "--config-dir", own_folder, *arguments)[1])
    assert config["aggregator"]["quiet"] == {"_target_": "house_rules.QuietEvening", "weight": 1, "limit_kw": 3}
    assert (config["fleet"]["size"], list(config["ev"])) == (7, ["cost", "carbon"])
    status, _, error = cli("run", "--config-dir", own_folder, "experiment=typo")
    assert status == 2 and "sizee" in error


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("rnu", "Did you mean run?"),
        ("run fleet.sise=3", "Did you mean fleet.size?"),
        ("run flete.size=3", "Did you mean fleet?"),
        ("run vmin=0.9", "Did you mean network.vmin?"),
        ("run horizon.step=15", "Did you mean horizon.step_minutes?"),
        ("run network=iee13", "Did you mean ieee13?"),
        ("run prices=spot.csv", "prices=file prices.path=spot.csv"),
        ("run network.model=exact", "lossy, alpha, linear"),
        ("run ev=[cost,waer]", "Did you mean wear?"),
        ("run ev=[cost", "Cannot read the value of ev"),
        ("run ev.wear.wieght=1", "Did you mean ev.wear.weight?"),
        ("run ev.carbon.weight=1", "ev=[cost,wear,carbon]"),
        ("run ev.wear=2", "ev.wear.weight=2"),
        ("run ev.wear.weight=-1", "ev.wear"),
        ("run ev.wear._target_=os.getcwd", "must be a dataclass that derives from EVTerm"),
        ("run dso.voltage_deviation.by_aggregator.675.weight=1", "one DSO"),
        ("run coordination.tolerence=1", "Did you mean coordination.tolerance?"),
        ("run coordination.max_iterations=0", "coordination.max_iterations"),
        ("run fleet.size=many", "fleet.size must be a whole number"),
        ("run fleet.size=-1", "fleet.size must be at least 0"),
        ("run fleet.v2g=maybe", "true or false"),
        ("run fleet.groups={a:0.7,b:0.7}", "add up to 1.4"),
        ("run seed=1,2", "--multirun"),
        ("run seed=-1", "seed must be"),
        ("run seed.value=1", "seed"),
        ("run scale=nan", "scale must be"),
        ("run horizon=3", "horizon has no options"),
        ("run fleet.size", "key=value"),
        ("run out=${nothing}", "nothing"),
        ("run load=file", "load=file needs load.path"),
        ("run load.path=x.csv", "Add load=file"),
        ("run load=file load.path=missing.csv", "missing.csv"),
        ("run fleet.mode=replay", "needs a log"),
        ("run runtime=local runtime.address=auto", "needs runtime=ray"),
        ("run warm_start=nowhere", "warm_start"),
        ("run --config nowhere", "nowhere cannot be read"),
        ("run --config-dir nowhere", "does not exist"),
        ("run fleet.size=1e9", "GB of memory"),
        ("run horizon.hours=1e9", "horizon.hours"),
        ("run fleet.size=30000 coordination=central max_memory_gb=2", "coordination=single_loop needs"),
    ],
)
def test_bad_input_exits_2_names_the_cause_and_leaves_nothing(cli, tmp_path, arguments, message):
    status, out, error = cli(*arguments.split())
    assert (status, out) == (2, "")
    assert message in error and error.count("\n") == 1
    assert list(tmp_path.iterdir()) == []


def keys(section, prefix=""):
    for field in fields(section):
        value = getattr(section, field.name)
        yield from keys(value, f"{prefix}{field.name}.") if is_dataclass(value) else [prefix + field.name]


def test_the_reference_has_every_key_and_option_and_no_other_keys():
    page = (DOCS / "configuration.md").read_text(encoding="utf-8")
    quoted = set(re.findall(r"`([^`\n]+)`", page))
    reading = {field.name for field in fields(TableOptions)}
    assert reading <= set(re.findall(r"`(\w+)[`.]", (DOCS / "own-data.md").read_text(encoding="utf-8")))
    algorithms = [gc.Settings().replace(coordination=name).coordination for name in options("coordination")]
    every = {*keys(Config()), *(key for algorithm in algorithms for key in keys(algorithm, "coordination."))}
    missing = {key for key in every - quoted if not key.startswith("operation.")}
    # A group's choice is documented as the group, and the keys for reading a table once for all four tables.
    missing -= {"network.name", "forecast.method", *(key for key in missing if key.endswith(".kind"))}
    assert {key for key in missing if key.partition(".")[2] not in reading} == set()

    groups = [path.name for path in CONF.iterdir() if path.name not in ("ev", "aggregator", "dso")]
    # The suite's days have a table of their own, in docs/studies.md.
    assert {option for group in groups for option in options(group)} - set(gc.suite()) <= quoted
    sections = {key.partition(".")[0] for key in every if "." in key}
    assert {key for key in quoted if re.fullmatch(rf"({'|'.join(sections)})\.\w+", key)} - {"network.json"} <= every


def test_keys_that_were_added_take_no_position_among_the_released_arguments():
    positional = [field.name for field in fields(gc.Settings) if not field.kw_only]
    assert positional[-5:] == ["ev", "aggregator", "dso", "coordination", "given"] and len(positional) == 24
    assert gc.SingleLoop(1e-4, 10, 1.5, None, None, True, "thesis").order == "thesis"
