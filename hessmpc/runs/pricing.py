"""Which tariff a run is billed by, and whether its inputs fit that tariff."""

from dataclasses import replace

from hessmpc.scenario import Scenario
from hessmpc_plant.errors import InputError
from hessmpc_plant.inputs import PRICE_SERIES, PRICES
from hessmpc_plant.simulation.profile import Profile
from hessmpc_plant.tariff.definition import Tariff, tariff_of_prices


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
            raise InputError(f"the tariff follows {name}; give its file as {flag}")
    unused = [name for name in PRICE_SERIES if name in profile.inputs and name not in used]
    notes = [_why_unused(name, tariff) for name in unused]
    inputs = {name: values for name, values in profile.inputs.items() if name not in unused}
    return replace(profile, inputs=inputs, notes=(*profile.notes, *notes))


def _why_unused(name: str, tariff: Tariff | None) -> str:
    if name in PRICES:
        return f"warning: the column {name} is unused, as the tariff sets the prices"
    why = "no entry has spot = true" if tariff else "no tariff is given"
    return f"warning: the spot prices are unused, as {why}"
