"""How each KPI is named and printed, in the terminal, in reports and on the page."""

import math
from collections.abc import Callable, Iterable, Mapping

from hessmpc.report.page import Table
from hessmpc.report.words import key_label

# Key: label and decimals, in the order shown.
KPIS = {
    "generator_kwh": ("Energy from fuel (kWh)", 0),
    "generator_cost": ("Cost of fuel and upkeep", 2),
    "generator_hours": ("Running hours", 1),
    "generator_starts": ("Starts", 0),
    "generator_dumped_kwh": ("Dumped by the generator (kWh)", 0),
    "dark_hours": ("Dark hours", 1),
    "operating_cost": ("Operating cost", 2),
    "outage_hours": ("Hours with the grid down", 1),
    "bill": ("Bill", 2),
    "bill_adjusted": ("Bill, less energy left in store", 2),
    "bill_without_storage": ("Bill without storage", 2),
    "peak_import_kw": ("Peak import (kW)", 0),
    "pv_generated_kwh": ("PV generated (kWh)", 0),
    "pv_supplied_kwh": ("PV supplied (kWh)", 0),
    "pv_dumped_pct": ("PV dumped (%)", 2),
    "import_kwh": ("Import (kWh)", 0),
    "import_adjusted_kwh": ("Import, less energy left in store (kWh)", 0),
    "export_kwh": ("Export (kWh)", 0),
    "self_consumption_pct": ("Self-consumption (%)", 1),
    "self_sufficiency_pct": ("Self-sufficiency (%)", 1),
    "grid_held_pct": ("5-minute blocks held (%)", 1),
    "peak_storage_kw": ("Peak storage power (kW)", 0),
    "load_kwh": ("Load (kWh)", 0),
    "unserved_kwh": ("Load shed (kWh)", 0),
    "link_loss_kwh": ("Lost in links (kWh)", 0),
    "ramp_violations": ("Ramp violations (steps)", 0),
    "battery_movement_kw": ("Battery movement (kW)", 0),
    "stored_change_kwh": ("Change in stored energy (kWh)", 0),
    "plans": ("Plans made", 0),
    "plan_ms_median": ("Median plan time (ms)", 1),
    "plan_ms_max": ("Longest plan time (ms)", 1),
}
WEAR_KPIS = {
    "battery_cycles": ("Battery cycles (rainflow)", 1),
    "battery_full_cycles": ("Equivalent full cycles", 2),
    "battery_fade_pct": ("Fade of a new battery (%)", 2),
    "battery_life_years": ("Expected life (years)", 1),
    "pv_transients": ("Fast PV transients", 0),
    "battery_transients": ("Transients that reach the battery", 0),
}
KPIS |= WEAR_KPIS


def kpi_label(key: str) -> str:
    """A KPI's name with its unit. One that `KPIS` lacks is named after its key."""
    return KPIS[key][0] if key in KPIS else key_label(key)


def format_kpi(key: str, value: float | None) -> str:
    """With the KPI's usual decimals, or up to two more so that a small plant keeps three digits."""
    if value is None or not math.isfinite(value):
        return "n/a"
    decimals = KPIS[key][1] if key in KPIS else 0
    if round(value, 2) == 0 or value == round(value):
        return f"{round(value):,.{decimals}f}"
    needed = 2 if abs(value) < 10 else 1 if abs(value) < 100 else 0
    return f"{value:,.{max(decimals, needed)}f}"


def ordered(keys: Iterable[str]) -> list[str]:
    """Each of `keys` once, in the order in which KPIs are shown."""
    present = dict.fromkeys(keys)
    return [key for key in KPIS | present if key in present]


def kpi_table(columns: Mapping[str, Mapping[str, float]], shows: Callable[[str], bool]) -> Table:
    """A row for each KPI whose key `shows` accepts, and a column for each named run."""
    keys = ordered(key for kpis in columns.values() for key in kpis if shows(key))
    rows = [
        [kpi_label(key), *(format_kpi(key, kpis.get(key)) for kpis in columns.values())]
        for key in keys
    ]
    return Table(["Figure", *columns], rows)
