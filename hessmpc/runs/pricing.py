"""Which tariff a run is billed by, and whether its inputs fit that tariff."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hessmpc.runs.billing import check_spot_unit, tariff_notes
from hessmpc.scenario import Scenario
from hessmpc_plant.errors import InputError
from hessmpc_plant.inputs import GRID_AVAILABLE, PRICE_SERIES, PRICES
from hessmpc_plant.series import TOUCH_S
from hessmpc_plant.simulation.money import Billed, recorded_kw
from hessmpc_plant.simulation.profile import Profile
from hessmpc_plant.tariff.definition import Tariff, tariff_of_prices
from hessmpc_plant.units import HOUR_S, Array

SAME_KW = 1e-4


def tariff_of(scenario: Scenario, profile: Profile) -> Tariff | None:
    """The scenario's own, or else the one that its prices state. None if no price is known."""
    if scenario.tariff:
        return scenario.tariff
    has_import, has_export = (name in profile.inputs for name in PRICES)
    if not (has_import or has_export or scenario.peak_price_per_kw):
        return None
    return tariff_of_prices(has_import, has_export, scenario.peak_price_per_kw, scenario.slot_s)


def priced_profile(scenario: Scenario, profile: Profile) -> Profile:
    """`profile` with only the prices that are billed, and a warning for each of the others."""
    tariff = scenario.tariff
    used = tariff.series if tariff else PRICES
    for name in used if tariff else ():
        if name not in profile.inputs:
            flag = "--" + name.replace("_", "-")
            why = (
                f" ({note.removeprefix('warning: ')})"
                for note in profile.notes
                if "price is left out" in note
            )
            raise InputError(f"the tariff follows {name}; give its file as {flag}{next(why, '')}")
    if tariff and "spot_price" in used:
        check_spot_unit(tariff, profile.inputs["spot_price"])
    unused = [name for name in PRICE_SERIES if name in profile.inputs and name not in used]
    notes = [_why_unused(name, tariff) for name in unused]
    inputs = {name: values for name, values in profile.inputs.items() if name not in unused}
    island = not scenario.plant.grid.max_import_kw or not np.any(inputs.get(GRID_AVAILABLE, 1))
    if scenario.plant.generator and island and not tariff:  # Its costs are all that there are.
        inputs.setdefault("import_price", np.zeros(len(profile.pv_kw)))
    return replace(profile, inputs=inputs, notes=(*profile.notes, *notes))


def bill_notes(
    scenario: Scenario, profile: Profile, billed: Billed, without_storage_kw: Array
) -> Iterator[str]:
    """The tariff's notes, and why the bill without storage may not be the real one."""
    load_s, step_s = profile.load_step_s, profile.step_s
    if scenario.tariff:
        whose = "run's" if step_s > load_s + TOUCH_S else "readings'"
        yield from tariff_notes(
            billed.tariff, profile.zone, max(load_s, step_s), billed.months, whose
        )
    if "grid_import_kw" in profile.inputs:
        off_kw = np.abs(without_storage_kw - recorded_kw(profile)[profile.first : profile.stop])
        if off_kw.max() > SAME_KW:
            yield (
                "warning: the bill without storage is not quite the meter's, as the plant's "
                f"limits, devices or model change {off_kw.sum() * step_s / HOUR_S:,.4g} kWh of "
                "its record"
            )
        if any("filled: " in note and " in load" in note for note in profile.notes):
            yield "filled gaps are billed here, while `hessmpc bill` bills them without energy"
    elif scenario.tariff and scenario.interpolation == "linear" and load_s > step_s + TOUCH_S:
        lead = "warning: " * bool(billed.tariff.demand)
        yield (
            f"{lead}the load runs linearly between its readings, which flattens its peaks and "
            "moves a little energy between rates; --interpolation hold bills it as it was read"
        )


def _why_unused(name: str, tariff: Tariff | None) -> str:
    if name in PRICES:
        return f"warning: the column {name} is unused, as the tariff sets the prices"
    why = "no entry has spot = true" if tariff else "no tariff is given"
    return f"warning: the spot prices are unused, as {why}"
