"""The folders import each other in one order, and the light entry points stay light."""

import ast
import subprocess
import sys
import tomllib
from itertools import chain
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import gridchorus

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "scenario": set(),
    "network": set(),
    "forecasting": {"scenario"},
    "agents": {"scenario", "network"},
    "coordination": {"scenario", "network", "forecasting", "agents"},
    "results": {"scenario", "network", "forecasting", "agents", "coordination"},
    "operation": {"scenario", "network", "forecasting", "agents", "coordination", "results"},
    "conf": {"scenario", "network", "forecasting", "agents", "coordination", "results", "operation"},
    "app": {"scenario", "network", "forecasting", "agents", "coordination", "results", "operation", "conf"},
}


def imports(folder):
    """Each import as its file, the number of its leading dots and its first name."""
    for file in sorted((ROOT / folder).glob("*.py")):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [node.module] if getattr(node, "module", None) else [alias.name for alias in node.names]
                yield from ((file.name, getattr(node, "level", 0), name.split(".")[0]) for name in names)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_folder_imports_only_those_before_it(folder):
    allowed = MAY_IMPORT[folder] | {"arrays", "errors"}
    assert [(file, name) for file, dots, name in imports(folder) if dots == 2 and name not in allowed] == []
    assert [file for file, _, _ in imports(folder) if file == "__init__.py"] == []


@pytest.mark.parametrize("folder", [folder for folder in MAY_IMPORT if folder != "app"])
def test_only_the_app_knows_hydra_and_only_coordination_knows_ray(folder):
    barred = {"hydra", "omegaconf"} | ({"ray"} if folder != "coordination" else set())
    assert [(file, name) for file, dots, name in imports(folder) if not dots and name in barred] == []


def test_every_folder_is_packaged():
    packages = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = {file.parent.name for file in ROOT.glob("*/__init__.py")}
    assert folders == set(MAY_IMPORT) == {name.removeprefix("gridchorus.") for name in packages} - {"gridchorus"}


@pytest.mark.parametrize(
    "code",
    [
        "import gridchorus",
        "from gridchorus.app.cli.main import main; main(['--help']); main(['run', '--help']); main(['run', '--cfg'])",
    ],
)
def test_nothing_heavy_is_loaded_until_it_is_needed(code, tmp_path):
    check = "import sys; print('heavy:', [m for m in ('ray', 'torch', 'cvxpy', 'pandapower') if m in sys.modules])"
    done = subprocess.run([sys.executable, "-c", f"{code}; {check}"], capture_output=True, text=True, cwd=tmp_path)
    assert done.stdout.endswith("heavy: []\n"), done.stdout[-200:] + done.stderr


def test_every_public_name_exists_and_is_known_to_type_checkers():
    tree = ast.parse((ROOT / "__init__.py").read_text(encoding="utf-8"))
    typed = {name.name for node in ast.walk(tree) if getattr(node, "level", 0) for name in node.names}
    assert typed == set(gridchorus.__all__)
    assert all(callable(getattr(gridchorus, name)) for name in gridchorus.__all__)


def test_the_tested_versions_lie_within_the_declared_ranges():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pins = {canonicalize_name(name): version for name, _, version in (line.partition("==") for line in lines)}
    wanted = map(Requirement, chain(project["dependencies"], *project["optional-dependencies"].values()))
    for need in (need for need in wanted if need.name != "gridchorus"):
        assert pins[canonicalize_name(need.name)] in need.specifier, need
