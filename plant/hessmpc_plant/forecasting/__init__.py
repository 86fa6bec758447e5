"""Forecasts of PV and load.

`persistence`, `adaptive` and `ensemble` are handed the history and never the series, so they cannot
see ahead. Where the history says nothing, all three assume the following.

- On a live plant, a gap of more than a minute in the readings stays unknown, and other days stand
  in for it. A lone reading of 0, or one above three times both its neighbours plus a quarter of the
  PV rating, is forgotten as soon as the next reading shows it up.
- For a time of day that has never been seen, the load is taken to stay as it is. The present sun is
  taken to fade within three hours, since that time may be night.
- PV and load on the meter's side of the inverter are forecast together with those on the bus, and
  then shared out in the proportions of the last day.
"""
