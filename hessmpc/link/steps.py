"""The powers at the DC link, step by step, from a run or a plan.

In a run, the inverter gives the link whatever balances the other powers. A plan has no load, so
there the load is what balances, and an SoC that the plan lacks is 0.5. Scheduled devices on the bus
count with the load. Several buses are refused, and so are a plan with load or PV on the meter's
side and a run that sheds load and has load on that side: none says what passes through one link.

The steps that are simulated are the two largest each way of the converter that holds the link, the
one with the most change in all, and for each store those with the largest change of inductor energy
and the highest discharge for its voltage. With one phase, the steps with the most ripple are added,
and each step is tried at four instants of the ripple.
"""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from hessmpc.data.documents import read_json
from hessmpc.data.readers.files import open_tables
from hessmpc.data.readers.numbers import parse_numbers
from hessmpc.data.readers.table import shown
from hessmpc.records import RunRecord
from hessmpc_optimization.messages.answer import Plan
from hessmpc_plant.dclink.cases import Case, Powers, store_at, worst_steps
from hessmpc_plant.dclink.design import STORES, Link
from hessmpc_plant.errors import InputError, naming
from hessmpc_plant.validation import MAX_KW, validate

SOURCES = ["pv_supply_kw", "battery_kw", "supercap_kw"]
SOCS = ["battery_soc", "supercap_soc"]
NUMBERS = [*SOURCES, "load_kw", "unserved_kw", *SOCS]
LABELS = {"data": "Data", "controller": "Controller", "forecast": "Forecast"}
UNKNOWN_SOC = 0.5
TELLING = ("link_loss_kw", "meter_load_kw")
"""Columns that show a site with more than one bus."""
SCHEDULED = "scheduled_kw"
WITH_THE_LOAD = {"Other stores": "those on the DC bus count with the load, as constant powers"}
SEVERAL_BUSES = "has several buses, and the check is of one DC link; try a step with --step-kw"

Source = RunRecord | Plan | str | Path


@dataclass(frozen=True)
class Steps:
    """What the inverter gives to the link is what balances the other powers."""

    table: pd.DataFrame
    """The columns `NUMBERS`, indexed by time or by its text. Each SoC is that at the step's end."""
    facts: dict[str, str]
    """Which data and forecast the steps came from."""

    def worst(self, link: Link) -> list[Case]:
        """The few steps that are hardest on `link`. A store that is never used is left out."""
        table = self.table
        if len(table) < 2:
            raise InputError("there is only one step, so no power changes")
        pv_w, battery_w, supercap_w = 1000 * table[SOURCES].to_numpy(float).T
        load_w = 1000 * (table["load_kw"] - table["unserved_kw"]).to_numpy(float)
        grid_w, none = load_w - pv_w - battery_w - supercap_w, np.zeros(len(table))
        powers_w = np.column_stack([pv_w, load_w, none, none, battery_w, supercap_w, grid_w])
        used = [name for name in STORES if table[f"{name}_kw"].any()]
        socs = {name: table[f"{name}_soc"].to_numpy(float).clip(0, 1) for name in used}
        return [
            Case(
                self._time_of(row),
                [Powers(*powers) for powers in powers_w[row - 1 : row + 1].tolist()],
                {name: store_at(name, float(soc[row - 1])) for name, soc in socs.items()},
            )
            for row in worst_steps(link, powers_w, socs)
        ]

    def _time_of(self, row: int) -> str:
        """Only the times that matter are parsed: a year has three million."""
        before, now, *last = (_time(self.table.index[n]) for n in (row - 1, row, -2, -1))
        if not timedelta(0) < now - before <= last[1] - last[0]:  # A first step may be short.
            raise InputError(
                f"the rows are not in order and evenly spaced: {before} is followed by {now}, "
                f"and {last[0]} by {last[1]}"
            )
        return now.isoformat(" ")


def steps_of(source: Source) -> Steps:
    """From a `Result`, a `Plan`, a result folder, its series.csv, or a plan saved as JSON."""
    if isinstance(source, RunRecord):
        labels = source.data_label, source.scenario.controller, source.forecast_label
        return _of_run(_of_one_bus(source.series), dict(zip(LABELS.values(), labels, strict=True)))
    if isinstance(source, Plan):
        return _of_plan(source)
    path = Path(source)
    if path.suffix.lower() == ".json" or str(path) == "-":
        document = read_json(path)
        if not isinstance(document, dict) or "setpoints" not in document:
            raise InputError(f"{path} is not a plan; give the output of `hessmpc plan`, or a run")
        return _of_plan(validate(Plan, document, str(path)))
    if path.is_dir():
        path /= "series.csv"
        if not path.exists():
            raise InputError(f"{source} has no series.csv; give the --out of `hessmpc simulate`")
    with naming(path):
        table = _read_series(path)
    return _of_run(table, {"Run": str(source), **_labels(path.with_name("kpis.json"))})


