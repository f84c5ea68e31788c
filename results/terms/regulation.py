"""Plays a recorded regulation signal against a result's bids (Cai 2021, 5.15-5.17)."""

import numpy as np
import pandas as pd
from numba import njit

from ...arrays import Floats, Ints
from ...errors import InputError
from ...scenario.horizon import Horizon, to_clock
from ...scenario.readers.regulation import RegulationSignal, read_regulation
from ...scenario.tables.table import Source
from ..checks.replay import TOLERANCE_KWH
from ..result import Result
from ..store.schedule_file import entries
from ..summary import Section

_DAY_SECONDS = 86_400
_SHOWN_SECONDS = 60


def follow_signal(result: Result, signal: Source | RegulationSignal) -> Result:
    """A copy of the result with what happens if every car follows its share of the bid, from a file or a table.

    A car shares the call in proportion to its reserve, stops at its battery's bounds, and makes nothing up afterwards.
    The tables `regulation` and `regulation_by_session` are added.
    """
    solution, horizon, cars = result.solution, result.horizon, result.sessions
    schedule, details = solution.schedule, solution.details
    if schedule.reserve_kw is None:
        raise InputError("the result holds no reserve to call: plan it with aggregator=reserve")
    signal = signal if isinstance(signal, RegulationSignal) else read_regulation(signal)
    calls, notes = _on_slots(signal, horizon)

    bid, held = (np.array([details[f"{what}_{side}_kw"] for side in ("up", "down")]) for what in ("bid", "reserve"))
    session, slot = entries(schedule, 0, len(cars))
    owner = pd.Index(solution.aggregators).get_indexer(pd.Index(cars["aggregator"]))[session]
    promised = schedule.reserve_kw * np.divide(bid, held, out=np.zeros(bid.shape), where=held > 0)[:, owner, slot]
    initial, into, out_of, low, high, target = (
        cars[name].to_numpy(float)
        for name in ("initial_kwh", "charge_efficiency", "discharge_efficiency", "min_kwh", "max_kwh", "target_kwh")
    )
    batteries = np.column_stack([initial, np.minimum(low, initial), np.maximum(high, initial), into, out_of])
    hours = horizon.step_hours / calls.shape[1]
    response, ends = _follow(schedule.offset, slot, schedule.power_kw, promised, batteries, calls, hours)
    request = -calls * np.where(calls > 0, *bid.sum(axis=1)[:, :, None])

    by_session = pd.DataFrame(ends, columns=pd.Index(["final_kwh", "lowest_kwh", "highest_kwh", "refused_kwh"]))
    by_session.insert(0, "session_id", cars["session_id"].to_numpy())
    by_session["shortfall_kwh"] = shortfall = np.maximum(target - ends[:, 0], 0)
    start = next(iter(horizon.times))
    times = start + pd.to_timedelta(np.arange(calls.size) * hours, "h")
    steps = pd.DataFrame(
        {"request_kw": request.ravel(), "response_kw": response.ravel()}, times.round("ms").rename("time")
    )
    asked = np.abs(request).sum()
    figures = {
        "signal_followed_percent": 100 * (1 - np.abs(response - request).sum() / asked) if asked else np.nan,
        "unmet_after_signal_kwh": shortfall.sum(),
        "worst_unmet_after_signal_kwh": shortfall.max(initial=0),
    }
    if stopped := np.count_nonzero(ends[:, 3] > TOLERANCE_KWH):
        notes += (
            f"Batteries that reached a bound while following the signal: {stopped:,}. They refused "
            f"{ends[:, 3].sum():,.2f} kWh; a higher aggregator.reserve.deployment keeps more headroom.",
        )
    text = (
        "The change from the planned power that the signal asks of the bid, and what the cars give, as 1-minute means."
    )
    shown = steps.resample(f"{max(_SHOWN_SECONDS, round(3600 * hours))}s", origin=start).mean().reset_index()
    tables = {"regulation": shown, "regulation_by_session": by_session}
    section = [] if "regulation" in result.tables else [Section("Regulation", text, "regulation", "lines")]
    return result.extended(tables=tables, metrics=figures, notes=(*signal.notes, *notes), sections=section)


def _on_slots(signal: RegulationSignal, horizon: Horizon) -> tuple[Floats, tuple[str, ...]]:
    """[slot, step], matched by the time of day. The recording repeats after its last day."""
    seconds = 60 * horizon.step_minutes
    count = max(round(seconds / signal.step_seconds), 1)
    clock = to_clock(horizon.edges[:-1], horizon.timezone)
    since_midnight = (clock - clock[0].astype("M8[D]")) / np.timedelta64(1, "s")
    moments = since_midnight[:, None] + (np.arange(count) + 0.5) * seconds / count - signal.start_seconds
    period = _DAY_SECONDS * np.ceil(len(signal.signal) * signal.step_seconds / _DAY_SECONDS - 1e-9)
    index = (moments % period // signal.step_seconds).astype(np.int64)
    missing = np.mean(index >= len(signal.signal))
    notes = (f"The signal does not cover {missing:.0%} of the horizon, and is zero there.",) if missing else ()
    return np.append(signal.signal, 0.0)[np.minimum(index, len(signal.signal))], notes


@njit(cache=True)
def _follow(
    offset: Ints, slot: Ints, power_kw: Floats, promised_kw: Floats, batteries: Floats, calls: Floats, hours: float
) -> tuple[Floats, Floats]:
    """The fleet's change in power by [slot, step], and by car its final, lowest, highest and refused energy."""
    response, ends = np.zeros(calls.shape), np.zeros((len(batteries), 4))
    for i in range(len(batteries)):
        energy, low, high, into, out_of = batteries[i]
        lowest, highest, refused = energy, energy, 0.0
        for k in range(offset[i], offset[i + 1]):
            for step, call in enumerate(calls[slot[k]]):
                wanted = power_kw[k] - call * promised_kw[0 if call > 0 else 1, k]
                power = min(max(wanted, (low - energy) * out_of / hours), (high - energy) / into / hours)
                energy += hours * (power * into if power > 0 else power / out_of)
                lowest, highest, refused = min(lowest, energy), max(highest, energy), refused + abs(wanted - power)
                response[slot[k], step] += power - power_kw[k]
        ends[i, 0], ends[i, 1], ends[i, 2], ends[i, 3] = energy, lowest, highest, refused * hours
    return response, ends
