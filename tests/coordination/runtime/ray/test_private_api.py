"""Ray's private parts stay in one module, and the child processes that use it stay light."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from gridchorus.coordination.runtime.ray import children, private_api


def test_only_one_module_uses_private_parts_of_ray():
    private = re.compile(r"\bray\._[a-z]|__ray_|\b_node_ip_address|\b_system_config")
    sources = Path(private_api.__file__).parent.glob("*.py")
    assert [source.name for source in sources if private.search(source.read_text())] == ["private_api.py"]


@pytest.mark.parametrize("module", ["head_process", "probe"])
def test_a_child_process_imports_nothing_heavy_before_it_runs(module):
    code = f"import sys, {private_api.__package__}.{module}; print({{'numpy', 'pandas', 'ray'}} & set(sys.modules))"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout == "set()\n", done.stderr


def test_a_child_process_runs_the_copy_of_the_package_that_is_on_the_launchers_path(tmp_path, monkeypatch):
    folder = tmp_path
    for name in children.__package__.split("."):
        folder /= name
        folder.mkdir()
        (folder / "__init__.py").touch()
    (folder / "echo.py").write_text("import sys\nprint(__name__, *sys.argv[1:])\n")
    monkeypatch.syspath_prepend(tmp_path)
    with children._start_child("echo", "one", "two") as child:
        assert child.stdout.read() == "__main__ one two\n"
