"""A field that is declared as `Base | None` takes an instance or a node, in terms, algorithms and sections."""

import importlib
import sys
import textwrap
from dataclasses import dataclass, field

import pytest
import yaml
from omegaconf import OmegaConf

import gridchorus as gc
from gridchorus.app.config.compose import compose_settings
from gridchorus.app.config.overrides import parse_overrides
from gridchorus.conf.structured import hydra_schema

FILES = {
    "loop_parts.py": """
        from __future__ import annotations
        from dataclasses import dataclass, field
        from typing import TYPE_CHECKING
        import gridchorus as gc
        from gridchorus.conf.schema import NetworkSection

        if TYPE_CHECKING:
            from nowhere import Unknown

        @dataclass(frozen=True)
        class Rule:
            every: int = 1

        @dataclass(frozen=True)
        class Doubling(Rule):
            factor: float = 2.0

            def __post_init__(self):
                if self.factor <= 1:
                    raise ValueError("factor must be above 1")

        @dataclass(frozen=True, kw_only=True)
        class Capped(Rule):
            most: float
            inner: Rule | None = None

        @dataclass(frozen=True)
        class Loop(gc.SingleLoop):
            rule: Rule | None = field(default=None, kw_only=True)
            spare: Rule | None = field(default=Doubling(factor=5.0), kw_only=True)
            hidden: Unknown | None = None

        @dataclass(frozen=True)
        class Ruled(gc.Cost):
            rule: Rule | None = None

        @dataclass
        class Grid(NetworkSection):
            model: str | Rule = "lossy"
        """,
    "coordination/loop.yaml": "_target_: loop_parts.Loop",
    "coordination/doubling.yaml": "_target_: loop_parts.Loop\nrule: {_target_: loop_parts.Doubling, factor: 3}",
    "ev/ruled.yaml": "ruled: {_target_: loop_parts.Ruled, rule: {_target_: loop_parts.Doubling, every: 4}}",
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("parts")
    for name, text in FILES.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(textwrap.dedent(text))
    return folder


@pytest.fixture(scope="module")
def own(folder):
    """The user's module, which only `config_dirs` puts on the path."""
    gc.Settings().replace(config_dirs=[folder], coordination="loop")
    yield importlib.import_module("loop_parts")
    sys.path.remove(str(folder.resolve()))


@pytest.fixture(params=["command line", "python"])
def settings_from(request, folder):
    """Makes settings from `key=value` arguments, in each of the two ways of composing a config."""

    def make(arguments):
        changes = {"config_dirs": [str(folder)], **parse_overrides(arguments.split()).runs[0]}
        return gc.Settings().replace(changes) if request.param == "python" else compose_settings(changes)

    return make


def read_back(settings, tmp_path, **changes):
    (tmp_path / "config.yaml").write_text(settings.to_yaml())
    return compose_settings(changes, tmp_path)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("coordination=loop", "None"),
        ("coordination=doubling", "Doubling(every=1, factor=3.0)"),
        ("coordination=doubling coordination.rule.every=2.0", "Doubling(every=2, factor=3.0)"),
        ("coordination=doubling coordination.rule=null", "None"),
        ("coordination=doubling coordination.rule=none", "None"),
        ("coordination=loop coordination.rule._target_=loop_parts.Rule", "Rule(every=1)"),
        (
            "coordination=doubling coordination.rule.most=9 coordination.rule._target_=loop_parts.Capped",
            "Capped(every=1, most=9.0, inner=None)",
        ),
        (
            "coordination=loop coordination.rule={_target_:loop_parts.Capped,most:1} "
            "coordination.rule.inner._target_=loop_parts.Doubling coordination.rule.inner.factor=4",
            "Capped(every=1, most=1.0, inner=Doubling(every=1, factor=4.0))",
        ),
    ],
)
def test_a_part_is_chosen_set_stored_and_read_back(own, settings_from, tmp_path, arguments, expected):
    settings = settings_from(arguments)
    assert repr(settings.coordination.rule) == expected
    assert read_back(settings, tmp_path).coordination == settings.coordination


