"""From a feed's bytes to a series that can be trusted."""

import math
import re
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from hessmpc.data.feeds import FeedReader, worded
from hessmpc.data.readers import parquet
from hessmpc.data.readers.files import tables_in
from hessmpc.data.readers.options import ReadOptions
from hessmpc.data.readers.workbook import SIGNATURES
from hessmpc.data.sources import Sources
from hessmpc.site.devices.scheduled_names import input_range
from hessmpc_optimization.messages.admission import MAX_PV_PER_RATED
from hessmpc_optimization.messages.parsing import decode
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.errors import InputError
from hessmpc_plant.inputs import Input
from hessmpc_plant.series import Series
from hessmpc_plant.tariff.definition import Tariff
from hessmpc_plant.validation import validate

MAX_VALUE = 1e6
FOREVER_S = 1e11
"""The end of a bare number's series."""
_LONGEST_NUMBER = 40
_FLAGS = {"true": "1", "on": "1", "false": "0", "off": "0"}


class Version(NamedTuple):
    """One version of a feed, with what it shows of the way in which its writer writes."""

    series: Series
    opening: bytes = b""
    ends_line: bool = False

    @property
    def is_number(self) -> bool:
        return bool(self.series.end_s[-1] == FOREVER_S)


class Contents:
    """Reads the series `key`. `name` stands for its source in errors."""

    def __init__(
        self,
        key: str,
        name: str,
        options: ReadOptions,
        plant: Plant,
        row: Input | None,
        rates: Tariff | None,
    ) -> None:
        self._key, self._name, self._options = key, name, options
        self._plant, self._row, self._rates = plant, row, rates

    def read(self, raw: bytes, last: Version | None, settled: bool) -> Version | None:
        """None to wait. Unless they have `settled`, the bytes may still be being written.

        Text that was cut still reads, with 312.5 as 3. So a last line with no line break is refused
        from a writer that ended its last version with one, and else waits until it has settled.
        """
        opening = raw[: _LONGEST_NUMBER + 1]
        ends_line = raw.rstrip(b"\0 \t\x1a").endswith((b"\n", b"\r"))
        cut = InputError(f"{self._name} ends in mid-line; end its last line with a line break")
        if number := self._number(raw):
            if last and not ends_line and not last.is_number and last.opening.startswith(raw):
                raise cut
            if last and not ends_line and last.is_number and not settled:
                return None
            return Version(self.checked(number), opening, ends_line)
        if ends_line or not _is_lines_of_text(raw):
            return Version(self._table(raw), opening, ends_line)
        if last and last.ends_line and not last.is_number:
            raise cut
        if settled and not _lacks_decimals(raw):
            return Version(self._table(raw), opening)
        try:
            return Version(self._table(raw[: raw.rindex(b"\n") + 1]), opening)
        except InputError:
            if settled:
                raise
            return None

    def checked(self, series: Series) -> Series:
        values, name = series.values, self._name
        is_pv = self._key == "forecast_pv"
        most = MAX_PV_PER_RATED * self._plant.pv.rated_kw if is_pv else MAX_VALUE
        if not abs(values).max() <= most:
            raise InputError(f"{name} has values beyond {most:g}; check its unit")
        low, high = input_range(self._row) if self._row else (-math.inf, math.inf)
        if values.min() < low or values.max() > high:
            raise InputError(f"{name} has values outside {low:g} to {high:g}; check its unit")
        if self._rates and (doubt := self._rates.doubt_about_unit(float(np.median(values)))):
            raise InputError(f"{name}: {doubt}")
        return series

    def _number(self, raw: bytes) -> Series | None:
        if len(raw) > _LONGEST_NUMBER or self._options.unit or self._key.startswith("forecast"):
            return None
        with suppress(ValueError, InputError):
            text = decode(raw).strip().lower()
            if self._row and self._row.values == "flag":
                text = _FLAGS.get(text, text)
            if math.isfinite(value := float(text) * self._options.scale):
                return Series(np.zeros(1), np.full(1, FOREVER_S), np.full(1, value))
        return None

    def _table(self, raw: bytes) -> Series:
        fields = set(ReadOptions.model_fields)
        options = self._options.model_dump(include=fields, exclude_unset=True)
        keys: dict[str, Any] = {"file": self._name, **options}
        for part in reversed(self._key.split(".")):
            keys = {part: keys}
        reader = FeedReader(validate(Sources, keys), self._plant)
        try:  # The reader gets the very bytes that were checked, as the file may change meanwhile.
            reader.opened[self._name] = tables_in(raw)
        except InputError as error:
            raise InputError(f"{self._name}: {worded(str(error), self._key)}") from None
        return self.checked(reader.feeds()[self._key].series)


def _is_lines_of_text(raw: bytes) -> bool:
    """JSON, XML and the binary formats are not, and their readers notice a cut by themselves."""
    first = raw[:1000].lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")[:1]
    binary = raw.startswith(SIGNATURES) or raw.startswith(parquet.SIGNATURE)
    return b"\n" in raw and first not in (b"{", b"[", b"<") and not binary


def _lacks_decimals(raw: bytes) -> bool:
    """Whether ten lines in a row end in as many decimals, and the last line then in fewer."""
    lines = raw[-5000:].splitlines()[-11:]
    found = (re.search(rb"\.(\d*)$", line) for line in lines)
    *others, last = (len(decimals[1]) if decimals else 0 for decimals in found)
    # A writer that drops trailing zeros would never have written one.
    padded = any(line.endswith(b"0") for line in lines[:-1])
    return len(others) == 10 and len(set(others)) == 1 and padded and last < others[0]
