"""A store with a draw, such as a car or a hot-water tank.

Its plain rule charges it as soon as it is available, up to the highest level that the coming week
needs, and never discharges it. Under a plan it still charges, at the last moment, whatever it needs
to reach its floors.
"""

import math
from collections.abc import Iterator, Mapping
from datetime import timedelta, tzinfo
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from hessmpc_plant.days import date_at
from hessmpc_plant.devices.equipment import clip
from hessmpc_plant.devices.presets import plain_battery
from hessmpc_plant.devices.scheduled.device import (
    AHEAD_DAYS,
    Device,
    Inputs,
    Prospects,
    State,
    Steps,
)
from hessmpc_plant.devices.storage import (
    Store,
    StoreModel,
    power_range_kw,
    power_to_reach_kw,
    soc_after,
    store_model,
)
from hessmpc_plant.inputs import Input
from hessmpc_plant.timetable import (
    DAY_MIN,
    EVERY_DAY,
    Days,
    TimeOfDay,
    clock_s,
    minute_of_day,
    weekdays,
)
from hessmpc_plant.units import HOUR_S, Array
from hessmpc_plant.validation import MAX_KW, Amount, Fraction, Record

NEAR_SOC = 1e-6
"""A floor that is missed by less is kept; the difference is the solver's rounding."""
CHEAP_SHARE = 0.25
"""An hour is cheap if its price lies in this lowest share of the day's range."""
REFILL_SHARE = 0.999
"""Energy left at the horizon's end is worth this share of putting it there at the lowest price."""
LEFT_OVER_SHARE = 0.8
"""In a store that nothing is asked of, it is worth this share of what it saves at that price."""
AVAILABLE, DRAW_KW, NEEDED_SOC, TARGET_SOC = range(4)


class ScheduledStore(Store):
    """One of `plant.stores`."""

    at: Literal["bus", "meter"] = "bus"
    """Where it is connected: to the DC `bus`, or on the `meter`'s side of the inverter."""
    cop: float = Field(default=1.0, ge=0.1, le=20)
    """The kWh stored for each kWh of electricity, for a heat pump's tank. Such a store never
    discharges, and `max_charge_kw` is its electric power.
    """
    min_charge_kw: Amount = 0.0
    """It charges at this power or more, or not at all, as a car's charger does."""

    @model_validator(mode="before")
    @classmethod
    def _from_any_store(cls, data: Any) -> Any:
        return data.model_dump(exclude_unset=True) if type(data) is Store else data

    @model_validator(mode="after")
    def _can_be_run(self) -> Self:
        self._refuse_chemistry()
        if self.present and self.min_charge_kw > self.max_charge_kw:
            raise ValueError(
                f"min_charge_kw is above max_charge_kw, which is {self.max_charge_kw:g}"
            )
        return self


class Trip(Record):
    """A journey that recurs every week."""

    days: Days = EVERY_DAY
    """The days on which it begins, such as `"mon-fri"`."""
    leave: TimeOfDay
    """When it leaves and when it is back. A `back` that is not later is on the next day."""
    back: TimeOfDay
    """When it leaves and when it is back. A `back` that is not later is on the next day."""
    kwh: Amount = 0.0
    """What the trip takes from the store. It is counted when the trip ends."""
    soc: Fraction = 0.0
    """The least SoC with which it leaves."""


class StoreSettings(Record):
    initial_soc: Fraction | None = None
    """The SoC at the start. By default it is the store's floor."""
    trips: list[Trip] = Field(default_factory=list, max_length=100)
    """A weekly timetable of trips, which adds to the inputs."""


class StoreTerms(Record):
    """What is asked of one of `plant.stores` in each upper step."""

    min_charge_kw: Amount = 0.0
    """As the plant's key of this name. The larger of the two holds."""
    stored_energy_value: float = Field(default=0.0, ge=-MAX_KW, le=MAX_KW)
    """The worth of each kWh in it at the horizon's end, in the objective's unit."""


class StorePlan(BaseModel):
    """The plan for one of `plant.stores`."""

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)

    power_kw: list[float]
    """Electric power where it is connected. Discharge is positive."""
    soc: list[float]
    """Begins with the state sent."""