def _of_run(table: pd.DataFrame, facts: dict[str, str]) -> Steps:
    if SCHEDULED not in table:
        return Steps(table, facts)
    table = table.assign(load_kw=table["load_kw"] - table[SCHEDULED])
    return Steps(_checked(table[NUMBERS]), facts | WITH_THE_LOAD)


def _of_plan(plan: Plan) -> Steps:
    """A plan has no load, so the inverter's losses and `plant.stores` count as that."""
    layer = plan.lower or plan.upper or plan.setpoints
    if layer.buses:
        raise InputError(f"this plan {SEVERAL_BUSES}")
    if layer.meter_pv_supply_kw is not None:
        raise InputError(
            "this plan has a store, load or PV on the meter's side, so it does not say what the "
            "inverter carries; give a run of the same site"
        )
    try:
        table = layer.to_frame()
    except ValueError:
        raise InputError("the plan's lists differ in length") from None
    missing = {"supercap_kw": 0.0} | dict.fromkeys(SOCS, UNKNOWN_SOC)
    table = table.assign(**{name: value for name, value in missing.items() if name not in table})
    table = table.assign(load_kw=table[[*SOURCES, "grid_kw", "unserved_kw"]].sum(axis=1))
    facts = {"Plan": f"{plan.status}, from {layer.start.isoformat(' ')}, on its request's forecast"}
    if layer.stores_kw:
        facts |= WITH_THE_LOAD
    return Steps(_checked(table[NUMBERS]), facts)


def _of_one_bus(series: pd.DataFrame) -> pd.DataFrame:
    """A run's `NUMBERS` and any `SCHEDULED`, if they are the powers at one DC link."""
    if "link_loss_kw" in series:
        raise InputError(f"this run {SEVERAL_BUSES}")
    if "meter_load_kw" in series and series["unserved_kw"].any():
        raise InputError(
            "this run sheds load and has load on the meter's side, so it does not say how much "
            "was served at the DC link"
        )
    return series[[*NUMBERS, *[SCHEDULED] * (SCHEDULED in series)]]


def _read_series(path: Path) -> pd.DataFrame:
    """As it was written, which is quick; or else as a spreadsheet may have saved it."""
    try:
        kinds = dict.fromkeys([*NUMBERS, SCHEDULED], "float64") | {"time": "str"}
        return _checked(_of_one_bus(pd.read_csv(path, dtype=kinds).set_index("time")))
    except (ValueError, KeyError, OSError):
        table = open_tables(path)[0]
    names = [*NUMBERS, *(column.name for column in table.columns if column.name == SCHEDULED)]
    columns = {name: table.column(name, "a run's series has it") for name in ("time", *names)}
    numbers = {name: parse_numbers(table, columns[name], None, [])[0] for name in names}
    series = pd.DataFrame(numbers, columns["time"].cells.tolist())
    others = {column.name: 0.0 for column in table.columns if column.name in TELLING}
    return _checked(_of_one_bus(series.assign(**others)))


def _checked(table: pd.DataFrame) -> pd.DataFrame:
    for name in NUMBERS:
        limit, kind = (1.001, "a fraction") if name in SOCS else (MAX_KW, "a power")
        if len(bad := np.flatnonzero(~(table[name].abs() <= limit))):
            time, value = table.index[bad[0]], table[name].iloc[bad[0]]
            raise InputError(f"{name} at {shown(str(time))} should be {kind}, not {value:g}")
    return table


def _time(stamp: object) -> datetime:
    try:
        time = datetime.fromisoformat(str(stamp).strip())
    except ValueError:
        example = "2026-06-01T12:00:00+02:00"
        raise InputError(f"{shown(str(stamp))} is not a time such as {example}") from None
    return time if time.tzinfo else time.replace(tzinfo=UTC)


def _labels(path: Path) -> dict[str, str]:
    kpis = read_json(path) if path.is_file() else {}
    kpis = kpis if isinstance(kpis, dict) else {}
    return {label: str(kpis.get(key, "not recorded")) for key, label in LABELS.items()}
