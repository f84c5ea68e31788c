"""Plays a schedule through a device's own physics, with nothing from its model or its solver."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ...errors import TermError
from ..plugins import check_shape, overrides
from .base import Device, UnitStates
from .units import DeviceData


@dataclass(frozen=True)
class DeviceReplay:
    """What a schedule does to a batch of units. Arrays are by entry, and states are those at the entry's end."""

    state: Floats
    state_low: Floats
    state_high: Floats
    lowest_kw: Floats
    """The power that the unit could have had in that entry, like `highest_kw`."""
    highest_kw: Floats


def replay_device(device: Device, data: DeviceData, power_kw: Floats) -> DeviceReplay:
    """Step all units through their entries, from their initial states."""
    offset = data.units.offset
    counts = np.diff(offset)
    state = np.array(device.initial_state(data), dtype=float)
    states = np.empty(len(power_kw))
    lowest_kw = np.empty(len(power_kw))
    highest_kw = np.empty(len(power_kw))
    for position in range(counts.max(initial=0)):
        unit = np.flatnonzero(counts > position)
        entry = offset[unit] + position
        now = UnitStates(unit=unit, entry=entry, state=state[unit], hours=data.step_hours)
        lowest_kw[entry], highest_kw[entry] = device.limits_now_kw(data, now)
        state[unit] = device.next_state(data, now, power_kw[entry])
        states[entry] = state[unit]
    low, high = device.state_bounds(data)
    owner = f"the device {device.name}"
    for bound in (low, high):
        if bound is None or np.ndim(bound):
            check_shape(bound, states.shape, f"a bound on the state of {owner}, which is one number or by entry,")
    has_state = overrides(device, Device, "next_state") or overrides(device, Device, "state_bounds")
    if has_state and np.isnan(states).any():
        raise TermError(
            f"the state of {owner} is not a number: it needs both initial_state and next_state to return one"
        )
    return DeviceReplay(
        state=states,
        state_low=np.zeros(len(states)) + low,
        state_high=np.zeros(len(states)) + high,
        lowest_kw=lowest_kw,
        highest_kw=highest_kw,
    )
