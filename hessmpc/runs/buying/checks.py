"""What sizing by money refuses."""

from hessmpc.runs.result import Result
from hessmpc.scenario import Scenario
from hessmpc_optimization.controllers.predictive import LOWER_STEP_S
from hessmpc_plant.errors import InputError
from hessmpc_plant.inputs import PRICES
from hessmpc_plant.simulation.profile import Profile

LEAST_SHED_KWH = 1e-6


def check_scenario(scenario: Scenario) -> None:
    costs, plant = scenario.costs, scenario.plant
    if not costs.priced:
        raise InputError(
            "no store has a price; give price_per_kwh and life_years under [costs.battery] or "
            "[costs.supercap], or price_per_kw under [costs.pv] or [costs.generator]"
        )
    if costs.supercap and scenario.step_s > LOWER_STEP_S:
        raise InputError(
            f"sizing a supercapacitor needs a step_s of at most {LOWER_STEP_S}; shorten it, or "
            "remove [costs.supercap]"
        )
    if costs.generator and not (plant.generator and plant.generator.rated_kw):
        raise InputError(
            "[costs.generator] needs [plant.generator], with a rated_kw above 0 and the costs of "
            "running a generator of that size"
        )
    if plant.buses and (costs.pv or scenario.survive_outage_h):
        what = "[costs.pv]" if costs.pv else "survive_outage_h"
        raise InputError(f"{what} does not go with plant.buses; remove it, or state one bus")
    if scenario.survive_outage_h and not plant.grid.max_import_kw:
        raise InputError(
            "survive_outage_h needs a grid that can fail; off the grid, give unserved_cost_per_kwh"
        )
    if scenario.survive_outage_h and not (costs.battery or costs.sources):
        raise InputError("survive_outage_h needs [costs.battery], [costs.pv] or [costs.generator]")


def check_data(scenario: Scenario, profile: Profile) -> None:
    has_prices = scenario.tariff or profile.inputs.keys() & PRICES
    if not (has_prices or scenario.plant.generator or scenario.unserved_cost_per_kwh):
        raise InputError(
            "sizing by money needs a tariff; give import_price or export_price, or tariff"
        )
    arrays_kw = (kw for kw in (profile.pv_kw, profile.meter_pv_kw) if kw is not None)
    if scenario.costs.pv and not any(kw[profile.first : profile.stop].any() for kw in arrays_kw):
        raise InputError(
            "[costs.pv] needs data of the sun; give irradiance, or the pv or meter_pv of an array "
            "of plant.pv.rated_kw"
        )


def sheds_for_free(scenario: Scenario, without: Result) -> bool:
    """Whether load is shed at no price if nothing is bought. Only runs can size a store then."""
    shed_kwh = without.kpis["unserved_kwh"]
    if shed_kwh <= LEAST_SHED_KWH or scenario.unserved_cost_per_kwh is not None:
        return False
    if scenario.costs.sources or scenario.survive_outage_h:
        raise InputError(
            f"with nothing bought, {shed_kwh:,.4g} kWh of load is shed, which would cost nothing; "
            "give unserved_cost_per_kwh, the price of each kWh that is not supplied"
        )
    return True
