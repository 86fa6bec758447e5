"""Forecasts of PV and load."""

from plant.forecasting.outlooks import LiveForecasts, foresight

__all__ = ["LiveForecasts", "foresight"]