def test_a_dotted_key_changes_a_default_part(own, settings_from):
    assert settings_from("coordination=loop coordination.spare.every=7").coordination.spare == own.Doubling(7, 5.0)


def test_a_stored_part_is_a_node_that_takes_overrides(own, folder, tmp_path):
    settings = gc.Settings().replace(coordination=own.Loop(rule=own.Doubling(every=2)))
    node = {"_target_": "loop_parts.Doubling", "every": 2, "factor": 2.0}
    assert yaml.safe_load(settings.to_yaml())["coordination"]["rule"] == node
    assert read_back(settings, tmp_path, **{"coordination.rule.factor": 6}).coordination.rule == own.Doubling(2, 6.0)
    other = {"coordination.rule._target_": "loop_parts.Rule"}
    assert read_back(settings, tmp_path, **other).coordination.rule == own.Rule()
    assert settings.replace(other).coordination.rule == own.Rule()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("coordination.rule._target_=gridchorus.Cost", "coordination.rule: .* derives from Rule"),
        ("coordination.rule._target_=loop_parts.Missing", "coordination.rule: .* cannot be loaded"),
        ("coordination.rule.factor=3", "coordination.rule needs a _target_"),
        ("coordination.rule=3", "coordination.rule must be an instance of Rule or a node with a _target_, not 3"),
        ("coordination.rule._target_=loop_parts.Capped", "coordination.rule.most has no default"),
        ("coordination.spare.facter=3", "Did you mean coordination.spare.factor"),
        ("coordination.spare.factor=much", "coordination.spare.factor must be a number, not much"),
        ("coordination.spare.factor=1", "coordination.spare: factor must be above 1"),
    ],
)
def test_a_bad_part_is_named(own, settings_from, arguments, message):
    with pytest.raises(gc.SettingError, match=message):
        settings_from(f"coordination=loop {arguments}")


def test_an_instance_of_a_local_class_is_kept_as_it_is(own):
    @dataclass(frozen=True)
    class Local(own.Rule):
        seen: list = field(default_factory=list)

    rule = Local()
    given = gc.Settings().replace(coordination=own.Loop(rule=rule), ev=[own.Ruled(rule=rule)])
    later = given.replace({"coordination.tolerance": 0.01, "coordination.spare": rule, "ev.ruled.weight": 2})
    assert later.coordination.rule is rule and later.coordination.spare is rule and later.ev["ruled"].rule is rule
    assert later.replace({"coordination.rule.every": 3}).coordination.rule == Local(every=3)
    assert later.to_config()["coordination"]["rule"]["_target_"].endswith("<locals>.Local")
    with pytest.raises(gc.SettingError, match="instance of Rule"):
        given.replace({"coordination.rule": gc.Cost()})


def test_a_term_s_part_can_differ_by_group(own, settings_from, tmp_path):
    settings = settings_from(
        "ev=ruled ev.ruled.by_group.taxi.rule.factor=8 ev.ruled.by_group.bus.rule._target_=loop_parts.Rule "
        "ev.ruled.by_group.van.weight=2"
    )
    for each in (settings, settings.replace({"ev.ruled.weight": 3}), read_back(settings, tmp_path)):
        rules = [each.objectives.of_ev("675", group)[0].rule for group in (None, "taxi", "bus", "van")]
        assert rules == [own.Doubling(4), own.Doubling(4, 8.0), own.Rule(), own.Doubling(4)]


def test_a_section_s_field_takes_a_name_or_a_part(own):
    named = gc.Settings().replace(network=own.Grid())
    node = {"_target_": "loop_parts.Doubling", "every": 1, "factor": 3.0}
    chosen = named.replace({"network.model._target_": "loop_parts.Doubling"}).replace({"network.model.factor": 3})
    assert chosen.network.model == own.Doubling(factor=3.0) and chosen.to_config()["network"]["model"] == node
    assert chosen.replace({"network.model": "linear"}).network.model == "linear"
    assert chosen.replace(network="case33bw").network.model is chosen.network.model
    schema = OmegaConf.structured(hydra_schema(own.Grid))
    assert schema.model == "lossy" and OmegaConf.merge(schema, {"model": node}).model == node
