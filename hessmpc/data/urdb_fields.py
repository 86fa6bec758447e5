"""The fields of a rate of the US Utility Rate Database, checked for their shape."""

import re
from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple

from hessmpc_plant.errors import InputError
from hessmpc_plant.tariff.definition import MAX_RATES
from hessmpc_plant.tariff.entries import MAX_TIERS

_NO_LIMIT = 1e9
# The database's bulk download has other names than its API.
_SPELLINGS = (
    ("strux$", "structure"),
    ("sched$", "schedule"),
    ("keyvals$", "attrs"),
    ("^(flatdemand|demandrate)units$", r"\1unit"),
    ("^ratename$", "name"),
    ("^utilityname$", "utility"),
)
# These say whose rate it is and who may take it, or belong to a field that has its own warning.
_NO_CHARGE = re.compile(
    r"_?id|label|uri|revisions|approved|is_?default|eiaid|super[cs]edes|sector|service\w+"
    r"|description|source\w*|\w*comments|\w*date|latest_?update|peakkw\w+|voltage\w+|phasewiring"
    r"|(min|max)(demand|energy)|(demand|energy)(min|max|hist\w*)|demandunits|\w+toulabels"
    r"|coincident(rate)?(units?|schedule)|(flatdemand|demandrate)unit|flatdemandmonths"
    r"|(energy|demand)week(day|end)schedule|usenetmetering"
)


class Tier(NamedTuple):
    price: float
    """`rate` and `adj` together."""
    sell: float
    max: float | None
    unit: str


def is_urdb(document: Any) -> bool:
    """Whether a document is the database's rather than a tariff in our own keys."""
    if not isinstance(document, Mapping):
        return isinstance(document, list)
    if {"import", "imports"} & set(document):
        return False
    marks = r"items|error|label|utility|\w+(structure|strux|schedule|sched)"
    return any(re.fullmatch(marks, str(key).strip().lower()) for key in document)


def only_rate(document: Any) -> dict[str, Any]:
    if isinstance(document, dict) and "error" in document:
        raise InputError("holds the database's error message, not a rate; download it again")
    rates = document.get("items", document) if isinstance(document, dict) else document
    rates = rates if isinstance(rates, list) else [rates]
    if len(rates) != 1:
        raise InputError(f"holds {len(rates)} rates; download a single one, with getpage=LABEL")
    if not isinstance(rates[0], dict):
        raise InputError("should hold a rate of the US Utility Rate Database, as a JSON object")
    return rates[0]


