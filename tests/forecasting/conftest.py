import pytest
from forecasting_cases import day, world

from gridchorus.forecasting.forecast import prepare_forecaster
from gridchorus.forecasting.settings import ForecastSettings


@pytest.fixture(scope="session")
def forecaster():
    """The default model, trained on 100 days."""
    return prepare_forecaster(*world(160), day(), ForecastSettings(confidence=0.95, cache=False))