class Charger(NamedTuple):
    store: StoreModel
    least_kw: float


def _drawn_on(store: StoreModel, draw_kw: float) -> StoreModel:
    """To the cells, a draw is more standby loss."""
    return StoreModel(*(store[:7] + (store.standby_kw + draw_kw,) + store[8:]))  # noqa: RUF005


def store_kw(model: Charger, state: State, row: Any, planned_kw: float, step_s: float) -> float:
    if not row[AVAILABLE]:
        return 0.0
    store, soc, by_rule = _drawn_on(model.store, row[DRAW_KW]), state[0], math.isnan(planned_kw)
    power_kw = 0.0 if by_rule else planned_kw
    goal_soc = row[TARGET_SOC] if by_rule else row[NEEDED_SOC]
    if power_to_reach_kw(store, soc, goal_soc - NEAR_SOC, step_s) < power_kw:
        power_kw = power_to_reach_kw(store, soc, goal_soc, step_s)
    if not power_kw:
        return 0.0
    low_kw, high_kw = power_range_kw(store, soc, step_s)
    if power_kw < 0:
        power_kw = min(power_kw, -model.least_kw)
    return (
        0.0
        if power_kw < 0 < model.least_kw * (1 - 1e-9) + low_kw
        else clip(power_kw, low_kw, high_kw)
    )


def store_after(model: Charger, state: State, row: Any, power_kw: float, step_s: float) -> State:
    return (soc_after(_drawn_on(model.store, row[DRAW_KW]), state[0], power_kw, step_s),)


