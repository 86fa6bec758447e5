"""Which column holds a quantity, and in what unit."""

import re

import numpy as np

from hessmpc.data.readers.numbers import is_number, is_numeric
from hessmpc.data.readers.options import Quantity
from hessmpc.data.readers.providers import stated_unit
from hessmpc.data.readers.table import CODE_WORDS, Column, Table, listing, shown, words
from hessmpc.data.readers.units import (
    CHOICES,
    KINDS,
    OWN,
    UNIT_WORDS,
    Unit,
    is_foreign_unit,
    names_foreign_unit,
    units_in,
)
from hessmpc_plant.errors import InputError
from hessmpc_plant.units import Array

_WORDS: dict[Quantity, str] = {
    "load": r"\bload|consum|conso\b|usage|\buse\b|demand|verbr|bezug|\blast\b|forbru|afname",
    "pv": r"\bpv|solar|produ|generat|yield|erzeug|ertrag|opwek|\bac (system )?(output|power)",
    "ghi": r"\bghi\b|global|\bg h$|shortwave|\bsw dwn\b|\bglob\b",
    "dni": r"\bdni\b|direct normal|\bgb n$|\bbeam (normal|irradiance)|^direct\b(?! radiation)",
    "dhi": r"\bdhi\b|diffus|\bgd h$|\bdif\b",
    "poa": r"\bpoa\b|\bgti\b|\bg[bdr]? i$|plane|tilted|inclined",
    "price": r"price|preis|prix|prijs|precio|prezzo|pris\b|tarif|\blmp\b|\brrp\b|\brate\b|^total$",
    "temperature": r"\bair (temp|tc)|\btemp\w* (air|2m)|ambient|dry bulb|^t2m$"
    r"|^temp(erature)?( [cf])?$",
}
_PLAIN_NAMES: dict[Quantity, str] = {
    "load": r"load( k ?w)?",
    "pv": r"pv( k ?w)?|pv estimate|watts",
    "price": r"(import )?price",
}
_NEVER = (
    r"status|flag|qualit|\bqc\b|uncert|source|reactive|blind|apparent|\b(id|no|nr|num|record)\b"
    r"|^index$|^unnamed|illum|clear ?sky|\bstd\b|volt|current|frequen|factor"
    f"|{CODE_WORDS}"
)
_SECOND_BEST = r"\b(min|max|low|high|forecast)\b|[a-z](10|90)$|^g[bdr] i$|^poa .*(direct|diffuse)"
EXPORT_WORDS = r"return|export|einspeis|feed in|injec|terug|surplus"
_OPPOSITE: dict[Quantity, str] = {
    "load": f"{EXPORT_WORDS}|cost|kosten",
    "price": r"\b(cong(estion)?|loss(es)?|mcc|mlc)\b",
}
_MAX_PRICE_PER_KWH = 2.0

# After 0 for a plain name: named with and without a unit, a fitting unit alone, and neither.
_NAMED, _NAMED_ONLY, _FITTING, _POSSIBLE = 1, 2, 3, 4


def candidates(table: Table, quantity: Quantity, times: list[Column]) -> tuple[int, list[Column]]:
    """The columns most likely to hold the quantity, and their rank: lower is surer."""
    ranked: dict[int, list[Column]] = {}
    numeric = [
        c for c in table.columns if c not in times and (is_numeric(c) or _is_plain(c, quantity))
    ]
    for column in numeric:
        if (rank := _rank(column, quantity)) is not None:
            ranked.setdefault(rank, []).append(column)
    # A column that says nothing is taken only where no other speaks of this kind of quantity.
    if any(unit.kind == KINDS[quantity] for c in numeric for unit in _own_units(c)):
        ranked.pop(_POSSIBLE, None)
    best = min(ranked, default=_POSSIBLE + 1)
    columns = ranked.get(best, [])
    return best, [column for column in columns if not column.says(_SECOND_BEST)] or columns


def is_named(column: Column, quantity: Quantity) -> bool:
    return column.says(_WORDS[quantity]) and not (quantity == "ghi" and column.says(_WORDS["poa"]))


def fit_of_label(label: str, quantity: Quantity) -> int:
    """How well a label of rows, such as 'Consumption', suits the quantity: 1, 0 or -1."""
    text = words(label)
    rivals = [pattern for other, pattern in _WORDS.items() if other != quantity]
    if re.search(f"reactive|blind|{_OPPOSITE.get(quantity, '(?!)')}", text):
        return -1
    if re.search(_WORDS[quantity] + {"load": "|import", "price": "|total"}.get(quantity, ""), text):
        return 1
    return -any(re.search(pattern, text) for pattern in rivals)


