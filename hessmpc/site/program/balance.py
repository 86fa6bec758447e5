"""The site's flows from its devices' readings, with the load that no meter shows.

If the meter is late, the battery's own changes look like load, and the loop swings. The default
smoothing of 6 s suits a meter up to 2 s late; one that reports every 10 s is 5 s late on average.
With a meter 2 s late, the emulated grid comes back to within 0.5 kW of its target 13 s after a load
step of 10 kW. With `delay_s = 2` and `smooth_s = 0` it takes 3 s.

A negative load is taken as 0, and the PMU never takes control on such readings. The meter counts as
frozen while it shows the very same value although power changes. A power over twice its rating and
an SoC outside 0 to 1 are impossible.
"""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

from hessmpc.site.devices.protocol import QUANTITIES
from hessmpc.site.devices.scheduled_names import (
    has_one_power,
    input_ranges,
    part_names,
    power_name,
    switch_name,
)
from hessmpc.site.program.fleet import Readings
from hessmpc.site.program.settings import SiteSettings
from hessmpc.site.readings import SOC_NOISE
from hessmpc_plant.devices.parameters import Plant

ABSURD_FACTOR = 2.0
"""A power above this many ratings is a fault of scale, not a measurement."""
MAX_IRRADIANCE_W_M2 = 2000.0
NEGATIVE_LOAD_SHARE, NEGATIVE_LOAD_KW = 0.02, 0.1
IDLE_SHARE = 0.01
"""Of its rating: a generator that reads less gives nothing."""
FROZEN_S, FROZEN_SHARE = 15.0, 0.2
"""The meter is frozen if it is still this long, while power moves by this share of a rating."""


class AbsurdError(Exception):
    """A reading cannot be true. The text says which."""


@dataclass(frozen=True)
class Flows:
    """At the bus, in kW. What no device gives is None."""

    pv_kw: float
    load_kw: float
    """Without the scheduled devices. It is smoothed, and negative if the readings do not add up."""
    grid_kw: float | None
    battery_kw: float | None
    battery_soc: float | None
    supercap_kw: float | None
    supercap_soc: float | None
    pv_available_kw: float | None
    """From a sensor, or from the inverter's own estimate."""
    grid_available: float | None = None
    """1 while the grid is up, and 0 while it is down."""
    dark: bool = False
    """Only the generator could give more. No meter shows load that is shed, so the last counts."""
    scheduled: dict[str, float] = field(default_factory=dict)
    """The scheduled devices' readings, without those that are silent."""


class _Still(NamedTuple):
    """The meter's reading, and what was fed in when it last changed."""

    grid_kw: float
    fed_kw: float
    since_s: float
    frozen: bool


class Balance:
    """Load is what the grid, the inverters and the stores feed in together.

    That closes a loop through the battery, which swings if the meter is late. So the other
    readings can be delayed to match the meter (`delay_s`), and the load is smoothed (`smooth_s`).
    """

    def __init__(self, site: SiteSettings) -> None:
        self._site, self._ranges = site, _ranges(site.plant)
        self._devices = site.plant.devices
        self._fed: deque[tuple[float, float]] = deque()
        self._still: _Still | None = None
        # A grid inverter that we command does hold the meter still.
        taken = [
            *(site.mqtt.write if site.mqtt else ()),
            *(n for m in site.registers.values() for n in m.write),
        ]
        self._grid_floats = site.plant.battery.present and "grid_kw" not in taken
        self._load: tuple[float, float] | None = None
        self._lit_kw = -math.inf

    def flows(self, readings: Readings, now_s: float) -> Flows:
        """Raises `AbsurdError`, and then the load takes nothing from these readings."""
        plant, totals, fed_kw = self._site.plant, dict[str, float](), 0.0
        for name, values in readings.items():
            for quantity, value in values.items():
                self._check(name, quantity, value)
                totals[quantity] = totals.get(quantity, 0.0) + value
            own_kw = values.get("ac_kw", values.get("pv_kw", 0.0) + values.get("battery_kw", 0.0))
            fed_kw += own_kw + values.get("supercap_kw", 0.0)
        for device in filter(has_one_power, self._devices):
            if (on := totals.get(switch_name(device))) is not None:
                totals.setdefault(power_name(device), on * device.least_kw)
        self._check("the sum of all inverters", "pv_kw", totals["pv_kw"])
        dark = self._is_dark(totals)
        if (load_kw := totals.get("load_kw")) is None:
            totals.setdefault("grid_kw", 0.0)  # Only an island may lack a meter.
            fed_kw += self._scheduled_kw(totals)
            if self._grid_is_up(totals):
                self._check_meter_moves(totals["grid_kw"], fed_kw, now_s)
            else:
                self._still = None
            load_kw = plant.grid.to_bus_kw(totals["grid_kw"]) + self._delayed(fed_kw, now_s)
            load_kw = self._smoothed(max(load_kw, self._lit_kw) if dark else load_kw, now_s)
        self._lit_kw = self._lit_kw if dark else load_kw
        load_kw = max(load_kw, self._lit_kw)
        available_kw = totals.get("pv_available_kw")
        if available_kw is None and "irradiance_w_m2" in totals:
            rated_kw = plant.pv.rated_kw * plant.pv.converter_efficiency
            available_kw = rated_kw * totals["irradiance_w_m2"] / 1000
        up = totals.get("grid_available")
        named = ("grid_kw", "battery_kw", "battery_soc", "supercap_kw", "supercap_soc")
        return Flows(
            totals["pv_kw"],
            load_kw,
            pv_available_kw=available_kw,
            dark=dark,
            grid_available=None if up is None else float(up >= 0.5),
            scheduled={name: value for name, value in totals.items() if name not in QUANTITIES},
            **{n: totals.get(n) for n in named},
        )

    def doubt(self, flows: Flows) -> str | None:
        """What is wrong, if the load is more negative than the meters' errors explain."""
        allowed_kw = max(NEGATIVE_LOAD_KW, NEGATIVE_LOAD_SHARE * self._site.plant.pv.rated_kw)
        if flows.load_kw >= -allowed_kw:
            return None
        return (
            f"the readings add up to a load of {flows.load_kw:.2f} kW, which cannot be; "
            "a meter's or a battery's sign may be reversed, or an inverter is not read"
        )

    def _is_dark(self, totals: dict[str, float]) -> bool:
        plant, battery_kw = self._site.plant, totals.get("battery_kw", 0.0)
        if not plant.generator or (totals.get("grid_available", 1) and not self._site.is_an_island):
            return False
        idle_kw = IDLE_SHARE * plant.generator.rated_kw
        if (
            totals.get("generator_kw", plant.generator.rated_kw * totals.get("generator_on", 0))
            > idle_kw
        ):
            return False
        if not plant.battery.present:
            return bool(totals["pv_kw"] <= idle_kw)
        empty = totals["battery_soc"] <= plant.battery.min_soc + SOC_NOISE
        spent = battery_kw >= (1 - IDLE_SHARE) * plant.battery.bus_discharge_limit_kw
        return bool(spent or (empty and abs(battery_kw) <= idle_kw))

    def _grid_is_up(self, totals: dict[str, float]) -> bool:
        """With no reading of it, a meter at 0 may be in one of the announced outages."""
        if self._site.is_an_island:
            return False
        return (
            totals.get("grid_available", bool(totals["grid_kw"] or not self._site.outages)) >= 0.5
        )

    def _scheduled_kw(self, totals: dict[str, float]) -> float:
        """What the scheduled devices feed in, as the bus sees it."""
        sides_kw, grid_kw, to_bus_kw = (
            [0.0, 0.0],
            totals["grid_kw"],
            self._site.plant.grid.to_bus_kw,
        )
        for device in self._devices:
            sides_kw[device.at_meter] += device.sign * totals.get(power_name(device), 0.0)
        return sides_kw[0] + (to_bus_kw(grid_kw + sides_kw[1]) - to_bus_kw(grid_kw))

    def _check(self, name: str, quantity: str, value: float) -> None:
        low, high = self._ranges[quantity]
        if not low <= value <= high:  # Written so that a NaN fails.
            raise AbsurdError(
                f"{name} gives {quantity} = {value:g}, outside {low:g} to {high:g}; "
                "check its scale and sign, and the plant's ratings"
            )

    def _check_meter_moves(self, grid_kw: float, fed_kw: float, now_s: float) -> None:
        """On a frozen meter, the battery would chase its own power up to its rating."""
        if self._still is None or grid_kw != self._still.grid_kw:
            self._still = _Still(grid_kw, fed_kw, now_s, frozen=False)
        still, site = self._still, self._site
        moved = abs(fed_kw - still.fed_kw) > FROZEN_SHARE * site.plant.battery.max_discharge_kw
        lasts = now_s - still.since_s > max(FROZEN_S, site.smooth_s, 2 * site.delay_s)
        if still.frozen or (moved and lasts and self._grid_floats):
            self._still = still._replace(frozen=True)
            raise AbsurdError(
                f"grid_kw stays at exactly {grid_kw:g} while the inverters' power changes, "
                "so the meter seems frozen"
            )

    def _delayed(self, fed_kw: float, now_s: float) -> float:
        then_s = now_s - self._site.delay_s + self._site.interval_s / 2
        self._fed.append((now_s, fed_kw))
        while len(self._fed) > 1 and self._fed[1][0] <= then_s:
            self._fed.popleft()
        if self._fed[0][0] < then_s - 3 * self._site.interval_s:  # From before a gap.
            self._fed.popleft()
        return self._fed[0][1]

    def _smoothed(self, load_kw: float, now_s: float) -> float:
        if self._load and self._site.smooth_s:
            then_s, before_kw = self._load
            load_kw += (before_kw - load_kw) * math.exp((then_s - now_s) / self._site.smooth_s)
        self._load = now_s, load_kw
        return load_kw


def _ranges(plant: Plant) -> dict[str, tuple[float, float]]:
    pv_kw = plant.pv.rated_kw
    battery_kw, supercap_kw = (
        max(store.bus_charge_limit_kw, store.bus_discharge_limit_kw)
        for store in (plant.battery, plant.supercap)
    )
    scheduled_kw = {power_name(each): max(map(abs, each.range_kw)) for each in plant.devices}
    site_kw = (
        plant.grid.max_import_kw + pv_kw + battery_kw + supercap_kw + sum(scheduled_kw.values())
    )
    parts: dict[str, tuple[float, float]] = {}
    for device in plant.devices:
        for name, part in part_names(device).items():
            parts[name] = (-SOC_NOISE, 1 + SOC_NOISE) if part == "soc" else (-math.inf, math.inf)
        parts |= input_ranges(device) | {switch_name(device): (0.0, 1.0)}
    both_ways = {
        **scheduled_kw,
        "grid_kw": site_kw,
        "load_kw": site_kw,
        "ac_kw": pv_kw + battery_kw,
        "battery_kw": battery_kw,
        "supercap_kw": supercap_kw,
    }
    return {
        **parts,
        **{name: (-ABSURD_FACTOR * kw, ABSURD_FACTOR * kw) for name, kw in both_ways.items()},
        # An inverter draws a little at night.
        **dict.fromkeys(("pv_kw", "pv_available_kw"), (-0.1 * pv_kw, ABSURD_FACTOR * pv_kw)),
        **dict.fromkeys(("battery_soc", "supercap_soc"), (-SOC_NOISE, 1 + SOC_NOISE)),
        "grid_available": (0.0, 1.0),
        "irradiance_w_m2": (-50.0, MAX_IRRADIANCE_W_M2),
    }
