"""What each type accepts, what that becomes, and how a refusal is worded."""

from datetime import date
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import pytest

import gridchorus as gc
from gridchorus.app.config.values import coerce
from gridchorus.arrays import Floats


@pytest.mark.parametrize(
    ("value", "hint", "expected"),
    [
        (np.True_, bool, True),
        (3, float, 3.0),
        (np.float32(0.5), float, 0.5),
        (float("inf"), float, float("inf")),
        (1e9, int, 10**9),
        (np.int64(0), int | None, 0),
        (None, int | None, None),
        (3, int | float, 3),
        (3, float | int, 3.0),
        (675, str, "675"),
        (Path("a/b"), str, "a/b"),
        (date(2025, 3, 1), str | None, "2025-03-01"),
        (675, list[str] | None, ["675"]),
        ("a", str | list[str], "a"),
        ([Path("a"), 2], str | list[str], ["a", "2"]),
        (pd.Series([1, 2]), tuple[float, ...], (1.0, 2.0)),
        (range(2), float | list[float], [0.0, 1.0]),
        ({675: 2.0}, dict[str, int], {"675": 2}),
        ("b", Literal["a", "b"], "b"),
        ([1, 2], Floats, np.array([1.0, 2.0])),
        ({1: "x"}, Any, {1: "x"}),
    ],
)
def test_a_value_becomes_its_field_s_type(value, hint, expected):
    assert repr(coerce(value, hint, "key")) == repr(expected)


@pytest.mark.parametrize(
    ("value", "hint", "message"),
    [
        (1, bool, "key must be true or false, not 1."),
        ("yes", bool | None, "key must be true or false, not yes."),
        (True, int, "key must be a whole number, not True."),
        (1.5, int, "key must be a whole number, not 1.5."),
        (float("inf"), int, "key must be a whole number, not inf."),
        ("3", float, "key must be a number, not 3."),
        (float("nan"), float, "key must be a number, not nan."),
        (None, float, "key must be a number, not null."),
        (3, str | list[str], "key must be text or a list, not 3."),
        ([1, "x"], float | list[float], "key must be a number, not x."),
        ({"taxi": "x"}, dict[str, float] | None, "key.taxi must be a number, not x."),
        ([1], dict[str, float], "key must be a mapping, not [1]."),
        ("c", Literal["a", "b"], "key must be a or b, not c."),
        (["x"], Floats, "key must be a list, not ['x']."),
    ],
)
def test_a_refusal_names_the_key_and_the_cause(value, hint, message):
    with pytest.raises(gc.SettingError) as refusal:
        coerce(value, hint, "key")
    assert str(refusal.value) == message
