"""The package is whole, and its light entry points stay light. import-linter holds the order of imports."""

import ast
import re
import subprocess
import sys
import tomllib
from collections import Counter
from itertools import chain
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import gridchorus

ROOT = Path(__file__).parents[1]


def packages():
    """Every folder of the source that is a package, as a path from the root."""
    tops = [file.parent for file in ROOT.glob("*/__init__.py")]
    return [file.parent.relative_to(ROOT) for top in tops for file in top.rglob("__init__.py")]


def test_every_folder_is_packaged():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert set(listed) == {"gridchorus", *(".".join(("gridchorus", *folder.parts)) for folder in packages())}
    sources = {file.parent for top in packages() for file in (ROOT / top).rglob("*.py")}
    assert sources == {ROOT / folder for folder in packages()}


def test_no_two_classes_have_the_same_name():
    files = [file for folder in packages() for file in (ROOT / folder).glob("*.py")]
    trees = [ast.parse(file.read_text(encoding="utf-8")) for file in files]
    names = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert len(names) > 100 and [name for name, count in names.items() if count > 1] == []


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


@pytest.mark.parametrize("namespace", [gridchorus, gridchorus.extend])
def test_every_public_name_exists_and_has_a_docstring_of_its_own(namespace):
    assert len(namespace.__all__) > 20
    for name in namespace.__all__:
        thing = getattr(namespace, name)
        # A dataclass without a docstring is given its signature as one.
        assert callable(thing) and thing.__doc__ and not thing.__doc__.startswith(f"{name}("), name


def test_the_yaml_files_name_public_classes():
    targets = [name for file in ROOT.glob("conf/*/*.yaml") for name in re.findall(r"_target_: (\S+)", file.read_text())]
    assert targets and set(targets) <= {f"gridchorus.{name}" for name in gridchorus.__all__}


def test_the_tested_versions_lie_within_the_declared_ranges():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pins = {canonicalize_name(name): version for name, _, version in (line.partition("==") for line in lines)}
    wanted = map(Requirement, chain(project["dependencies"], *project["optional-dependencies"].values()))
    for need in (need for need in wanted if need.name != "gridchorus"):
        assert pins[canonicalize_name(need.name)] in need.specifier, need