class Fields:
    """A rate's fields by their names in the API, and the notes that reading them gave."""

    def __init__(self, rate: dict[str, Any]) -> None:
        self.values: dict[str, Any] = {}
        self.notes: list[str] = []
        self._read: set[str] = set()
        for key, value in rate.items():
            name = key.strip().lower()
            for pattern, usual in _SPELLINGS:
                name = re.sub(pattern, usual, name)
            if value is not None and self.values.setdefault(name, value) != value:
                raise InputError(f"{name[:40]} is given twice, in two spellings; remove one")

    def warn(self, text: str) -> None:
        self.notes.append(f"warning: {text}")

    def get(self, name: str) -> Any:
        self._read.add(name)
        return self.values.get(name)

    def is_set(self, name: str) -> bool:
        return _has_content(self.get(name))

    def unknown(self) -> list[str]:
        unread = (name for name in self.values if name not in self._read)
        return [n[:40] for n in unread if not _NO_CHARGE.fullmatch(n) and self.is_set(n)]

    def text(self, name: str) -> str:
        return str(self.get(name) or "").strip()

    def number(self, name: str) -> float:
        return _number(self.get(name), name)

    def monthly(self, name: str) -> list[float]:
        """Twelve numbers, or none."""
        if not self.get(name):
            return []
        values = _listed(self.get(name), 12, name, "values, one for each month")
        flags = name == "lookbackmonths"
        return [
            float(value)
            if flags and isinstance(value, bool)
            else _number(value, f"{name}[{month}]")
            for month, value in enumerate(values)
        ]

    def periods_by_month(self, name: str, count: int) -> list[int]:
        if self.get(name) is None and count == 1:
            return [0] * 12
        periods = _listed(self.get(name), 12, name, "periods, one for each month")
        return [_period(period, count, f"{name}[{month}]") for month, period in enumerate(periods)]

    def schedule(self, name: str, count: int) -> list[list[int]]:
        """The period of each hour in each month."""
        if self.get(name) is None and count == 1:
            return [[0] * 24] * 12
        rows = _listed(self.get(name), 12, name, "rows, one for each month")
        return [
            [
                _period(period, count, f"{name}[{month}][{hour}]")
                for hour, period in enumerate(
                    _listed(row, 24, f"{name}[{month}]", "periods, one for each hour")
                )
            ]
            for month, row in enumerate(rows)
        ]

    def structure(self, name: str) -> list[list[Tier]]:
        """The tiers of each period."""
        periods = self.get(name) or []
        if not isinstance(periods, list) or len(periods) > MAX_RATES:
            raise InputError(f"{name} should be a list of at most {MAX_RATES} periods")
        return [self._tiers(tiers, f"{name}[{period}]") for period, tiers in enumerate(periods)]

    def _tiers(self, given: Any, place: str) -> list[Tier]:
        if isinstance(given, dict) and len(given) == 1:  # {"energyRateTiers": [...]}
            (given,) = given.values()
        if not isinstance(given, list) or not 0 < len(given) <= MAX_TIERS:
            raise InputError(f'{place} should list 1 to {MAX_TIERS} tiers, as in [{{"rate": 0.1}}]')
        tiers = [self._tier(keys, f"{place}[{number}]") for number, keys in enumerate(given)]
        is_nested = len({tier.unit for tier in tiers if tier.max is not None}) > 1
        for number, (low, high) in enumerate(pairwise(tiers)):
            if low.max is None and not is_nested:
                raise InputError(f"{place}[{number}] has no max; give every tier but the last one")
            if low.unit == high.unit and low.max and high.max and high.max <= low.max:
                raise InputError(
                    f"{place}[{number + 1}]: the limits must rise, but max is {high.max:g} after "
                    f"{low.max:g}; list the tiers from the lowest, each with the total at its end"
                )
        if tiers[-1].max is not None:
            self.warn(f"{place}: the last tier's price goes on above its max, {tiers[-1].max:g}")
        return tiers

    def _tier(self, given: Any, place: str) -> Tier:
        if not isinstance(given, dict):
            raise InputError(f'{place} should be a tier, such as {{"rate": 0.1}}')
        keys = {key.strip().lower(): value for key, value in given.items()}
        for key in sorted(keys.keys() - {"rate", "adj", "sell", "max", "unit"}):
            self.warn(f"{place}: the unknown field {key[:40]} is not in the bill")
        rate, adj, sell, end = (
            _number(keys.get(key), f"{place}.{key}") for key in ("rate", "adj", "sell", "max")
        )
        if keys.get("rate") in (None, ""):
            self.warn(f"{place} has no rate, so 0 is taken")
        if end < 0:
            raise InputError(f"{place}.max is negative; give the total at which the tier ends")
        unit = " ".join(str(keys.get("unit") or "").lower().split())
        return Tier(round(rate + adj, 12), sell, end if 0 < end < _NO_LIMIT else None, unit)


def _has_content(value: Any) -> bool:
    """Whether anything in it is more than zeros, units and limits."""
    pending = [value]
    while pending:
        value = pending.pop()
        if isinstance(value, dict):
            pending += [each for key, each in value.items() if key not in ("unit", "max")]
        elif isinstance(value, list):
            pending += value
        elif value:
            return True
    return False


def _number(value: Any, place: str) -> float:
    """Nothing is 0. Some downloads put numbers in quotes."""
    if value is None or value == "":
        return 0.0
    try:
        if not isinstance(value, bool) and abs(number := float(value)) < 1e300:
            return number
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{place} should be a number, such as 0.12, not {repr(value)[:40]}")


def _listed(value: Any, length: int, place: str, items: str) -> list[Any]:
    if not isinstance(value, list) or len(value) != length:
        found = f"has {len(value)}" if isinstance(value, list) else "is missing or is no list"
        raise InputError(f"{place} needs {length} {items}, but {found}")
    return value


def _period(value: Any, count: int, place: str) -> int:
    if value is None or (number := _number(value, place)) not in range(count):
        raise InputError(
            f"{place} names the period {repr(value)[:20]}, which has no rate; "
            f"the periods are numbered from 0 to {count - 1}"
        )
    return int(number)
