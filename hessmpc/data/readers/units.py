"""Units, as headers spell them."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Literal

from hessmpc.data.readers.options import Quantity

Kind = Literal["power", "irradiance", "price", "temperature"]

KINDS: dict[Quantity, Kind] = {
    "load": "power",
    "pv": "power",
    "ghi": "irradiance",
    "dni": "irradiance",
    "dhi": "irradiance",
    "poa": "irradiance",
    "price": "price",
    "temperature": "temperature",
}
CHOICES: dict[Kind, str] = {
    "power": "W, kW, MW, Wh, kWh or MWh",
    "irradiance": "W/m2, kW/m2, Wh/m2, kWh/m2, MJ/m2 or J/cm2",
    "price": "EUR/kWh, ct/kWh or EUR/MWh, in any currency",
    "temperature": "C, F or K",
}
UNIT_WORDS = r"unite?s?|uom|einheit|eenheid|unidad|enhet"


@dataclass(frozen=True)
class Unit:
    name: str
    kind: Kind
    factor: float = 1.0
    """To kW, W/m², price per kWh or °C; for an energy, to kWh or Wh/m²."""
    is_energy: bool = False
    zero: float = 0.0


OWN: dict[Kind, Unit] = {
    "power": Unit("kW", "power"),
    "irradiance": Unit("W/m²", "irradiance"),
    "price": Unit("price per kWh", "price"),
    "temperature": Unit("°C", "temperature"),
}
_TEMPERATURES = {
    "c": OWN["temperature"],
    "f": Unit("°F", "temperature", 5 / 9, zero=32.0),
    "k": Unit("K", "temperature", zero=273.15),
}
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_SPELLINGS = (
    (r"kilo ?", "k"),
    (r"mega ?", "m"),
    (r"watts?[ -]?(hours?|stunden?)", "wh"),
    (r"watts?\b", "w"),
    (r"\bk w", "kw"),
    (r"w[ .·*]h\b", "wh"),
    (r"wh ?/ ?h\b", "w"),
    (r"\^|\*\*", ""),
    (r"(sq\.? ?m|square met(er|re)s?)\b", "m2"),
)
_AREA = r"(?: ?/ ?| per |[ .·*])?(?P<area>c?m)[-\u2212]?[2\ufffd]"
_PHYSICAL = re.compile(
    rf"(?<![a-z/])(?<!per )(?P<prefix>[kmg]?)(?P<base>wh|w|j)(?:{_AREA})?(?![a-z]|/(?!\d))"
)
_CENTS = r"(?:euro ?|eur ?)?(?:cents?|cts?|c)(?: ?€| eur)?|¢|p|pence|gbp?x|[oø]re|rp|rappen|gr"
_PRICE = re.compile(
    rf"(?:(?<![a-z])(?P<cents>{_CENTS})\.?(?: ?/ ?| per | )|/ ?|\bper |\b(?:eur|usd|gbp|price) )"
    r"(?P<prefix>[km])wh\b"
)
_DEGREES = re.compile(
    r"(?:°|\bdeg(?:rees?)? ?|^|temp\w* )([cfk])\b|\b(c)elsius|\b(f)ahrenheit|\b(k)elvin"
)
_FOREIGN = re.compile(r"%|°|\b([km]?va?r?h?|[km]?ah?|volts?|amps?|hz|ohm|deg|h?pa|mbar|m/s|lx)\b")


def _plain(text: str) -> str:
    text = re.sub(r"_|(?<=[a-z])(?=[A-Z])|(?<=[a-z])(?<![Pp]ea)(?=kW)", " ", text[:300])
    text = unicodedata.normalize("NFKD", text.replace("Â", "")).lower()
    text = "".join(letter for letter in text if not unicodedata.combining(letter))
    for spelling, short in _SPELLINGS:
        text = re.sub(spelling, short, text)
    return text.strip()


def _brackets(text: str) -> list[str]:
    return re.findall(r"[(\[]([^()\[\]]*)[)\]]", text)


def units_in(text: str) -> set[Unit]:
    """The units that a header names. One in brackets outranks the rest of the name."""
    plain = _plain(text)
    return set().union(*map(_units, _brackets(plain))) or _units(plain)


def _units(plain: str) -> set[Unit]:
    if prices := list(_PRICE.finditer(plain)):
        return {_price_unit(match) for match in prices}
    if degrees := _DEGREES.search(plain):
        return {_TEMPERATURES[next(filter(None, degrees.groups()))]}
    matches = _PHYSICAL.finditer(plain)
    return {_physical_unit(match) for match in matches if match["area"] or match["base"] != "j"}


def _price_unit(match: re.Match[str]) -> Unit:
    factor = (0.01 if match["cents"] else 1.0) * 1e3 / _PREFIXES[match["prefix"]]
    energy = "kWh" if match["prefix"] == "k" else "MWh"
    return Unit(f"{'cents' if match['cents'] else 'price'} per {energy}", "price", factor)


def _physical_unit(match: re.Match[str]) -> Unit:
    prefix, base, area = match["prefix"], match["base"], match["area"]
    name = (prefix if prefix == "k" else prefix.upper()) + base.capitalize()
    factor = _PREFIXES[prefix] / (3600 if base == "j" else 1)
    if area is None:
        return Unit(name, "power", factor / 1e3, base != "w")
    return Unit(f"{name}/{area}²", "irradiance", factor * (1e4 if area == "cm" else 1), base != "w")


def is_foreign_unit(text: str) -> bool:
    """Whether the text is a unit of nothing that is read here, such as volts or percent."""
    return _FOREIGN.fullmatch(_plain(text).strip("[]() ")) is not None


def names_foreign_unit(name: str) -> bool:
    """Whether a column's name ends in such a unit."""
    *first, last = re.split(r"[\s_(\[]+", name.strip())
    return bool(first) and is_foreign_unit(last) and not units_in(name)
