"""A stored config that lacks a key gets the value that gives the earlier rule."""

import pytest
import yaml

import gridchorus as gc
from gridchorus.app.api.arguments import settings_of
from gridchorus.app.config.released import RELEASED_VALUES, lacking_values

TODAY = gc.Settings().to_config()
SECTION_KEYS = [key.split(".") for key in RELEASED_VALUES if key.count(".") == 1]


def values_in(settings):
    return {f"{section}.{name}": getattr(getattr(settings, section), name) for section, name in SECTION_KEYS}


@pytest.fixture
def earlier(tmp_path):
    """A run folder with a checkpoint, whose configs lack every such key."""
    config = gc.Settings().to_config()
    for section, name in SECTION_KEYS:
        del config[section][name]
    (tmp_path / "run/checkpoint").mkdir(parents=True)
    for name in ("run/config.yaml", "run/checkpoint/config.yaml"):
        (tmp_path / name).write_text(yaml.safe_dump(config))
    return tmp_path / "run"


def test_today_s_config_lacks_nothing():
    assert lacking_values(TODAY) == {}


def test_every_way_to_give_a_stored_config_back_gets_the_released_values(earlier):
    mapping = yaml.safe_load((earlier / "config.yaml").read_text())
    ways = [
        settings_of(earlier, {}),
        settings_of(mapping, {}),
        settings_of(None, {"resume": str(earlier)}),
        settings_of(gc.Settings(), {"resume": str(earlier)}),
    ]
    for settings in ways:
        assert values_in(settings).items() <= RELEASED_VALUES.items()
    assert settings_of(earlier, {"horizon.edges": "overlap"}).horizon.edges == "overlap"


def test_a_file_with_a_few_keys_gets_today_s_defaults(tmp_path):
    (tmp_path / "mine.yaml").write_text("horizon: {hours: 12}\nfleet: {size: 5}")
    assert values_in(settings_of(tmp_path / "mine.yaml", {})) == values_in(gc.Settings())
