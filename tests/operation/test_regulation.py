"""The score, the payment and the offer of frequency regulation."""

import numpy as np
import pandas as pd
import pytest

from gridchorus.agents.objectives.reserve_bids import called_kw
from gridchorus.errors import InputError
from gridchorus.operation.regulation import RegulationOffer, mileage_kw, payment, score
from gridchorus.scenario.generation.regulation import signal_by_slot, signal_by_step
from gridchorus.scenario.horizon import Horizon
from gridchorus.scenario.readers.regulation import RegulationSignal

SECONDS = np.arange(0, 3600, 2)


def wave(seconds):
    return 60 * np.sin(seconds / 47) + 40 * np.sin(seconds / 131)


def test_the_worked_offer_of_cai_2021():
    offer = RegulationOffer(32, 1, 0.15).adjusted(score=0.954, mileage_ratio=16.001, benefit_factor=2.536)
    assert round(offer.capacity_mw, 1) == 77.4
    assert (round(offer.capacity_price, 2), round(offer.performance_price, 2)) == (0.41, 0.99)
    with pytest.raises(InputError, match="score above 0"):
        RegulationOffer(32, 1, 0.15).adjusted(0, 16)


def test_a_pure_delay_keeps_the_correlation_and_costs_its_share_of_five_minutes():
    late = score(wave(SECONDS), wave(SECONDS - 30), 2)
    assert (late.correlation, late.delay) == pytest.approx((1, 0.9))
    assert late.precision < 0.6


@pytest.mark.parametrize(("gain", "overall"), [(1, 1), (0.5, 2.5 / 3), (0, 0)])
def test_a_weak_response_costs_precision(gain, overall):
    assert score(wave(SECONDS), gain * wave(SECONDS), 2).overall == pytest.approx(overall)


def test_steady_and_empty_requests():
    assert score(np.full(360, 10.0), np.full(360, 9.0), 10).overall == pytest.approx(0.9)
    assert score(np.zeros(360), np.ones(360), 10) is None


def test_payment_by_hand():
    assert mileage_kw(np.array([0, 500, -500, 0.0])) == 2000
    assert payment(0.9, capacity_mwh=0.5, mileage_mw=2, capacity_price=20, mileage_price=1.5) == pytest.approx(11.7)


def test_a_call_takes_the_side_of_the_bid_that_it_asks_for():
    assert called_kw(np.array([0.5, 0, -1]), np.array([4.0, 2.0])).tolist() == [2, 0, -2]


def test_a_short_recording_is_padded_for_a_plan_and_repeated_for_an_operated_day():
    recording = RegulationSignal(np.array([0.1, 0.2, 0.3]), step_seconds=1800, start_seconds=17.5 * 3600)
    horizon = Horizon(pd.Timestamp("2024-05-15T18:00", tz="Europe/Oslo"), 2, 60, "Europe/Oslo")
    by_slot = signal_by_slot(recording, horizon)
    assert by_slot.signal.tolist() == [[0.2, 0.3], [0, 0]] and by_slot.missing_share == 0.5
    assert signal_by_step(recording, horizon, 1800).tolist() == [0.2, 0.3, 0.1, 0.2]
