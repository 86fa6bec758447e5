"""What matters at a site, so that a report says nothing of what the site does not have or do."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields

from hessmpc.scenario import Scenario
from hessmpc_optimization.controllers.predictive import LOWER_STEP_S
from hessmpc_plant.network.whole import devices_by_bus
from hessmpc_plant.simulation.kpis import RAMP_WINDOW_S

SHED_KWH = 1e-3
"""Less unserved energy than this is rounding."""
FORESIGHT = "perfect"
"""The forecast that sees the future."""
HAD_FORESIGHT = "had foresight: it knew the future, so a real plant is likely to do worse."

# The inputs judge nothing, and a plan's time says nothing about the plant. kpis.json keeps them.
_NEVER_SHOWN = {
    "initial_battery_soc", "initial_supercap_soc", "plans", "plan_ms_median", "plan_ms_max",
}  # fmt: skip


@dataclass(frozen=True)
class Topics:
    """Whether each subject has a place in the report."""

    grid: bool
    blocks: bool
    """Grid power is to be held flat in blocks."""
    ramp_limit: bool
    battery: bool
    supercap: bool
    pv: bool
    load: bool
    shed_load: bool
    prices: bool
    lowers_cost: bool
    """The controller plans for the lowest bill."""
    devices: bool
    """The site has scheduled devices."""
    supply: bool
    """It has a generator or outages, so that fuel and dark hours are the first thing to say."""

    @property
    def steady_grid(self) -> bool:
        """Whether the site cares how grid power moves within minutes."""
        return self.blocks or self.ramp_limit

    @property
    def money_first(self) -> bool:
        """Whether the bill is the first thing to say."""
        return self.prices and (self.lowers_cost or not self.steady_grid)

    def shows(self, key: str) -> bool:
        """Whether a KPI belongs in this site's tables."""
        if key.startswith(("pv_", "self_", "battery_transients")) and not self.pv:
            return False
        fast = self.steady_grid or self.supercap
        stores = self.battery or self.supercap
        wanted = {
            "grid_held_pct": self.blocks,
            "ramp_violations": self.steady_grid,
            "pv_transients": fast,
            "battery_transients": fast and self.battery,
            "battery_movement_kw": fast and self.battery,
            "unserved_kwh": self.shed_load,
            **dict.fromkeys(("import_kwh", "import_adjusted_kwh", "export_kwh"), self.grid),
            **dict.fromkeys(("load_kwh", "self_sufficiency_pct"), self.load),
            **dict.fromkeys(("peak_storage_kw", "stored_change_kwh"), stores),
            # With outages, a bill alone is the lower for every kWh that the grid did not give.
            "bill_without_storage": (stores or self.devices) and not self.supply,
            **dict.fromkeys(("bill", "bill_adjusted"), self.grid or not self.supply),
        }
        usual = self.battery if key.startswith("battery_") else key not in _NEVER_SHOWN
        return wanted.get(key, usual)


def topics_of(runs: Iterable[tuple[Scenario, Mapping[str, float]]]) -> Topics:
    """All that matters in any of the runs, each given as its scenario and its KPIs."""
    each = {_topics(scenario, kpis) for scenario, kpis in runs}
    return Topics(*(any(getattr(one, field.name) for one in each) for field in fields(Topics)))


def _topics(scenario: Scenario, kpis: Mapping[str, float]) -> Topics:
    plant, step_s = scenario.plant, scenario.step_s
    grid = bool(plant.grid.max_import_kw or plant.grid.max_export_kw)
    pv = scenario.has_pv or bool(kpis.get("pv_generated_kwh"))
    return Topics(
        grid=grid,
        pv=pv,
        blocks=grid
        and pv
        and step_s <= RAMP_WINDOW_S
        and scenario.block_s > max(step_s, LOWER_STEP_S),
        ramp_limit=grid and plant.grid.max_ramp_kw_per_min is not None,
        battery=plant.battery.present,
        supercap=any(bus.supercap.present for bus in devices_by_bus(plant).values()),
        load=kpis.get("load_kwh") != 0,
        shed_load=kpis.get("unserved_kwh", 0) >= SHED_KWH,
        prices=grid and "bill" in kpis,
        lowers_cost=scenario.objective == "cost",
        devices=bool(plant.devices),
        supply="generator_kwh" in kpis or "outage_hours" in kpis,
    )
