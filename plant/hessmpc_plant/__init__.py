"""The physical world: parameters, devices, data, forecasts, the simulator and its KPIs."""