class StoreDevice(Device):
    table, noun = "stores", "store"
    meaning = "More stores, such as a car or a hot-water tank. The upper layer plans them."
    keys_type, settings_type, terms_type, plan_type = (
        ScheduledStore,
        StoreSettings,
        StoreTerms,
        StorePlan,
    )
    inputs = (
        Input(
            "draw_kw", "draw_kw", "load", "known",
            "What leaves the store other than through the site: driving, or hot water.", 0.0,
        ),
        Input(
            "available", "available", "flag", "known",
            "Where this is false or 0, it neither charges nor discharges.", 1.0, "ceiling",
        ),
        Input(
            "min_soc", "min_soc", "fraction", "known",
            "A floor at each step's end, approached as closely as possible.", None, "floor",
        ),
    )  # fmt: skip
    states: ClassVar = {"soc": (Fraction, "The SoC of each of `plant.stores`, by name.")}
    kpi_labels: ClassVar = {
        "charged_kwh": "Electricity taken (kWh)",
        "discharged_kwh": "Electricity given back (kWh)",
        "gained_kwh": "Gain in its charge over the run (kWh of electricity)",
        "floors_missed": "Times below the charge asked of it",
        "shortfall_kwh": "Furthest below that charge (kWh)",
        "unmet_draw_kwh": "Draw that found it empty (kWh)",
    }
    law, after = staticmethod(store_kw), staticmethod(store_after)
    keys: ScheduledStore

    def __init__(self, name: str, keys: ScheduledStore) -> None:
        super().__init__(name, keys)
        electric = {
            "capacity_kwh": keys.capacity_kwh / keys.cop,
            "standby_kw": keys.standby_kw / keys.cop,
        }
        if keys.cop != 1:
            electric["max_discharge_kw"] = 0.0
        self.store = store = keys.model_copy(update=electric)
        """The store in kWh of electricity, so that a tank has a battery's equations."""
        self.least_kw = keys.min_charge_kw / keys.converter_efficiency
        self.model = Charger(store_model(store), self.least_kw)
        self.at_meter = keys.at == "meter"
        self.range_kw = -store.bus_charge_limit_kw, store.bus_discharge_limit_kw
        self.may_import, self.may_export = keys.charge_from_grid, keys.discharge_to_grid

    @property
    def present(self) -> bool:
        return self.keys.present

    @staticmethod
    def plain_keys(named: object) -> dict[str, Any]:
        return plain_battery(named)

    def under(self, terms: StoreTerms) -> Device:
        if terms.min_charge_kw <= self.keys.min_charge_kw:
            return self
        return StoreDevice(
            self.name, self.keys.model_copy(update={"min_charge_kw": terms.min_charge_kw})
        )

    def with_timetable(
        self, inputs: Inputs, settings: StoreSettings, steps: Steps, zone: tzinfo
    ) -> Inputs:
        """It is away in every step that a trip touches."""
        if not settings.trips:
            return inputs
        start_s, step_s, number = steps
        found = {name: values.copy() for name, values in inputs.items()}
        first_day = date_at(start_s, zone) - timedelta(1)
        days = [first_day + timedelta(n) for n in range(step_s * (number + 1) // 86_400 + 3)]
        for trip in settings.trips:
            leave, back, on = (
                minute_of_day(trip.leave),
                minute_of_day(trip.back),
                weekdays(trip.days),
            )
            back += DAY_MIN * (back <= leave)
            for day in (day for day in days if day.weekday() in on):
                first = int((clock_s(day, leave, zone) - start_s) // step_s)
                stop = max(math.ceil((clock_s(day, back, zone) - start_s) / step_s), first + 1)
                found["available"][max(first, 0) : max(stop, 0)] = 0.0
                if 0 < first <= number:
                    found["min_soc"][first - 1] = max(found["min_soc"][first - 1], trip.soc)
                if 0 < stop <= number:
                    found["draw_kw"][stop - 1] += trip.kwh * HOUR_S / step_s
        return found

    def initial_state(self, settings: StoreSettings, inputs: Inputs) -> State:
        floor_soc = min(max(self.keys.min_soc, inputs["min_soc"].item(0)), self.keys.max_soc)
        return (float(floor_soc if settings.initial_soc is None else settings.initial_soc),)

    def drain_kw(self, inputs: Inputs) -> Array:
        """Its draw and its standby loss, in kW of electricity."""
        return inputs["draw_kw"] / self.keys.cop + self.store.standby_kw

    def floor_soc(self, inputs: Inputs) -> Array:
        """What is drained from it below its window is put back."""
        drained = self.keys.standby_kw or inputs["draw_kw"].any()
        return np.maximum(inputs["min_soc"], self.keys.min_soc) if drained else inputs["min_soc"]

    def needed_soc(self, inputs: Inputs, step_h: Array, most_kw: Array | float = math.inf) -> Array:
        """The lowest SoC at each step's end from which charging at `most_kw` keeps every floor."""
        store = self.store
        charge_kw = np.minimum(most_kw, store.bus_charge_limit_kw) * inputs["available"]
        gain_kwh = (charge_kw * store.stored_per_charged - self.drain_kw(inputs)) * step_h
        gained_soc = gain_kwh.cumsum() / (store.capacity_kwh or 1.0)
        floor_soc = np.minimum(self.floor_soc(inputs), store.max_soc)
        needed = gained_soc + np.maximum.accumulate((floor_soc - gained_soc)[::-1])[::-1]
        # The sums round off, and a floor of 0 must stay one that asks nothing.
        return np.asarray(np.clip(needed.round(10), floor_soc, store.max_soc))

    def rows(self, inputs: Inputs, step_h: Array) -> Array:
        needed = self.needed_soc(inputs, step_h)
        target = _highest_ahead(needed, max(round(24 / step_h.item(-1)), 1))
        return np.column_stack(
            [inputs["available"], inputs["draw_kw"] / self.keys.cop, needed, target]
        )

    def terms(self, state: State, inputs: Inputs, ahead: Prospects) -> tuple[dict[str, Any], bool]:
        """Floors and a worth for its last energy stand in for the days beyond the horizon."""
        store, (step_h, planned, price, spare_kw), soc = self.store, ahead, state[0]
        offered = price[inputs["available"] > 0] if inputs["available"].any() else price
        lowest = float(offered.min())
        cheap = price <= lowest + CHEAP_SHARE * (offered.max() - lowest)
        cheaply = self.needed_soc(inputs, step_h, np.where(cheap, spare_kw, 0.0))
        floors = inputs["min_soc"][:planned].copy()
        if spare_kw.min() < store.bus_charge_limit_kw:
            floors = np.maximum(floors, self.needed_soc(inputs, step_h, spare_kw)[:planned])
        # What it holds for a coming need is lent to the site only if the plan also puts it back.
        drained_soc = (self.drain_kw(inputs) * step_h)[:planned] / (store.capacity_kwh or 1.0)
        kept_soc = min(soc, self.floor_soc(inputs).max()) - drained_soc.sum()
        floors[-1] = max(floors[-1], kept_soc)
        # Enough is stored in time for the later cheap hours to do the rest.
        last = planned - 1 - int(cheap[planned - 1 :: -1].argmin())
        floors[last] = max(floors[last], cheaply[last])
        worth = LEFT_OVER_SHARE * store.delivered_per_drawn
        if inputs["draw_kw"].any() or inputs["min_soc"].max() > store.min_soc:
            worth = REFILL_SHARE / store.stored_per_charged
        table = {name: values[:planned].tolist() for name, values in inputs.items()}
        table["min_soc"] = floors.tolist()
        table["stored_energy_value"] = worth * max(lowest, 0.0) / self.keys.cop
        return table, bool(soc - drained_soc[0] >= cheaply[0])

    def kpis(
        self, inputs: Inputs, step_h: float, power_kw: Array, states: Array
    ) -> dict[str, float]:
        store, socs, cop = self.store, states[:, 0], self.keys.cop
        charged_kwh = float(np.maximum(-power_kw, 0.0).sum()) * step_h
        discharged_kwh = float(np.maximum(power_kw, 0.0).sum()) * step_h
        short_soc = np.maximum(inputs["min_soc"] - socs[1:], 0.0)
        missed = short_soc > 10 * NEAR_SOC
        gained_kwh = float(socs[-1] - socs[0]) * store.capacity_kwh
        cells_kw = np.minimum(
            -power_kw * store.stored_per_charged, -power_kw / store.delivered_per_drawn
        )
        had_kw = cop * (cells_kw + socs[:-1] * store.capacity_kwh / step_h)
        unmet_kw = np.maximum(
            inputs["draw_kw"] - had_kw - 10 * NEAR_SOC * self.keys.capacity_kwh / step_h, 0.0
        )
        return {
            "charged_kwh": charged_kwh,
            "discharged_kwh": discharged_kwh,
            "gained_kwh": gained_kwh / store.stored_per_charged,
            "floors_missed": int(np.count_nonzero(np.diff(missed.astype(int), prepend=0) > 0)),
            "shortfall_kwh": float((short_soc * missed).max()) * self.keys.capacity_kwh,
            "unmet_draw_kwh": float((inputs["draw_kw"] - had_kw)[unmet_kw > 0].sum()) * step_h,
        }

    def shortfalls(self, kpis: Mapping[str, float]) -> Iterator[str]:
        if times := kpis["floors_missed"]:
            yield (
                f"min_soc_missed: The store {self.name} was below the SoC asked of it "
                f"{'once' if times == 1 else f'{times:g} times'}, by up to "
                f"{kpis['shortfall_kwh']:.3g} kWh."
            )
        if unmet_kwh := kpis["unmet_draw_kwh"]:
            yield (
                f"draw_unmet: The store {self.name} ran empty, and {unmet_kwh:.3g} kWh of its "
                "draw was not served."
            )


def _highest_ahead(values: Array, day_steps: int) -> Array:
    """For each step, the highest value from there to the end of the `AHEAD_DAYS`th day after it."""
    days = np.pad(values, (0, -len(values) % day_steps)).reshape(-1, day_steps)
    today = np.maximum.accumulate(days[:, ::-1], axis=1)[:, ::-1]
    later = np.lib.stride_tricks.sliding_window_view(
        np.pad(today[1:, 0], (0, AHEAD_DAYS)), AHEAD_DAYS
    )
    return np.asarray(np.maximum(today, later.max(axis=1)[:, None]).ravel()[: len(values)])
