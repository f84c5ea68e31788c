"""`gridchorus operate` and `gc.operate`, from settings to a settled run folder."""

import json

import numpy as np
import pandas as pd
import pytest

from gridchorus.app.api.operation import operate
from gridchorus.app.cli.main import main
from gridchorus.app.config.settings import Settings
from gridchorus.app.study.simulation import build_experiment
from gridchorus.errors import InputError
from gridchorus.operation.dispatch.rules import Dispatcher
from gridchorus.results.result import Result

SMALL = {"forecast": "yesterday", "fleet.size": 30, "horizon.step_minutes": 60, "operation.step_seconds": 600}


def log(days):
    """Five synthetic sessions an evening, each with an energy of its own."""
    arrival = pd.date_range("2025-06-01 18:00", periods=days, tz="Australia/Sydney").repeat(5)
    energy = 5 + np.arange(len(arrival)) / 100
    return pd.DataFrame({"arrival": arrival, "departure": arrival + pd.Timedelta(hours=12), "energy_kwh": energy})


def energies(sessions):
    return set(((sessions.target_kwh - sessions.initial_kwh) / sessions.charge_efficiency).round(4))


def test_the_command_writes_a_settled_run_folder(tmp_path, capsys):
    keys = [f"{key}={value}" for key, value in SMALL.items()]
    assert main(["operate", *keys, "runtime=local", "operation.compare=true", f"out={tmp_path / 'run'}"]) == 0
    settlement = json.loads((tmp_path / "run/settlement.json").read_text())
    assert (settlement["format_version"], len(settlement["evs"]), len(settlement["policies"])) == (1, 38, 6)
    result = Result.load(tmp_path / "run")
    assert result.status == "operated"
    assert result.sessions["cost"].sum() == pytest.approx(settlement["totals"]["energy_cost"])
    assert "Planned and actual" in (tmp_path / "run/report.html").read_text()
    assert "Perfect foresight" in capsys.readouterr().out


def test_two_days_of_v2g_over_a_clock_change_pass_the_checker(tmp_path, check_run):
    changes = {
        "horizon.start": "2025-04-05T12:00",
        "operation.days": 2,
        "fleet.v2g": True,
        "operation.dispatcher": "fair",
    }
    result = operate(SMALL | changes)
    check_run(result.save(tmp_path / "run", report=False))
    assert result.tables["plans"].query("commitment")["time"].dt.hour.tolist() == [12, 12]
    assert result.horizon.slots == 49
    assert result.documents["settlement"]["totals"]["delivered_share"] > 0.98


def test_following_the_recorded_signal_scores_at_least_095(data, tmp_path, check_run):
    changes = {
        "horizon.start": "2025-07-16T22:00",
        "horizon.hours": 5,
        "fleet.size": 100,
        "fleet.v2g": True,
        "operation.step_seconds": 10,
        "operation.regulation.path": str(data / "regulation/pjm_regd_2020-07-16_2s.csv"),
    }
    result = operate(SMALL | changes)
    check_run(result.save(tmp_path / "run", report=False))
    totals = result.documents["settlement"]["totals"]
    assert totals["regulation_score"] >= 0.95
    assert result.tables["settlement_by_ev"]["regulation_payment"].sum() == pytest.approx(totals["regulation_payment"])
    assert totals["regulation_payment"] > 0
    hours = result.tables["regulation_by_hour"]
    assert hours["score"] @ hours["bid_kw"] / hours["bid_kw"].sum() == pytest.approx(totals["regulation_score"])


@pytest.mark.parametrize("mode", ["resample", "replay"])
def test_no_session_that_really_comes_is_expected(mode):
    changes = {"fleet": log(20), "fleet.mode": mode, "horizon.start": "2025-06-15T12:00"}
    _, experiment = build_experiment(Settings().replace(SMALL | changes))
    actual = experiment.realisation.scenario
    expected = experiment.outlook(actual.horizon).sessions
    assert len(expected) == len(actual.sessions) and not energies(expected) & energies(actual.sessions)
    assert (experiment.realisation.declared_departure != actual.sessions.departure).all()


def test_a_replay_with_no_past_expects_nobody_and_still_serves_everybody():
    result = operate(SMALL | {"fleet": log(1), "fleet.mode": "replay", "horizon.start": "2025-06-01T12:00"})
    assert result.tables["plans"]["expected_cars"].max() == 0
    assert result.documents["settlement"]["totals"]["delivered_share"] > 0.99


def test_a_users_dispatcher_is_held_to_the_cars_bounds():
    class Greedy(Dispatcher):
        """Asks far too much for every car."""

        def split(self, cars, low_kw, high_kw, setpoint_kw):
            return np.full(len(cars), 1e3)

    result = operate(SMALL | {"operation.policy": "day_ahead"}, dispatcher=Greedy())
    evs = result.tables["settlement_by_ev"]
    assert (0.93 * evs["charged_kwh"]).tolist() == pytest.approx(evs["deliverable_kwh"].tolist(), abs=1.5)


def test_settled_rate_wear_is_that_of_the_plan():
    result = operate(SMALL | {"ev": "rate_wear", "operation.policy": "perfect"})
    assert result.metrics["wear_cost"] == pytest.approx(result.about.layer_objectives["ev"])


@pytest.mark.parametrize(
    "changes",
    [{"aggregator": "site", "aggregator.site.battery_kwh": 9}, {"ev": "v2g_offer", "ev.v2g_offer.energy_kwh": 9}],
)
def test_terms_that_a_replan_cannot_carry_on_are_refused(changes):
    with pytest.raises(InputError, match="cannot be operated"):
        operate(SMALL | changes)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("policy", "best", "operation.policy must be one of"),
        ("dispatcher", "fifo", "operation.dispatcher must be one of"),
        ("days", 0, "operation.days must be a whole number"),
        ("step_seconds", 7, "does not divide the 60-minute slot"),
        ("message_loss", 2, "operation.message_loss must be from 0 to 1"),
        ("regulation.share", -1, "operation.regulation.share must be from 0 to 1"),
        ("regulation.path", "signal.csv", "needs operation.step_seconds=10 or less"),
    ],
)
def test_bad_settings_are_named(key, value, message):
    with pytest.raises(InputError, match=message):
        operate(SMALL | {f"operation.{key}": value})
