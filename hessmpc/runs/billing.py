"""The bill of a meter's record under a tariff."""

import math
from calendar import monthrange
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from datetime import datetime, tzinfo
from typing import Any

import numpy as np

from hessmpc.data.meter import Columns, read_meter, read_spot_prices
from hessmpc.data.readers.intervals import usual_step_s
from hessmpc.data.readers.reading import Measured
from hessmpc.data.tariffs import TariffSource, load_tariff
from hessmpc_plant.days import span_text, time_text
from hessmpc_plant.errors import InputError
from hessmpc_plant.series import TOUCH_S, Series
from hessmpc_plant.tariff.definition import Tariff
from hessmpc_plant.tariff.ledger import Ledger
from hessmpc_plant.tariff.settlement import Line, MonthBill
from hessmpc_plant.timetable import ALL_HOURS
from hessmpc_plant.units import DAY_S, HOUR_S, Array

MAX_YEARS = 50


@dataclass(frozen=True)
class Bill:
    """What `bill` found, in the tariff's currency.

    Attributes:
        tariff: The tariff that was applied.
        zone: The time zone of its hours and months.
        months: Each has its `month`, its `energy` net of export, its `demand`, `fixed` and
            `total`, all with tax, and its `lines` before tax.
        notes: How the files were understood. Those with 'warning:' say what may be wrong.

    Example:
        >>> import pandas as pd
        >>> hours = pd.date_range("2026-06-01", periods=24, freq="h", tz="UTC")
        >>> found = hessmpc.bill(pd.Series(2.0, hours), {"import": [{"per_kwh": 0.25}]})
        >>> found.months[0].month, found.months[0].lines[0].quantity, found.total
        ('2026-06', 48.0, 12.0)
    """

    tariff: Tariff
    zone: tzinfo
    months: tuple[MonthBill, ...]
    notes: tuple[str, ...]

    @property
    def total(self) -> float:
        return math.fsum(month.total for month in self.months)

    def as_dict(self) -> dict[str, Any]:
        """What `hessmpc bill --json` prints."""
        months = [
            asdict(month) | {"total": month.total, "lines": list(map(self._line, month.lines))}
            for month in self.months
        ]
        return {
            "tariff": self.tariff.name,
            "currency": self.tariff.currency,
            "timezone": str(self.zone),
            "total": self.total,
            "months": months,
            "notes": list(self.notes),
        }

    def _line(self, line: Line) -> dict[str, Any]:
        keys = asdict(line)
        del keys["by_month"]
        if (peak_s := keys.pop("peak_s")) is not None:
            keys["peak_time"] = datetime.fromtimestamp(peak_s, self.zone).isoformat()
        return keys


def bill(
    grid: Any,
    tariff: TariffSource,
    spot_price: Any = None,
    *,
    column: Columns = None,
    export_column: Columns = None,
    **options: Any,
) -> Bill:
    """Bill a meter's record, month by month.

    Args:
        grid: A path, or a pandas Series or DataFrame in kW. Import is positive.
        tariff: A `Tariff`, or what `load_tariff` takes.
        spot_price: For a tariff that follows spot prices: a path, a pandas Series, or a
            dictionary with `file` and the options of `read`.
        column: The column to bill, or a list of columns that are added up.
        export_column: The same for export, if the meter records it apart.
        **options: What the file does not say itself, as for `read`. The tariff's hours and months
            are those of `timezone`, or else of the file's own zone.

    Example:
        An hour at 10 kW costs 2 for its energy and 50 for its peak.

        >>> import pandas as pd
        >>> quarters = pd.date_range("2026-06-01", periods=4, freq="15min", tz="UTC")
        >>> tariff = {"import": [{"per_kwh": 0.2}], "demand": [{"per_kw": 5}]}
        >>> hessmpc.bill(pd.Series(10.0, quarters), tariff).total
        52.0
    """
    return bills(grid, [load_tariff(tariff)], spot_price, column, export_column, options)[0]


