"""The page on studies runs and lists the suite, and the convergence notebook uses public names only."""

import ast
import json
import re

import nbformat
import pytest
from pages import ROOT, blocks, shell_in_process, skip_reports, text_of

import gridchorus as gc
from gridchorus import extend


def test_the_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    skip_reports(monkeypatch)
    names = {}
    exec("".join(blocks("studies.md", "python")), names)
    table = names["race"].table
    assert table.status.tolist() == ["optimal"] * 4 and table.true_gap.between(-1e-5, 1e-4).all()
    shell_in_process("".join(blocks("studies.md", "bash")))
    assert gc.load_run("runs/voltage").metrics["lowest_voltage_pu"] == pytest.approx(0.982, abs=1e-4)


def test_the_table_has_each_day_of_the_suite_with_its_objective():
    listed = re.findall(r"^\| `(suite1_\w+)` \|.*\| (-?[\d.]+) \|[^|]*\|$", text_of("studies.md"), re.MULTILINE)
    stored = json.loads((ROOT / "tests" / "fixtures" / "suite1.json").read_text())
    assert [name for name, _ in listed] == gc.suite()
    for name, objective in listed:
        assert float(objective) == pytest.approx(stored[name]["objective"], rel=1e-2 if "negative" in name else 2e-4)


def private_names(source):
    """The modules and names that code takes from gridchorus which are not public, and all that start with `_`."""
    public = {"gc": {*gc.__all__, "extend"}, "extend": set(extend.__all__)}
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (each.name for each in node.names if each.name.startswith("gridchorus."))
        elif isinstance(node, ast.ImportFrom) and node.module.startswith("gridchorus"):
            allowed = {"gridchorus": public["gc"], "gridchorus.extend": public["extend"]}.get(node.module, ())
            yield from (each.name for each in node.names if each.name not in allowed)
        elif isinstance(node, ast.Attribute):
            owner = getattr(node.value, "id", None)
            if node.attr.startswith("_") or (owner in public and node.attr not in public[owner]):
                yield node.attr


def test_the_notebooks_variant_touches_no_private_name():
    notebook = nbformat.read(ROOT / "notebooks" / "convergence.ipynb", as_version=4)
    source = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code")
    assert "(extend.PenaltyRule)" in source and "gc.suite()" in source
    assert list(private_names(source)) == []
    prying = "from gridchorus.coordination.admm.loop import Loop\nloop._stopping\ngc.agents"
    assert sorted(private_names(prying)) == ["Loop", "_stopping", "agents"]
