"""Lays a recorded regulation signal on a horizon, by the time of day.

There are two rules. A plan is tested against the recording as it is: every sample, and nothing where it has none. An
operated day is scored in every hour with a bid, so there a short recording repeats at once.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...arrays import Floats
from ..horizon import Horizon, to_clock

if TYPE_CHECKING:
    from ..readers.regulation import RegulationSignal

_SECONDS_A_DAY = 86_400


class SignalBySlot(NamedTuple):
    """A signal as [slot, step], and the share of those steps that the recording does not cover."""

    signal: Floats
    missing_share: float


def signal_by_slot(recording: RegulationSignal, horizon: Horizon) -> SignalBySlot:
    """Return the signal in steps of about its own length, each slot at its time on the local clock.

    The recording repeats after its last whole day, and is zero where it has no samples.
    """
    samples = len(recording.signal)
    slot_seconds = 60 * horizon.step_minutes
    steps = max(round(slot_seconds / recording.step_seconds), 1)
    midpoint_seconds = (np.arange(steps) + 0.5) * slot_seconds / steps
    seconds = _clock_seconds(horizon)[:, None] + midpoint_seconds - recording.start_seconds
    period_seconds = _SECONDS_A_DAY * np.ceil(samples * recording.step_seconds / _SECONDS_A_DAY - 1e-9)
    sample = _sample_at(recording, seconds % period_seconds)
    padded = np.append(recording.signal, 0.0)
    return SignalBySlot(signal=padded[np.minimum(sample, samples)], missing_share=float(np.mean(sample >= samples)))


def signal_by_step(recording: RegulationSignal, horizon: Horizon, step_seconds: int) -> Floats:
    """Return the signal's latest value at the start of each step.

    The recording is entered at the horizon's first time of day, runs on without a jump, and repeats when it ends.
    """
    first_seconds = (_clock_seconds(horizon)[0] - recording.start_seconds) % _SECONDS_A_DAY
    seconds = first_seconds + np.arange(0, horizon.slots * horizon.step_minutes * 60, step_seconds)
    return np.take(recording.signal, _sample_at(recording, seconds), mode="wrap")


def _clock_seconds(horizon: Horizon) -> Floats:
    """Return when each slot starts on the local clock, in seconds after the first slot's midnight."""
    clock = to_clock(horizon.edges[:-1], horizon.timezone)
    return (clock - clock[0].astype("M8[D]")) / np.timedelta64(1, "s")


def _sample_at(recording: RegulationSignal, seconds: Floats) -> np.ndarray:
    """Return the number of the sample that holds at some seconds after the recording's start."""
    return (seconds // recording.step_seconds).astype(np.int64)
