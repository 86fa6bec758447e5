"""The physical world: parameters, devices, data, forecasts, the simulator and its KPIs.

The simulator knows a controller by `control(observation) -> setpoint`; see `control.py`.

This package, the optimizer and the service each lie inside a folder with a shorter name, so that a
user's script called `plant.py` cannot hide them.
"""
