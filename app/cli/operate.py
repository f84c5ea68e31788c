"""`gridchorus operate`: commit to a day, play it against what really happens, and settle it."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from rich.table import Table

from ...coordination.runtime.base import Runtime
from ...errors import InputError
from ...operation.control.policies import POLICIES
from ...operation.dispatch.rules import Dispatcher
from ...operation.simulation.experiment import compare
from ...operation.simulation.reporting import settled
from ...results.report.terminal import show
from ...results.result import Result
from ...results.store.folder import claim
from ..api.planning import Base, settings_of
from ..config.settings import Settings
from ..study.planning import checked
from ..study.runtimes import open_runtime
from ..study.simulation import build_experiment
from .progress import activity, training_bar

_COLUMNS = {
    "energy_cost": ("Energy\ncost", "{:,.2f}"),
    "total_cost": ("Total\ncost", "{:,.2f}"),
    "peak_kw": ("Peak\n(kW)", "{:,.0f}"),
    "unmet_kwh": ("Unmet\n(kWh)", "{:,.1f}"),
    "share_outside_limits": ("Outside\nlimits", "{:.2%}"),
    "improvement_share": ("Of best\ngain", "{:.1%}"),
}


def operate(settings: Base = None, /, *, dispatcher: Dispatcher | None = None, **changes: Any) -> Result:
    """Operate one day or many. Takes settings as `plan` does: `operate({"operation.days": 2}, network="case33bw")`.

    `dispatcher` stands in for `operation.dispatcher`. The settlement is in `result.documents["settlement"]`, and as
    tables in `result.tables`. Files are written only if `out` is given.
    """
    if isinstance(settings, Mapping):
        settings, changes = None, {**settings, **changes}
    own = changes.pop("runtime") if isinstance(changes.get("runtime"), Runtime) else None
    settings = settings_of(settings, **changes)
    if settings.warm_start is not None or settings.resume or not settings.links.perfect or settings.links.silent:
        raise InputError("warm_start, resume and links.* belong to a single plan, not to the operation of a day.")
    with nullcontext() if settings.out is None else claim(settings.out, settings.overwrite) as folder:
        with nullcontext(own) if own else open_runtime(settings.runtime) as runtime:
            result = _operate(settings, runtime, dispatcher)
        if folder is not None:
            with activity("Writing the run folder"):
                result.save(folder)
    return result


def run(settings: Settings, config_yaml: str) -> int:
    """The day has happened whatever the limits did, so the status is 0 unless the input is bad."""
    result = operate(settings)
    if "policies" in result.tables:
        Console().print(_policy_table(result.tables["policies"]))
    show(result, settings.out)
    return 0


def _operate(settings: Settings, runtime: Runtime, dispatcher: Dispatcher | None) -> Result:
    with training_bar() as trained:
        study, trial = build_experiment(settings, trained)
    operation, scenario, runs = settings.operation, trial.truth.scenario, {}
    for policy in POLICIES if operation.compare else [operation.policy]:
        with _bar(POLICIES[policy].label, scenario.horizon.times) as advance:
            own = dispatcher if policy == operation.policy else None
            runs[policy] = trial.run(replace(operation, policy=policy), runtime, own, advance)
    with activity("Checking the day in AC"):
        chosen = runs[operation.policy]
        result = checked(replace(study, scenario=scenario), chosen.solution)
        return settled(result, chosen, operation, compare(runs) if operation.compare else None)


@contextmanager
def _bar(label: str, times: pd.DatetimeIndex) -> Iterator[Callable[[int, Any], None] | None]:
    console = Console(stderr=True)
    if not console.is_terminal or console.is_dumb_terminal:
        yield None
        return
    columns = TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    with Progress(*columns, console=console, transient=True, refresh_per_second=5, redirect_stdout=False) as live:
        task = live.add_task(label, total=len(times))
        yield lambda slot, _: live.update(task, completed=slot + 1, description=f"{label}, {times[slot]:%d %b %H:%M}")


def _policy_table(policies: pd.DataFrame) -> Table:
    table = Table("Policy", box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for title, _ in _COLUMNS.values():
        table.add_column(title, justify="right", overflow="fold")
    for row in policies.to_dict("records"):
        cells = ("n/a" if pd.isna(row[name]) else form.format(row[name]) for name, (_, form) in _COLUMNS.items())
        table.add_row(POLICIES[row["policy"]].label, *cells)
    return table
