import pytest
from pages import skip_reports

import gridchorus as gc


@pytest.fixture(autouse=True)
def no_reports(monkeypatch):
    skip_reports(monkeypatch)


@pytest.fixture(scope="session")
def day():
    """30 cars on a tenth of the default feeder, in hourly slots. The lowest voltage binds."""
    return gc.Settings().replace({"horizon.step_minutes": 60, "network.vmin": 0.978}, forecast="perfect", scale=0.1)
