"""How long a run would carry its critical load, and `survive_outage_h` as a condition of sizing."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
import pandas as pd

from hessmpc.runs.buying.choice import Choice
from hessmpc.runs.buying.space import Space
from hessmpc.runs.result import Result
from hessmpc_optimization.sizing.sizes import Sizes, Survivor
from hessmpc_plant.errors import InputError
from hessmpc_plant.investment import backup
from hessmpc_plant.investment.backup import ROUNDING, SURVIVING_SHARE
from hessmpc_plant.investment.powers import SitePowers
from hessmpc_plant.units import HOUR_S

LONGEST_H = 72.0
"""Outages are followed for this long, or for `survive_outage_h` if that is longer."""
FINEST_STEP_S = 900
SOURCE_SHARES = (0.0, 0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 1.0)
"""Of the largest array and generator: the sizes at which the optimiser is told what it takes."""


def backup_hours(space: Space, result: Result, choice: Choice) -> "pd.Series[float]":
    """For each hour of `result`, how long it would carry the critical load from its own SoC."""
    powers, series = _critical(space, space.sizes(choice)), result.series
    hourly = slice(
        0, len(series), max(HOUR_S // powers.step_s, 1) * powers.step_s // space.profile.step_s
    )
    socs = np.append(result.kpis["initial_battery_soc"], series["battery_soc"])[hourly]
    hours = backup.carried_h(result.scenario.plant, powers, socs, longest_h(space))
    return pd.Series(hours, series.index[hourly], name="backup_h")


def longest_h(space: Space) -> float:
    return max(LONGEST_H, space.base.survive_outage_h or 0.0)


def share_carried(hours: "pd.Series[float]", outage_h: float) -> float:
    return float((hours >= outage_h - 1e3 * ROUNDING).mean())


@dataclass(frozen=True)
class Condition:
    """A choice meets it by a constant reserve, which its controller keeps as a floor."""

    space: Space
    outage_h: float
    share: float = SURVIVING_SHARE
    """Of the hours, those for which the reserve is planned."""

    def reserved(self, sizes: Sizes) -> Choice | None:
        """With the least reserve that will do; None if even a full battery will not."""
        plant, powers = self.space.plant(sizes), _critical(self.space, sizes)
        soc = backup.reserve_soc(plant, powers, self.outage_h, self.share)
        if soc is None:
            return None
        soc = min(float(np.ceil(1e3 * soc - ROUNDING)) / 1e3, plant.battery.max_soc)
        return self.space.choice(sizes)._replace(
            reserve_soc=soc if soc > plant.battery.min_soc and plant.battery.present else None
        )

    def is_met(self, result: Result, choice: Choice) -> bool:
        hours = backup_hours(self.space, result, choice)
        return share_carried(hours, self.outage_h) >= SURVIVING_SHARE

    def check_possible(self) -> None:
        if not self.reserved(self.space.most):
            raise self.refusal()

    def refusal(self) -> InputError:
        space, most, costs = self.space, self.space.most, self.space.base.costs
        plant, powers = space.plant(most), _critical(space, most)
        full = np.full(len(backup.needs(plant, powers, 0).start_kwh), plant.battery.max_soc)
        hours = backup.carried_h(plant, powers, full, self.outage_h)
        sure_h = -backup.enough_for(-hours, SURVIVING_SHARE)
        limits = [f"costs.{name}.max_kw" for name in costs.sources]
        limits += ["costs.battery.max_kwh"] * bool(costs.battery)
        held = ", but the controller does not keep it full enough" * (sure_h >= self.outage_h)
        return InputError(
            f"no allowed size survives an outage of {self.outage_h:g} h from "
            f"{100 * SURVIVING_SHARE:g} % of the hours: the largest, with a full battery of "
            f"{most.battery_kwh:,g} kWh, carries the critical load for {sure_h:.1f} h{held}; lower "
            f"survive_outage_h or critical_share, or raise {' or '.join(limits)}"
        )

    @cached_property
    def survivors(self) -> list[Survivor]:
        """For some sizes of array and generator, the battery that each needs."""
        space, found = self.space, []
        least, most, battery = space.least, space.most, space.base.plant.battery
        axes = (
            np.unique(np.interp(SOURCE_SHARES, (0, 1), pair)).tolist()
            for pair in zip(least[2:], most[2:], strict=True)
        )
        for pv_kw, generator_kw in product(*axes):
            sizes = most._replace(pv_kw=pv_kw, generator_kw=generator_kw)
            asked = backup.needs(space.plant(sizes), _critical(space, sizes), self.outage_h)
            window = battery.max_soc - battery.min_soc or ROUNDING
            capacity_kwh = np.where(asked.power_kw > most.battery_kw, np.inf, asked.window_kwh)
            capacity_kwh = capacity_kwh / window
            if (kwh := backup.enough_for(capacity_kwh, self.share)) <= most.battery_kwh:
                carried = capacity_kwh <= kwh
                sizes = sizes._replace(battery_kwh=kwh, battery_kw=asked.power_kw[carried].max())
                found.append(Survivor(sizes, asked.start_kwh[carried].max()))
        return found or [Survivor(most, 0.0)]


def _critical(space: Space, sizes: Sizes) -> SitePowers:
    powers = space.powers.averaged(FINEST_STEP_S)
    return powers.with_pv(sizes.pv_kw).with_load(space.base.critical_share)
