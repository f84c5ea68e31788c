import io
import os
import runpy
import sys
from contextlib import redirect_stdout
from pathlib import Path
from unittest.mock import patch

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real data."""
    folder = os.environ.get("GRIDCHORUS_DATA")
    if not folder:
        pytest.skip("GRIDCHORUS_DATA does not name the folder of real data")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def check_run():
    """Asserts that a run folder passes a checker that shares no code with this project."""
    script = os.environ.get("GRIDCHORUS_CHECKER")
    if not script:
        pytest.skip("GRIDCHORUS_CHECKER does not name an independent checker of run folders")

    def check(folder):
        # In this process, since importing pandapower again would take longer than the check.
        said = io.StringIO()
        with patch.object(sys, "argv", [script, str(folder)]), redirect_stdout(said), pytest.raises(SystemExit) as end:
            runpy.run_path(script, run_name="__main__")
        assert not end.value.code, said.getvalue()
        return said.getvalue()

    return check


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """Keeps trained forecasters out of the user's cache, and the user's out of the tests."""
    with pytest.MonkeyPatch.context() as changes:
        changes.setenv("GRIDCHORUS_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield
