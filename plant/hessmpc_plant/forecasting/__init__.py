"""Forecasts of PV and load."""
