"""Refuses a study that would not fit in memory, before any of it is built."""

from pathlib import Path

import psutil

from ...coordination.model.algorithms import Central
from ...errors import InputError
from ...scenario.horizon import Horizon
from ..config.settings import Settings

_PROGRAM_BYTES = 1e9
# About twice what runtime=local was measured to take, since Ray's actors hold copies.
_BYTES_PER_CAR_SLOT = 80
_CENTRAL_BYTES_PER_CAR_SLOT = 3000
_BYTES_PER_NODE_SLOT = 1000
_BYTES_PER_SLOT = 20_000


def machine_gb() -> float:
    """The machine's memory, or its container's if that is less."""
    limits = [psutil.virtual_memory().total]
    for file in map(Path, ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")):
        if file.is_file() and (text := file.read_text().strip()).isdigit():
            limits.append(int(text))
    return min(limits) / 1e9


def check_memory(settings: Settings, horizon: Horizon, cars: int = 0, nodes: int = 0) -> None:
    """`cars` is the number of sessions a day."""
    per_car = _CENTRAL_BYTES_PER_CAR_SLOT if isinstance(settings.coordination, Central) else _BYTES_PER_CAR_SLOT
    needed_gb = (
        _PROGRAM_BYTES + horizon.slots * (cars * per_car + nodes * _BYTES_PER_NODE_SLOT + _BYTES_PER_SLOT)
    ) / 1e9
    limit_gb = settings.max_memory_gb or machine_gb()
    if needed_gb > limit_gb:
        whose = "max_memory_gb allows" if settings.max_memory_gb else "this machine has"
        central = " coordination=single_loop needs far less." * (per_car == _CENTRAL_BYTES_PER_CAR_SLOT)
        raise InputError(
            f"{f'{cars:,} EVs over ' if cars else ''}{horizon.slots:,} slots would need about {needed_gb:,.1f} GB of "
            f"memory, and {whose} {limit_gb:,.1f} GB.{central} Lower fleet.size, scale or horizon.hours, or raise "
            "horizon.step_minutes. To try all the same, raise max_memory_gb."
        )
