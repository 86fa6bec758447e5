"""Forecasts of PV and load."""

from hessmpc_plant.forecasting.outlooks import LiveForecasts, foresight

__all__ = ["LiveForecasts", "foresight"]
