"""The least bill that a battery can reach with foresight: one LP over a whole run.

It shares no model with the controllers, so it is a fair measure of them. It knows a battery behind
a lossless inverter, prices for each step, and demand charges at one price on the run's own steps.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from hessmpc.runs.result import Result
from hessmpc_plant.devices.storage import Store
from hessmpc_plant.errors import InputError
from hessmpc_plant.simulation.kpis import step_of
from hessmpc_plant.tariff.definition import Tariff
from hessmpc_plant.tariff.schedule import Schedule
from hessmpc_plant.units import HOUR_S, Array

Peak = tuple[float, Array]
"""The price of a kW of the highest import, and for each step whether it counts."""


def least_bill(
    net_kw: Array,
    step_s: float,
    battery: Store,
    initial_soc: float,
    import_price: Array,
    export_price: Array,
    peaks: list[Peak],
) -> float:
    """For a load less PV of `net_kw`. The battery ends with what it began with, or more."""
    steps, hours = len(net_kw), step_s / HOUR_S
    one, none = sparse.eye_array(steps, format="csr"), sparse.csr_array((steps, steps))
    no_peaks = sparse.csr_array((steps, len(peaks)))
    # The columns are import, export, charge, discharge and energy for each step, then the peaks.
    balance = sparse.hstack([one, -one, -one, one, none, no_peaks])
    stored, drawn = hours * battery.stored_per_charged, hours / battery.delivered_per_drawn
    change = one - sparse.eye_array(steps, k=-1)
    energy = sparse.hstack([none, none, -stored * one, drawn * one, change, no_peaks])
    start_kwh = np.append(initial_soc * battery.capacity_kwh, np.zeros(steps - 1))
    below_peaks = [
        sparse.hstack(
            [one, none, none, none, none, -np.eye(len(peaks))[[place] * steps]], format="csr"
        )[np.flatnonzero(counts)]
        for place, (_, counts) in enumerate(peaks)
    ]
    bounds = [
        (0.0, np.inf),
        (0.0, np.inf),
        (0.0, battery.bus_charge_limit_kw),
        (0.0, battery.bus_discharge_limit_kw),
        (battery.min_soc * battery.capacity_kwh, battery.max_soc * battery.capacity_kwh),
        (0.0, np.inf),
    ]
    limits = np.repeat(bounds, [steps] * 5 + [len(peaks)], axis=0)
    limits[5 * steps - 1, 0] = start_kwh[0]
    # PV is curtailed for nothing where export would cost money.
    costs = [hours * import_price, -hours * np.maximum(export_price, 0.0), np.zeros(3 * steps)]
    found = linprog(
        np.concatenate([*costs, [price for price, _ in peaks]]),
        sparse.vstack(below_peaks) if peaks else None,
        np.zeros(sum(rows.shape[0] for rows in below_peaks)) if peaks else None,
        sparse.vstack([balance, energy]),
        np.append(net_kw, start_kwh),
        limits,
    )
    if not found.success:
        raise InputError(f"the bill with foresight cannot be found: {found.message}")
    return float(found.fun)


def saving(result: Result) -> float:
    """What a run saved. Energy that its battery gained or lost counts at the median price."""
    kpis, price = result.kpis, float(result.series["import_price"].median())
    return kpis["bill_without_storage"] - kpis["bill"] + price * kpis["stored_change_kwh"]


def foresight_saving(result: Result) -> float:
    """What the run's battery could have saved at most, on the run's own data and tariff."""
    series, scenario, step_s = result.series, result.scenario, step_of(result.series)

    def column(name: str) -> Array:
        return series[name].to_numpy() if name in series else np.zeros(len(series))

    pv_kw = column("pv_kw") * scenario.plant.pv.converter_efficiency + column("meter_pv_kw")
    net_kw = column("load_kw") + column("meter_load_kw") - pv_kw
    peaks = _peaks(result, result.billed.tariff) if result.billed else []
    prices = column("import_price"), column("export_price")
    without = np.where(net_kw > 0, *prices) @ net_kw * step_s / HOUR_S
    without += sum(price * net_kw[counts > 0].max(initial=0.0) for price, counts in peaks)
    battery, soc = scenario.plant.battery, scenario.initial_socs[0]
    return float(without) - least_bill(net_kw, step_s, battery, soc, *prices, peaks)


def _peaks(result: Result, tariff: Tariff) -> list[Peak]:
    """One for each demand charge and month."""
    step_s, first = step_of(result.series), result.series.index[0]
    for charge in tariff.demand:
        plain = len(charge.blocks) == 1 and not (charge.ratchet or charge.contract_kw)
        if not plain or charge.price_period != "month" or charge.interval_s > step_s:
            raise InputError("the bill with foresight needs plain demand charges on single steps")
    middles_s = first.timestamp() + step_s * (np.arange(len(result.series)) + 0.5)
    schedule, peaks, time_s = Schedule(tariff, first.tzinfo), [], middles_s[0]
    while time_s <= middles_s[-1]:
        month = schedule.month_at(time_s)
        in_month = (month.start_s <= middles_s) & (middles_s < month.end_s)
        windows = month.in_demand[:, month.stretches(middles_s)] & in_month
        for charge, counts in zip(tariff.demand, windows, strict=True):
            peaks.append((charge.per_kw * (1 + tariff.tax), counts.astype(float)))
        time_s = month.end_s
    return peaks
