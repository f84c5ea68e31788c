"""docs/forecasting.md's examples work, and it names what the command writes."""

import json
from pathlib import Path

import pandas as pd
from pages import blocks, shell_in_process, skip_reports, text_of

PAGE = "forecasting.md"


def test_the_examples_run_and_write_what_the_page_lists(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    skip_reports(monkeypatch)
    for block in blocks(PAGE, "bash"):
        shell_in_process(block)
    for block in blocks(PAGE, "python"):
        exec(block, {})
    folder = Path("models/quick")
    scores = json.loads((folder / "scores.json").read_text())
    columns = ", ".join(pd.read_parquet(folder / "forecasts.parquet").columns)
    for name in (*(file.name for file in folder.glob("[!.]*")), *scores["ann"], columns):
        assert f"`{name}`" in text_of(PAGE)
