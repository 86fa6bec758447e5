"""Write a small file, read it, and give its rows as plain numbers."""

import pandas as pd
import pytest

from hessmpc.data.reading import read


def read_text(folder, content, quantity="load", **options):
    path = folder / "data.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read(path, quantity, **options)


def assert_rows(reading, first_utc, step_s, values):
    """The reading is `values` at regular steps from `first_utc`; None marks a row left out."""
    kept = [(index, value) for index, value in enumerate(values) if value is not None]
    first = pd.Timestamp(first_utc, tz="UTC")
    starts = [first + pd.Timedelta(seconds=index * step_s) for index, _ in kept]
    assert list(reading.table.index) == starts
    assert list(reading.table["duration_s"]) == [step_s] * len(kept)
    assert list(reading.table["value"]) == pytest.approx([value for _, value in kept])


def says(reading, text):
    return any(text in note for note in reading.notes)
