"""The keys of a scenario that tune the rule-based controllers and choose the plant's model."""

from dataclasses import replace
from typing import Literal

import numpy as np

from hessmpc_optimization.controllers.filter import FilterController, FilterSettings
from hessmpc_optimization.controllers.fuzzy import FuzzyController, FuzzySettings
from hessmpc_optimization.controllers.generator_rules import (
    CycleChargingController,
    CycleChargingSettings,
    LoadFollowingController,
    LoadFollowingSettings,
)
from hessmpc_optimization.controllers.peak_shaving import (
    Billing,
    PeakShavingController,
    PeakShavingSettings,
)
from hessmpc_optimization.controllers.ramp_rate import RampRateController, RampRateSettings
from hessmpc_optimization.controllers.rules import RulesController, RulesSettings
from hessmpc_plant.control.schedule import Running
from hessmpc_plant.control.signals import Controller
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.devices.storage import IdealStore, Storage
from hessmpc_plant.simulation.profile import Profile
from hessmpc_plant.units import Array
from hessmpc_plant.validation import Record

RULE_CONTROLLERS = {
    "filter": FilterController,
    "rules": RulesController,
    "ramp_rate": RampRateController,
    "fuzzy": FuzzyController,
    "peak_shaving": PeakShavingController,
    "load_following": LoadFollowingController,
    "cycle_charging": CycleChargingController,
}
AIR_C = 20.0


class BaselineSettings(Record):
    """The plant's model, and one table per controller."""

    plant_model: Literal["ideal", "electrical"] = "ideal"
    supercap_cell: Literal["two_branch", "three_branch"] = "two_branch"
    """Of the electrical plant."""
    filter: FilterSettings = FilterSettings()
    rules: RulesSettings = RulesSettings()
    ramp_rate: RampRateSettings = RampRateSettings()
    fuzzy: FuzzySettings = FuzzySettings()
    peak_shaving: PeakShavingSettings = PeakShavingSettings()
    load_following: LoadFollowingSettings = LoadFollowingSettings()
    cycle_charging: CycleChargingSettings = CycleChargingSettings()


def rule_controller(
    name: str,
    settings: BaselineSettings,
    plant: Plant,
    billing: Billing | None = None,
    generator: Running | None = None,
) -> Controller:
    """The rule-based controller `name`, tuned by the table of that name."""
    if name == "peak_shaving":
        return PeakShavingController(plant, settings.peak_shaving, billing or Billing())
    if name == "cycle_charging":
        return CycleChargingController(plant, settings.cycle_charging, generator)
    controller: Controller = RULE_CONTROLLERS[name](plant, getattr(settings, name))
    return controller


def storeless_meter_kw(plant: Plant, profile: Profile, start_s: int, end_s: int) -> Array:
    """What the meter reads of PV and load alone, in the steps that the profile has of that time."""
    past = profile.within(max(start_s, profile.start_s), end_s)
    bus_kw = past.load_kw - past.pv_kw * plant.pv.converter_efficiency
    efficiency = plant.grid.inverter_efficiency
    meter_kw: Array = np.maximum(bus_kw / efficiency, bus_kw * efficiency)
    for side_kw, sign in ((past.meter_load_kw, 1), (past.meter_pv_kw, -1)):
        if side_kw is not None:
            meter_kw += sign * side_kw
    return meter_kw


def simulated_plant(
    settings: BaselineSettings,
    plant: Plant,
    profile: Profile,
    battery_soc: float,
    supercap_soc: float,
) -> tuple[Profile, Storage, Storage]:
    """The PV, the battery and the supercapacitor that the controller will meet."""
    battery: Storage = IdealStore(plant.battery, battery_soc)
    supercap: Storage = IdealStore(plant.supercap, supercap_soc)
    if settings.plant_model == "ideal":
        return profile, battery, supercap

    # SciPy and pvlib are slow to import.
    from hessmpc_plant.devices.electrical.battery import BatteryCell
    from hessmpc_plant.devices.electrical.pack import Pack
    from hessmpc_plant.devices.electrical.supercap import CIRCUITS, SupercapCell

    if plant.battery.present:
        battery = Pack(plant.battery, BatteryCell(battery_soc))
    if plant.supercap.present:
        circuit = CIRCUITS[settings.supercap_cell]
        supercap = Pack(plant.supercap, SupercapCell(circuit, supercap_soc))
    return _through_array(profile, plant.pv.rated_kw), battery, supercap


def _through_array(profile: Profile, rated_kw: float) -> Profile:
    from hessmpc_plant.devices.electrical.array import STC_W_M2, array_kw

    measured_c = profile.inputs.get("air_temperature_c")
    air_c = AIR_C if measured_c is None else measured_c

    def generated_kw(linear_kw: Array) -> Array:
        return array_kw(rated_kw, linear_kw / rated_kw * STC_W_M2, air_c)

    air = (
        f"air at {AIR_C:g} °C (--temperature sets it)"
        if measured_c is None
        else "the data's air temperature"
    )
    note = (
        "Electrical plant: PV comes from a single-diode array, with irradiance on its plane taken "
        f"as pv_kw / rated_kw x 1000 W/m² and {air}."
    )
    return replace(
        profile,
        pv_kw=generated_kw(profile.pv_kw),
        upper_pv_kw=None if profile.upper_pv_kw is None else generated_kw(profile.upper_pv_kw),
        notes=(*profile.notes, note),
    )