def _is_plain(column: Column, quantity: Quantity) -> bool:
    """Such a column is meant even if it is empty, and no other stands in for it."""
    return re.fullmatch(_PLAIN_NAMES.get(quantity, quantity), column.words) is not None


def _rank(column: Column, quantity: Quantity) -> int | None:
    kinds = {unit.kind for unit in _own_units(column)}
    foreign = names_foreign_unit(column.name) or any(map(is_foreign_unit, column.labels))
    if (
        KINDS[quantity] not in kinds
        and (kinds or foreign)
        and not (quantity == "price" and is_named(column, quantity))
    ):
        return None
    if column.says(_NEVER) or column.says(_OPPOSITE.get(quantity, "(?!)")):
        return None
    if _is_plain(column, quantity):
        return 0
    if is_named(column, quantity):
        return _NAMED if kinds else _NAMED_ONLY
    rivals = (other for other in _WORDS if KINDS[other] == KINDS[quantity] or not kinds)
    if any(is_named(column, other) for other in rivals if (quantity, other) != ("ghi", "pv")):
        return None
    return _FITTING if kinds else None if _is_identifier(column) else _POSSIBLE


def _is_identifier(column: Column) -> bool:
    """The same long code in every row, such as a meter's number."""
    codes = set(column.sample)
    return len(codes) == 1 and re.fullmatch(r"\W*(\d{8,}|0\d{3,})\W*", codes.pop()) is not None


def choose_one(columns: list[Column], table: Table, quantity: Quantity) -> Column:
    if len(columns) == 1:
        return columns[0]
    if columns:
        names = listing([column.name for column in columns])
        raise InputError(f"several columns could be {quantity}: {names}; choose with --column")
    names = listing([column.name for column in table.columns])
    raise InputError(
        f"no column looks like {quantity} and holds numbers, of {names}; name it with --column"
    )


def _own_units(column: Column) -> set[Unit]:
    texts = (*column.labels, column.name, stated_unit(column) or "", *column.sample[:1])
    return next(filter(None, map(units_in, texts)), set())


def unit_column(table: Table, column: Column) -> Column | None:
    """A column that gives each row's unit; of several, the first after the values."""
    place = table.columns.index(column)
    for other in [] if _own_units(column) else table.columns[place + 1 :] + table.columns[:place]:
        # A lone letter is as likely a status.
        shortest = 1 if other.says(UNIT_WORDS) else 2
        texts = {cell for cell in other.sample if shortest <= len(cell) <= 20 or cell[-1] in ")]"}
        if not is_numeric(other) and any(map(units_in, texts)):
            return other
    return None


def parse_unit(text: str, quantity: Quantity) -> Unit:
    kind = KINDS[quantity]
    units = units_in(f"per {text}" if kind == "price" and len(text) == 3 else text)
    if len(units) != 1 or (unit := units.pop()).kind != kind:
        raise InputError(f"{shown(text)} is no unit of {quantity}; give --unit {CHOICES[kind]}")
    return unit


def stated_units(table: Table, column: Column, quantity: Quantity) -> set[Unit]:
    """What the file says: at the column, else above it, else anywhere in its titles."""
    if own := _own_units(column):
        return own
    # A line with a number, such as 'System size: 5 kW', speaks of something else.
    titles = [
        cell
        for row in table.about
        if not any(map(is_number, row))
        for cell in row
        if not re.search(r"\d\s*[kKM]?W", cell)
    ]
    for texts in ([text for text in column.above if text in titles], titles, [table.unit]):
        found = {unit for text in texts for unit in units_in(text) if unit.kind == KINDS[quantity]}
        if found:
            return found
    return set()


def only_unit(
    units: set[Unit], column: Column, quantity: Quantity, values: Array, notes: list[str]
) -> Unit:
    """The stated unit, or the one that the values leave no doubt about."""
    kind = KINDS[quantity]
    if len(units) == 1 and (unit := next(iter(units))).kind == kind:
        return unit
    sizes = np.abs(values[~np.isnan(values)])
    evident = {
        "power": False,
        "irradiance": not 0.1 < sizes.max() < 5,
        "price": np.median(sizes) < _MAX_PRICE_PER_KWH,
        "temperature": sizes.max() < 50,
    }
    if not units and evident[kind]:
        # Sunshine and air have a natural size. A low price may still be in cents.
        doubt = "warning: " if kind == "price" else ""
        notes.append(f"{doubt}the file gives no unit, so {OWN[kind].name} is taken (see --unit)")
        return OWN[kind]
    stated = " or ".join(sorted(unit.name for unit in units))
    cause = f"is in {stated}, which does not settle {quantity}" if units else "has no unit"
    raise InputError(f"column {shown(column.name)} {cause}; give --unit {CHOICES[kind]}")
