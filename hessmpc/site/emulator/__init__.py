"""`hessmpc emulate`: a simulated plant as SunSpec devices on loopback."""
