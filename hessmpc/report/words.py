"""Numbers, times and keys as they stand in a sentence."""

from collections.abc import Iterable

from hessmpc_plant.units import DAY_S, HOUR_S

MAX_SENTENCES = 3

_UNITS = {
    "kw_per_min": "kW a minute",
    "rad_s": "rad/s",
    "kwh": "kWh",
    "kw": "kW",
    "pct": "%",
    "ms": "ms",
    "us": "µs",
    "s": "s",
    "min": "min",
    "years": "years",
    "deg": "°",
    "v": "V",
    "mf": "mF",
    "mh": "mH",
    "hz": "Hz",
}
_WORDS = {
    "pv": "PV",
    "ac": "AC",
    "soc": "state of charge",
    "supercap": "supercapacitor",
    "max": "maximum",
    "min": "minimum",
    "kw": "kW",
    "kwh": "kWh",
}


def key_words(key: str) -> tuple[str, str]:
    """The name and the unit in a key: "battery capacity" and "kWh" in `battery.capacity_kwh`."""
    name = key.removeprefix("plant.").replace(".", "_")
    suffix = next((suffix for suffix in _UNITS if name.endswith(f"_{suffix}")), "")
    if not suffix or name.endswith(f"_per_{suffix}"):
        suffix = ""
    else:
        name = name.removesuffix(f"_{suffix}")
    return " ".join(_WORDS.get(word, word) for word in name.split("_")), _UNITS.get(suffix, "")


def setting(key: str, value: object) -> str:
    """A key with its value in a sentence: "battery capacity 500 kWh"."""
    name, unit = key_words(key)
    text = {"true": "on", "false": "off"}.get(str(value), value)
    return f"{name} {text}{' ' * (unit not in ('', '°'))}{unit}"


def key_label(key: str) -> str:
    """A key as the title of an axis or a column: "Battery capacity (kWh)"."""
    name, unit = key_words(key)
    return capital(f"{name} ({unit})" if unit else name)


def lower_name(label: str) -> str:
    """A label such as "Blocks held (%)" as it stands in a sentence, without its unit."""
    name = label.partition(" (")[0]
    return name if name[:2].isupper() else name.lower()


def capital(text: str) -> str:
    """With its first letter in upper case, and the others as they are."""
    return text[:1].upper() + text[1:]


def listed(items: Iterable[str], last_word: str = "and") -> str:
    """The items as in "a, b and c"."""
    *others, last = items
    return f"{', '.join(others)} {last_word} {last}" if others else last


def counted(count: int, noun: str) -> str:
    """A count as in "1 run" or "2 runs"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def digits(value: float, count: int = 3) -> str:
    """To `count` significant digits, with no exponent at any usual size."""
    return f"{float(f'{value:.{count}g}'):z,.12g}"


def amount(value: float) -> str:
    """To three significant digits, or all digits before the point."""
    return f"{value:,.0f}" if abs(value) >= 100 else digits(value)


def money_decimals(largest: float) -> int:
    """For sums that stand together: cents, unless the largest is 1,000 or more."""
    return 2 if abs(largest) < 1000 else 0


def percent(value: float) -> str:
    """To a tenth. A share that is not quite all or nothing is never rounded to that."""
    if 1e-6 < value < 0.05:
        return "under 0.1 %"
    if 99.95 <= value < 100 - 1e-6:
        return "over 99.9 %"
    return f"{value:z,.1f}".removesuffix(".0") + " %"


def duration(seconds: float) -> str:
    """In the largest unit of which there are at least two, or in whole days."""
    if seconds >= DAY_S and seconds % DAY_S == 0:
        return counted(int(seconds // DAY_S), "day")
    units = (("day", DAY_S), ("hour", HOUR_S), ("minute", 60))
    name, unit_s = next((unit for unit in units if seconds >= 2 * unit[1]), ("second", 1))
    if seconds == 60:
        return "1 minute"
    number = f"{seconds / unit_s:,.1f}".removesuffix(".0")
    return f"{number} {name}{'s' * (number != '1')}"
