import json
from contextlib import suppress

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from hessmpc_plant.errors import InputError
from tests.hessmpc.data.readers import test_national_formats as national
from tests.hessmpc.data.readers.reading import read_text
from tests.hessmpc.data.readers.test_conventions import INDEXED, quarters, saved_by_pandas
from tests.hessmpc.data.readers.test_formats import DOCUMENTS, PVGIS, epw
from tests.hessmpc.data.readers.test_text_and_layout import LAYOUTS
from tests.hessmpc.data.readers.test_time import rows, written
from tests.hessmpc.data.readers.test_values import LONG, hourly

SAMPLES = [
    *LAYOUTS.values(),
    *map(json.dumps, DOCUMENTS.values()),
    PVGIS,
    LONG,
    *map(saved_by_pandas, INDEXED.values()),
    national.METER,
    national.feed(national.USED, *national.OTHERS),
    national.day_of_prices("OMIE;27/10/2024", national.numbers(25)),
    f"Date,{','.join(national.hours('H2DST', 2))}\n2024-10-27{',5' * 25}",
    quarters("2024-10-27 05:00", "02:00,01:15"),
    epw([1, 2, 3]),
    hourly("kWh", [1000, 1002, 0, 1004, 1, 3]),
    rows("Datum;von;bis", written("{t:%d.%m.%Y;%H:%M};{end:%H:%M}")),
    rows("Date;Hour", written("{t:%m/%d/%y};{t.hour}")),
    rows("Year;DOY;Time", written("{t:%Y;%j;%H%M}")),
]
PIECES = [*'\n,;.:-"09e[]{} ', "", "99999999999", "1e999", "NaN", "24:00", "²", "٣", "null"]
EDITS = st.tuples(st.integers(0, 10_000), st.integers(0, 12), st.sampled_from(PIECES))


@settings(max_examples=300)
@given(
    text=st.sampled_from(SAMPLES),
    edits=st.lists(EDITS, min_size=1, max_size=3),
    options=st.sampled_from([{}, {"unit": "kWh"}, {"stamp": "end"}, {"time_column": "2"}]),
    quantity=st.sampled_from(["load", "load", "pv", "ghi"]),
)
def test_a_damaged_file_gives_a_sound_series_or_a_message(
    tmp_path_factory, text, edits, options, quantity
):
    for place, length, piece in edits:
        place %= len(text) + 1
        text = text[:place] + piece + text[place + length :]
    with suppress(InputError):
        folder = tmp_path_factory.getbasetemp()
        table = read_text(folder, text, quantity, timezone="Europe/Vienna", **options).table
        starts_s = (table.index - table.index[0]).total_seconds().to_numpy()
        assert np.isfinite(table.to_numpy()).all()
        assert (table["duration_s"] > 0).all()
        assert np.all(np.diff(starts_s) >= table["duration_s"].to_numpy()[:-1] - 0.002)
