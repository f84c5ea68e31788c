"""Horizons across clock changes, and those that are refused."""

import numpy as np
import pandas as pd
import pytest

from gridchorus.errors import SettingError
from gridchorus.scenario.horizon import Horizon


@pytest.mark.parametrize(("day", "hours", "slots"), [("2024-03-31", 23, 92), ("2024-10-27", 25, 100)])
def test_a_day_of_a_clock_change_runs_from_midnight_to_midnight(day, hours, slots):
    horizon = Horizon.local(f"{day}T00:00", "Europe/Berlin", hours, 15)
    assert horizon.slots == slots
    assert horizon.end.tz_convert("Europe/Berlin").strftime("%H:%M") == "00:00"
    assert (np.diff(horizon.edges) == np.timedelta64(15, "m")).all()
    assert (horizon.times.hour == 2).sum() == (0 if hours == 23 else 8)


def test_later_days_keep_the_local_time():
    horizon = Horizon.local("2024-03-30T12:00", "Europe/Berlin")
    assert horizon.start == pd.Timestamp("2024-03-30T11:00Z")
    assert horizon.later(1).start == pd.Timestamp("2024-03-31T10:00Z")


def test_an_offset_settles_the_repeated_hour():
    assert Horizon.local("2024-10-27T02:30+01:00", "Europe/Berlin").start == pd.Timestamp("2024-10-27T01:30Z")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("2024-03-31T02:30", "Europe/Berlin"), "does not exist"),
        (("2024-10-27T02:30", "Europe/Berlin"), r"twice.*02:30\+02:00 or .*02:30\+01:00"),
        (("05/06/2024", "UTC"), "horizon.start"),
        (("0024-05-06", "UTC"), "years"),
        (("2024-05-06", "Berlin"), "Did you mean Europe/Berlin"),
        (("2024-05-06", "../x"), "horizon.timezone"),
        (("2024-05-06", "UTC", 0), "horizon.hours"),
        (("2024-05-06", "UTC", 24, 0), "horizon.step_minutes"),
        (("2024-05-06", "UTC", 24, 7), "whole number of slots"),
    ],
)
def test_a_horizon_that_cannot_be_is_refused(arguments, message):
    with pytest.raises(SettingError, match=message):
        Horizon.local(*arguments)
