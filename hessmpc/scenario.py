"""A scenario: the data, the plant and the controller of one closed-loop run."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from hessmpc.baselines import BaselineSettings
from hessmpc.data.documents import read_toml
from hessmpc.data.sources import Sources, with_paths_from
from hessmpc_optimization.controllers.predictive import LOWER_STEP_S, SLOT_S, check_slot
from hessmpc_optimization.request import MAX_STEPS, Objective, Options, Seconds, Signed, Solver
from hessmpc_plant.costs import Costs
from hessmpc_plant.errors import InputError
from hessmpc_plant.network.whole import devices_by_bus
from hessmpc_plant.parameters import Amount, Fraction, Plant
from hessmpc_plant.validation import merged, validate

ControllerName = Literal[
    "hierarchical", "stochastic", "battery_only", "unified", "filter", "rules", "ramp_rate",
    "fuzzy", "paper_baseline",
]  # fmt: skip
ForecastName = Literal["perfect", "persistence", "adaptive", "replay", "ensemble"]


class Scenario(Sources, BaselineSettings):
    """Every key of a scenario file; docs/simulator.md lists them."""

    name: str | None = Field(default=None, max_length=200)
    plant: Plant = Plant()
    latitude: float | None = Field(default=None, ge=-90, le=90)
    longitude: float | None = Field(default=None, ge=-180, le=180)
    controller: ControllerName = "hierarchical"
    forecast: ForecastName = "perfect"
    """With `stochastic` the default is `ensemble`."""
    caution: float = Field(default=1.0, ge=0, le=10)
    horizon_min: int = Field(default=30, ge=1, le=MAX_STEPS * LOWER_STEP_S // 60)
    replan_min: int = Field(default=30, ge=1, le=1440)
    objective: Objective = "self_sufficiency"
    solver: Solver = "auto"
    block_s: Seconds = 300
    battery_assist_kw: Amount = 0.0
    battery_reserve_kwh: Amount | None = None
    battery_ramp_kw: Amount = 0.0
    final_battery_soc: Fraction | None = None
    slot_s: Seconds = SLOT_S
    stored_energy_value: Signed | None = None
    broken_block_cost: Amount | None = None
    ramp_violation_cost: Amount | None = None
    movement_cost_per_kw: Amount | None = None
    peak_price_per_kw: Amount = 0.0
    deadline_ms: float = Field(default=60_000.0, gt=0, le=3_600_000)
    initial_battery_soc: Fraction | None = None
    initial_supercap_soc: Fraction | None = None
    url: str | None = None
    costs: Costs = Costs()

    @model_validator(mode="after")
    def _position_is_whole(self) -> Self:
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("give latitude and longitude together")
        return self

    @model_validator(mode="after")
    def _each_bus_has_data(self) -> Self:
        for name in sorted(self.buses.keys() ^ self.plant.buses.keys()):
            lacking = "plant.buses" if name in self.buses else "buses"
            raise ValueError(f"the bus {name} has no table [{lacking}.{name}]")
        return self

    @model_validator(mode="after")
    def _steps_fit(self) -> Self:
        check_slot(self.slot_s)
        if self.slot_s % self.step_s:
            raise ValueError(f"step_s {self.step_s} should divide slot_s, which is {self.slot_s}")
        devices = devices_by_bus(self.plant).values()
        if self.step_s > LOWER_STEP_S and any(each.supercap.present for each in devices):
            raise ValueError(
                f"a step_s above {LOWER_STEP_S} is too long for a supercapacitor; shorten it, or "
                "set plant.supercap.capacity_kwh = 0"
            )
        return self

    @model_validator(mode="after")
    def _stochastic_sees_only_the_past(self) -> Self:
        if "forecast" not in self.model_fields_set and self.controller == "stochastic":
            vars(self)["forecast"] = "ensemble"  # Still unset, so it goes with the controller.
        return self

    @property
    def sited_plant(self) -> Plant:
        """The plant, at `latitude` and `longitude` if those are given."""
        if self.latitude is None:
            return self.plant
        return self.plant.updated({"site": self.model_dump(include={"latitude", "longitude"})})

    @property
    def options(self) -> Options:
        """The keys that this scenario shares with a request."""
        shared = self.model_dump(include=set(Options.model_fields), exclude_unset=True)
        shared["deadline_ms"] = self.deadline_ms
        return Options(**shared, unified=self.controller == "unified")

    @property
    def initial_socs(self) -> tuple[float, float]:
        """By default the battery starts at its floor and the supercapacitor half full."""
        battery, supercap = self.initial_battery_soc, self.initial_supercap_soc
        half = min(max(0.5, self.plant.supercap.min_soc), self.plant.supercap.max_soc)
        return (
            self.plant.battery.min_soc if battery is None else battery,
            half if supercap is None else supercap,
        )

    def updated(self, changes: Mapping[str, Any]) -> "Scenario":
        """This scenario with the given keys replaced, through nested tables."""
        return validate(Scenario, merged(self.model_dump(exclude_unset=True), changes))


def load_plant(path: str | Path) -> Plant:
    """Read a plant file. Its tables stand at the top, or under `[plant]` as in a scenario."""
    keys = read_toml(path)
    if set(keys) == {"plant"} and isinstance(keys["plant"], dict):
        keys = keys["plant"]
    if not keys:
        raise InputError(f"{path} is empty; a plant file names keys such as rated_kw under [pv]")
    return validate(Plant, keys, str(path))


def resolved_keys(keys: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Scenario keys with their paths taken from `folder`, and a named plant file read in."""
    keys = with_paths_from(keys, folder)
    plant = keys.get("plant")
    if isinstance(plant, str | Path):
        plant = load_plant(folder / plant)
    if isinstance(plant, Plant):
        keys["plant"] = plant.model_dump(exclude_unset=True)
    return keys


def load_scenario(path: str | Path | None = None, /, **changes: Any) -> Scenario:
    """Read a scenario file, or start from the defaults. `changes` replace its keys."""
    keys = resolved_keys(read_toml(path), Path(path).parent) if path else {}
    if "sweep" in keys:
        raise InputError(f"{path} has a [sweep] table; run it with `hessmpc study`")
    return validate(Scenario, keys | resolved_keys(changes, Path()), str(path or ""))
