"""The closed loop on recorded data, and the figures by which a run is judged."""
