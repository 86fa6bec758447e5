"""Controllers: each turns an observation into a setpoint."""
