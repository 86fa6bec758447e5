"""Meters, inverters and batteries behind one protocol: SunSpec, register maps and MQTT."""
