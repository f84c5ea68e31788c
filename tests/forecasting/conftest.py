"""The model that the forecasting tests share."""

import pytest
from forecasting_cases import day, synthetic_inputs

from gridchorus.forecasting.forecast import prepare_forecaster
from gridchorus.forecasting.settings import ForecastSettings


@pytest.fixture(scope="session")
def forecaster():
    """The default model, trained on 100 days."""
    return prepare_forecaster(*synthetic_inputs(160), day(), ForecastSettings(confidence=0.95, cache=False))
