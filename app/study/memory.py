"""Refuses a study that would not fit in memory, before any of it is built."""

from pathlib import Path

import psutil

from ...coordination.admm.algorithms import SingleLoop
from ...errors import SettingError
from ...scenario.horizon import Horizon
from ..config.settings import Settings

_PROGRAM_BYTES = 1e9
_BYTES_PER_NODE_SLOT = 1000
_BYTES_PER_SLOT = 20_000
_CONTAINER_LIMITS = (Path("/sys/fs/cgroup/memory.max"), Path("/sys/fs/cgroup/memory/memory.limit_in_bytes"))


def machine_gb() -> float:
    """Return the machine's memory, or its container's if that is less."""
    limits = [psutil.virtual_memory().total]
    for file in _CONTAINER_LIMITS:
        text = file.read_text().strip() if file.is_file() else ""
        if text.isdigit():
            limits.append(int(text))
    return min(limits) / 1e9


def check_memory(settings: Settings, horizon: Horizon, cars: int = 0, nodes: int = 0) -> None:
    """Refuse a study whose estimated memory is above the limit. `cars` is the number of sessions a day."""
    bytes_per_car = settings.coordination.bytes_per_car_and_slot
    bytes_per_slot = cars * bytes_per_car + nodes * _BYTES_PER_NODE_SLOT + _BYTES_PER_SLOT
    needed_gb = (_PROGRAM_BYTES + horizon.slots * bytes_per_slot) / 1e9
    limit_gb = settings.max_memory_gb or machine_gb()
    if needed_gb <= limit_gb:
        return
    size = f"{cars:,} EVs over {horizon.slots:,} slots" if cars else f"{horizon.slots:,} slots"
    whose = "max_memory_gb allows" if settings.max_memory_gb else "this machine has"
    advice = " coordination=single_loop needs far less." if bytes_per_car > SingleLoop.bytes_per_car_and_slot else ""
    raise SettingError(
        f"{size} would need about {needed_gb:,.1f} GB of memory, and {whose} {limit_gb:,.1f} GB.{advice} Lower "
        "fleet.size, scale or horizon.hours, or raise horizon.step_minutes. To try all the same, raise max_memory_gb."
    )
