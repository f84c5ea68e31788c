"""`gridchorus operate`: commits to a day, plays it against what really happens, and settles it."""

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table

from ...operation.control.policies import POLICIES
from ...results.report.terminal import show
from ..api.operation import run_operation
from ..config.settings import Settings
from ..study.runtimes import Runtimes
from .output import OK
from .progress import TerminalMonitor

_COLUMNS = {
    "energy_cost": ("Energy\ncost", "{:,.2f}"),
    "total_cost": ("Total\ncost", "{:,.2f}"),
    "peak_kw": ("Peak\n(kW)", "{:,.0f}"),
    "unmet_kwh": ("Unmet\n(kWh)", "{:,.1f}"),
    "share_outside_limits": ("Outside\nlimits", "{:.2%}"),
    "improvement_share": ("Of best\ngain", "{:.1%}"),
}
"""The title and the format of each figure by which policies are compared."""


def run(settings: Settings, runtimes: Runtimes) -> int:
    """Operate the days and print their summary. They have happened whatever the limits did, so the status is 0."""
    result = run_operation(settings, runtimes.get(settings.runtime), TerminalMonitor())
    if "policies" in result.tables:
        Console().print(_policy_table(result.tables["policies"]))
    show(result, settings.out)
    return OK


def _policy_table(policies: pd.DataFrame) -> Table:
    table = Table("Policy", box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for title, _ in _COLUMNS.values():
        table.add_column(title, justify="right", overflow="fold")
    for row in policies.to_dict("records"):
        cells = []
        for name, (_, template) in _COLUMNS.items():
            cells.append("n/a" if pd.isna(row[name]) else template.format(row[name]))
        table.add_row(POLICIES[row["policy"]].label, *cells)
    return table
