"""docs/operating.md says what the code does, and its examples work."""

import json
import re
from dataclasses import asdict

import pytest
from pages import blocks, shell_in_process, skip_reports, text_of

from gridchorus.operation.control.policies import POLICIES
from gridchorus.operation.settings import DISPATCHERS, OperationSettings

PAGE = "operating.md"


def rows(header):
    table = text_of(PAGE).split(f"\n| {header} |")[1].split("\n\n")[0]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines()[2:]]


def names(header):
    return {name for row in rows(header) for name in re.findall(r"`(\w+)`", row[0])}


def test_the_tables_have_every_policy_dispatcher_and_key_with_its_default():
    assert (names("`operation.policy`"), names("`operation.dispatcher`")) == (set(POLICIES), set(DISPATCHERS))
    defaults = asdict(OperationSettings())
    defaults |= {f"regulation.{key}": value for key, value in defaults.pop("regulation").items()}
    for keys, values, _ in rows("Key"):
        keys = re.findall(r"`([\w.]+)`", keys.replace("`.", "`regulation."))
        stated = [value for key in keys if (value := defaults.pop(key)) is not None]
        if stated:
            assert values.replace("`", "") == ", ".join(str(value).lower().removesuffix(".0") for value in stated)
    assert not defaults


def test_the_command_writes_the_tables_and_figures_that_the_page_names(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    skip_reports(monkeypatch)
    (command,) = blocks(PAGE, "bash")
    shell_in_process(command)
    folder = tmp_path / "runs/operated"
    assert names("Figure") <= set(json.loads((folder / "settlement.json").read_text())["totals"])
    absent = names("Table in `result.tables`, and `NAME.parquet`") - {path.stem for path in folder.glob("*.parquet")}
    assert absent == {"regulation_by_aggregator", "regulation_by_hour", "policies"}


def test_the_python_blocks():
    scope = {}
    for block in blocks(PAGE, "python"):
        exec(block, scope)
    assert scope["result"].documents["settlement"]["totals"]["delivered_share"] > 0.99
    assert scope["ranked"].capacity_mw == pytest.approx(77.4, abs=0.05)
    # The taxi needs two hours at full power, and is to be ready in two.
    assert scope["commands"].to_series()["taxi"] == pytest.approx(11)
