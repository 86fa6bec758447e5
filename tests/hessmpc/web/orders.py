"""Small files with values that are easy to add up, as the page would send them."""

import base64

import pandas as pd


def upload(text, name="mine.csv", **settings):
    return {"name": name, "content": base64.b64encode(text.encode()).decode(), **settings}


def hourly(header, value_at, first="2026-03-02", days=2, zone="UTC"):
    """CSV text. `value_at` gives the cells for each hour's start."""
    times = pd.date_range(first, periods=24 * days, freq="h", tz=zone)
    return f"time,{header}\n" + "".join(f"{time.isoformat()},{value_at(time)}\n" for time in times)


def sun(kw):
    """From 10:00 to 14:00."""
    return lambda time: kw * (10 <= time.hour < 14)
