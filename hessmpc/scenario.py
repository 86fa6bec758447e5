"""A scenario: the data, the plant and the controller of one closed-loop run."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from hessmpc.baselines import BaselineSettings
from hessmpc.data.documents import read_toml
from hessmpc.data.sources import Sources, with_paths_from
from hessmpc.data.tariffs import changed_tariff, is_whole_tariff, load_tariff
from hessmpc_optimization.controllers.predictive import LOWER_STEP_S, SLOT_S, check_slot
from hessmpc_optimization.messages.fields import MAX_STEPS, Seconds, Signed
from hessmpc_optimization.messages.options import Objective, Options, Solver
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.devices.scheduled import KINDS, check_tables
from hessmpc_plant.errors import InputError
from hessmpc_plant.inputs import INPUTS, PRICES
from hessmpc_plant.investment.costs import Costs
from hessmpc_plant.network.whole import devices_by_bus
from hessmpc_plant.outages import MAX_OUTAGES, Outage
from hessmpc_plant.simulation.profile import Profile
from hessmpc_plant.tariff.definition import Tariff
from hessmpc_plant.validation import MAX_KW, Amount, Fraction, document, merged, validate

GENERATED_LOAD = "generated_load.csv"
ControllerName = Literal[
    "hierarchical", "stochastic", "battery_only", "unified", "filter", "rules", "ramp_rate",
    "fuzzy", "paper_baseline", "peak_shaving", "load_following", "cycle_charging",
]  # fmt: skip
ForecastName = Literal["perfect", "persistence", "adaptive", "replay", "ensemble"]


class Scenario(Sources, BaselineSettings):
    """The data, the plant and the controller of one run: every key of a scenario file.

    An input is a path, a pandas object, or a dictionary with `file` and the options of `read`.
    Loads, prices, limits and the temperature may also be numbers. With no PV and no load, the
    generated case study runs. With a load alone, the site has no PV.
    States of charge are fractions.

    Attributes:
        name: The report's title.
        data: A data file, with the columns `time,pv_kw,load_kw`.
        irradiance: Sunlight in W/m2, in place of `pv`.
        {inputs}
        buses: The inputs of each local bus, by name.
        timezone: Of the run's days, and of every file that names none.
        day, days: The first day, and how many days to run.
        step_s: The simulator's step.
        interpolation: 'linear' or 'hold', for data that are coarser than that step.
        max_gap_min: The longest gap in the data that is filled.
        seed, noise: The case study's random clouds, and whether it has the paper's noise.
        plant: The `Plant`.
        latitude, longitude: In degrees. They replace the plant's site.
        plant_model, supercap_cell: 'ideal' or 'electrical', and the latter's supercapacitor.
        initial_battery_soc, initial_supercap_soc: By default, the floor and half full.
        tariff: A `Tariff`, its file or its table, in place of the prices and `peak_price_per_kw`.
        outages: A weekly timetable of outages, each with `days` and `hours`.
        outages_announced: Whether the controller is told of outages ahead.
        critical_share, unserved_cost_per_kwh: As in `Options`.
        costs: The prices and lives of the stores, for `size_by_money`.
        survive_outage_h: For `size_by_money`, an outage that the sizes must carry.
        controller: Such as 'stochastic', 'hierarchical' (the paper's), or a rule.
        filter, rules, ramp_rate, fuzzy, peak_shaving, load_following, cycle_charging: The
            settings of the rule of that name.
        forecast: 'perfect', which sees the future, 'ensemble', 'adaptive', 'persistence' or
            'replay'. The default is 'ensemble' with 'stochastic', and else 'perfect'.
        caution: From 0 to 10. With 'adaptive', more holds more blocks and dumps more PV.
        horizon_min, replan_min: The lower layer's horizon, and how often 'unified' plans.
        url: A running service from which to take the plans.
        objective, solver, deadline_ms, block_s, slot_s, battery_assist_kw, battery_reserve_kwh,
        battery_ramp_kw, final_battery_soc, stored_energy_value, peak_price_per_kw,
        broken_block_cost, ramp_violation_cost, movement_cost_per_kw: As in `Options`.

    Example:
        >>> scenario = hessmpc.Scenario(controller="stochastic", days=7)
        >>> scenario.forecast
        'ensemble'
        >>> scenario.updated({"plant": {"pv": {"rated_kw": 500}}}).plant.pv.rated_kw
        500.0
    """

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
    tariff: Tariff | None = None
    outages: list[Outage] = Field(default_factory=list, max_length=MAX_OUTAGES)
    """A weekly timetable of outages, which adds to those of `grid_available`."""
    outages_announced: bool = False
    """Whether the controller is told ahead. If not, even the forecast `perfect` hides them."""
    critical_share: Fraction = 1.0
    unserved_cost_per_kwh: Amount | None = None
    survive_outage_h: float | None = Field(default=None, gt=0, le=720)
    """Sizes must carry the critical load this long, from 95 % of the hours."""

    @field_validator("tariff", mode="before")
    @classmethod
    def _read_in(cls, tariff: Any) -> Any:
        return tariff if tariff is None else load_tariff(tariff)

    @model_validator(mode="after")
    def _has_one_tariff(self) -> Self:
        if self.tariff:
            given = [key for key in PRICES if key in self.given and key not in self.tariff.series]
            if given := given + ["peak_price_per_kw"] * bool(self.peak_price_per_kw):
                raise ValueError(f"give tariff or {given[0]}, not both")
        return self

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
    def _each_table_has_a_device(self) -> Self:
        check_tables(self, self.plant)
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
        """The plant, at `latitude` and `longitude` if those are given, with its wear cost."""
        changes: dict[str, Any] = {}
        if self.latitude is not None:
            changes["site"] = self.model_dump(include={"latitude", "longitude"})
        battery, cost = self.plant.battery, self.costs.battery
        if battery.chemistry and cost and "wear_cost_per_kwh" not in battery.model_fields_set:
            from hessmpc_plant.simulation.wear import wear_cost_per_kwh  # Slow to import.

            changes["battery"] = {"wear_cost_per_kwh": wear_cost_per_kwh(battery, cost)}
        return self.plant.updated(changes) if changes else self.plant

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
        """This scenario with the given keys replaced, through nested tables.

        A table `tariff` that has import rates replaces the whole tariff.
        """
        keys = self.model_dump(exclude_unset=True, exclude={"tariff"})
        if self.tariff:
            keys["tariff"], table = self.tariff, changes.get("tariff")
            if isinstance(table, Mapping) and not is_whole_tariff(table):
                changes = {**changes, "tariff": changed_tariff(self.tariff, table)}
        return validate(Scenario, merged(keys, changes))

    def scaled_to(self, profile: Profile) -> "Scenario":
        """Tolerances and searches go by the PV rating. With no PV, the peak load stands for it."""
        if self.has_pv:
            return self
        peak_kw = sum(
            float(kw.max()) for kw in (profile.load_kw, profile.meter_load_kw) if kw is not None
        )
        plant = self.plant.updated({"pv": {"rated_kw": min(peak_kw, MAX_KW) or 1.0}})
        return self.model_copy(update={"plant": plant})


document(
    Scenario,
    "{inputs}",
    {
        key: Scenario.model_fields[key].description or ""
        for key in (*(r.key for r in INPUTS), *(k.table for k in KINDS))
    },
)


def load_plant(path: str | Path) -> Plant:
    """Read a `Plant` from a file.

    Args:
        path: A TOML file. Its tables stand at the top, or under `[plant]` as in a scenario.

    Example:
        >>> with open("plant.toml", "w") as file:
        ...     print("pv.rated_kw = 250", file=file)
        >>> hessmpc.load_plant("plant.toml").pv.rated_kw
        250.0
    """
    keys = read_toml(path)
    if set(keys) == {"plant"} and isinstance(keys["plant"], dict):
        keys = keys["plant"]
    if not keys:
        raise InputError(f"{path} is empty; a plant file names keys such as rated_kw under [pv]")
    return validate(Plant, keys, str(path))


def resolved_keys(keys: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Scenario keys with their paths taken from `folder`, and any plant or tariff file read in."""
    keys = with_paths_from(keys, folder)
    if isinstance(tariff := keys.get("tariff"), str | Path):
        keys["tariff"] = load_tariff(folder / Path(tariff).expanduser())
    plant = keys.get("plant")
    if isinstance(plant, str | Path):
        plant = load_plant(folder / plant)
    if isinstance(plant, Plant):
        keys["plant"] = plant.model_dump(exclude_unset=True)
    return keys


def load_scenario(path: str | Path | None = None, /, **changes: Any) -> Scenario:
    """Read a `Scenario` from a file, or start from the defaults.

    Args:
        path: A TOML file, such as `hessmpc init` writes. The paths in it are relative to it.
        **changes: Keys of a `Scenario`, which replace those of the file.

    Example:
        >>> with open("scenario.toml", "w") as file:
        ...     print('controller = "filter"', file=file)
        >>> scenario = hessmpc.load_scenario("scenario.toml", days=7)
        >>> scenario.controller, scenario.days
        ('filter', 7)
    """
    keys = resolved_keys(read_toml(path), Path(path).parent) if path else {}
    own_load = any(
        changes.get(key) is not None for key in ("data", "load", "ac_load", "grid_import")
    )
    if own_load and Path(str(keys.get("meter_load"))).name == GENERATED_LOAD:
        del keys["meter_load"]  # A starter's stand-in gives way to a load on any side.
    if "sweep" in keys:
        raise InputError(f"{path} has a [sweep] table; run it with `hessmpc study`")
    return validate(Scenario, keys | resolved_keys(changes, Path()), str(path or ""))
