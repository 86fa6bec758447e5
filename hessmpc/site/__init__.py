"""A live plant: the power management unit and its client."""