def bills(
    grid: Any,
    tariffs: list[Tariff],
    spot_price: Any,
    column: Columns,
    export_column: Columns,
    options: dict[str, Any],
) -> list[Bill]:
    """One bill for each tariff, from files that are read once."""
    for tariff in tariffs:
        name = tariff.name or "the tariff"
        if other := [series for series in tariff.series if series != "spot_price"]:
            raise InputError(f"{name} follows {other[0]}, which only a scenario has; remove series")
        if tariff.series and spot_price is None:
            raise InputError(f"{name} follows spot prices; give their file as --spot-price")
    meter, exported = read_meter(grid, column, export_column, options)
    if meter.series.end_s[-1] - meter.series.start_s[0] > MAX_YEARS * 366 * DAY_S:
        raise InputError(f"the readings span over {MAX_YEARS} years; check their dates")
    notes, spot = [*meter.notes, *_gap_warning(meter)], None
    if any(tariff.series for tariff in tariffs):
        spot = read_spot_prices(spot_price, meter)
        notes += spot.notes
    elif spot_price is not None:
        notes.append("warning: the spot prices are unused, as no entry has spot = true")
    if exported is not None and exported.duration_s.sum() < 0.99 * meter.series.duration_s.sum():
        notes.append("warning: export counts as 0 at the times for which it has no value")
    prices = spot.series if spot else None
    return [_billed(tariff, meter, exported, prices, notes) for tariff in tariffs]


def cheapest(found: list[Bill]) -> Bill:
    currencies = sorted({each.tariff.currency.upper() for each in found} - {""})
    if len(currencies) > 1:
        raise InputError(
            f"tariffs in {' and '.join(currencies)} cannot be compared; bill each alone"
        )
    return min(found, key=lambda each: each.total)


def shared_notes(found: list[Bill]) -> list[str]:
    """Each note once, and with its tariff's name unless all the bills have it."""
    named = (
        note if all(note in other.notes for other in found) else f"{each.tariff.name}: {note}"
        for each in found
        for note in each.notes
    )
    return list(dict.fromkeys(named))


def _billed(
    tariff: Tariff, meter: Measured, exported: Series | None, spot: Series | None, notes: list[str]
) -> Bill:
    series = meter.series
    if spot and tariff.series:
        check_spot_unit(tariff, spot.values)
    parts = [part for part in (series, exported, spot) if part is not None]
    edges_s = np.concatenate([times_s for part in parts for times_s in (part.start_s, part.end_s)])
    edges_s = np.unique(edges_s.clip(series.start_s[0], series.end_s[-1]).round(3))

    def values(part: Series) -> Array:
        return np.nan_to_num(part.at((edges_s[:-1] + edges_s[1:]) / 2))

    ledger, prices = Ledger(tariff, meter.zone), {"spot_price": values(spot)} if spot else {}
    ledger.add_intervals(edges_s, values(series), prices, values(exported) if exported else None)
    months = ledger.bills()
    own = tariff_notes(tariff, meter.zone, usual_step_s(series.duration_s), months)
    return Bill(tariff, meter.zone, tuple(months), (*notes, *own))


def check_spot_unit(tariff: Tariff, per_kwh: Array) -> None:
    if doubt := tariff.doubt_about_unit(float(np.median(per_kwh))):
        problem = doubt.partition(";")[0]
        raise InputError(f"spot prices: {problem}; give --spot-price-unit ct/kWh or EUR/MWh")


def _gap_warning(meter: Measured) -> list[str]:
    if not len(gaps := meter.series.gaps()):
        return []
    return [
        f"warning: {span_text(gaps.duration_s.sum())} without readings, from "
        f"{time_text(gaps.start_s[0], meter.zone)} on, are billed without energy"
    ]


def tariff_notes(
    tariff: Tariff,
    zone: tzinfo,
    step_s: float,
    months: Sequence[MonthBill],
    whose: str = "readings'",
) -> list[str]:
    """The tariff's own, and what limits a bill that is made from powers with this step."""
    found = list(tariff.notes)
    shortest_s = min((charge.interval_s for charge in tariff.demand), default=math.inf)
    if step_s > shortest_s + TOUCH_S:
        found.append(
            f"warning: demand is billed on means of {span_text(shortest_s)}, but the {whose} "
            f"step of {span_text(step_s)} is used, so the real peaks may be higher"
        )
    entries = (*tariff.imports, *tariff.exports, *tariff.demand)
    has_hours = any(w.hours != ALL_HOURS for entry in entries for w in entry.windows)
    if has_hours and str(zone) == "UTC":
        found.append("the tariff's hours are taken in UTC; --timezone names the site's zone")
    if (has_hours or tariff.series) and step_s > HOUR_S + TOUCH_S:
        found.append(f"warning: each reading is spread evenly over its {span_text(step_s)}")
    for month in months:
        if month.days < monthrange(*map(int, month.month.split("-")))[1] - 1e-6:
            whole = ", but its peaks are billed in full" if tariff.demand else ""
            found.append(f"{month.month} is billed for {month.days:.3g} of its days{whole}")
    if any(charge.ratchet for charge in tariff.demand):
        found.append(f"the ratchet knows no peaks before {months[0].month}")
    return found
