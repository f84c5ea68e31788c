import os
import subprocess
import sys
from pathlib import Path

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
        done = subprocess.run([sys.executable, script, str(folder)], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return check


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """Keeps trained forecasters out of the user's cache, and the user's out of the tests."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GRIDCHORUS_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield
