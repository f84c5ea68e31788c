"""The neural network that forecasts uncontrollable load."""
