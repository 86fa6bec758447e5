"""The bill for energy over many months: each step's prices, the tiers, and months of netting."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hessmpc_optimization.model.costs import Costs
from hessmpc_optimization.model.equations import Equations, Expr, Site
from hessmpc_optimization.model.layout import Indices
from hessmpc_optimization.model.part import Part
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.sizing.calendar import convex_rises, months_of
from hessmpc_plant.investment.powers import SitePowers
from hessmpc_plant.tariff.marginal import marginal_costs
from hessmpc_plant.tariff.schedule import EXPORT, IMPORT, Schedule
from hessmpc_plant.units import DAY_S, HOUR_S, Array


class _Surcharge(NamedTuple):
    """A price for the energy of some steps on one side of the meter, beyond a limit."""

    side: int
    steps: Indices
    limit_kwh: float
    per_kwh: float


@dataclass(frozen=True, eq=False)
class EnergyBill(Part):
    """Where months are netted, export earns the import price, and a surplus pays the gap back."""

    name = "energy_bill"
    schedule: Schedule
    site_kw: SitePowers
    series: Mapping[str, Array]
    """The prices that the tariff follows."""
    usual_kw: Array
    """The meter's power if nothing is bought."""

    @cached_property
    def prices(self) -> tuple[Array, Array]:
        """Of import and of export in each step, for the grid's part."""
        buy, sell = self._plain_prices.copy()
        for side, steps, limit_kwh, per_kwh in self._tiers():
            if not limit_kwh:
                (buy, sell)[side][steps] += per_kwh if side == IMPORT else -per_kwh
        if self.schedule.tariff.nets_months:
            return buy, buy
        # Buying in order to sell at once must not pay, so the usual direction's price holds.
        inverted = sell > buy
        both = np.where(self.usual_kw < 0, sell, buy)
        return np.where(inverted, both, buy), np.where(inverted, both, sell)

    def build(self, equations: Equations) -> None:
        numbers = range(len(self._surcharges))
        equations.variables("beyond_kwh", over=numbers)
        equations.rows(self.beyond_limit, over=numbers)

    def beyond_limit(self, site: Site, number: int) -> Expr:
        """Measures the energy beyond a limit, less what netting cancels."""
        side, steps, limit_kwh, _ = self._surcharges[number]
        sides_kw = site.grid.import_kw, site.grid.export_kw
        summed_kw = sum(sides_kw[side][step] for step in steps.tolist())
        if self.schedule.tariff.nets_months:
            summed_kw -= sum(sides_kw[1 - side][step] for step in steps.tolist())
        step_h = self.site_kw.step_s / HOUR_S
        return site.energy_bill.beyond_kwh[number] >= step_h * summed_kw - limit_kwh

    def price(self, problem: Problem, costs: Costs) -> None:
        for number, surcharge in enumerate(self._surcharges):
            costs.stated.add_at(number, surcharge.per_kwh, "energy_bill.beyond_kwh")

    @cached_property
    def _plain_prices(self) -> Array:
        """In the first tier, with tax, and without netting."""
        tariff, powers = self.schedule.tariff, self.site_kw
        rates = {
            key: [rate.model_copy(update={"tiers": []}) for rate in getattr(tariff, key)]
            for key in ("imports", "exports")
        }
        plain = tariff.model_copy(update={"demand": [], "netting": "none", **rates})
        clock = self.schedule.zone, powers.start_s, powers.step_s, powers.steps
        return np.array(marginal_costs(plain, *clock, None, self.series)[:2])

    @cached_property
    def _calendar(self) -> dict[str, Indices]:
        """For each step, the numbers of its tariff `period`, `day`, `month` and `year`."""
        found: dict[str, list[Indices]] = {"period": [], "day": [], "month": [], "year": []}
        year = 0
        for number, own in enumerate(months_of(self.schedule, self.site_kw)):
            day = 32 * number + np.searchsorted(own.month.midnights_s, own.starts_s, "right")
            for name, value in zip(found, (own.periods, day, number, year), strict=True):
                found[name].append(np.full(len(own.steps), value))
            year += own.month.ends_year
        return {name: np.concatenate(values) for name, values in found.items()}

    @cached_property
    def _surcharges(self) -> list[_Surcharge]:
        return [*(each for each in self._tiers() if each.limit_kwh), *self._surpluses()]

    def _tiers(self) -> Iterator[_Surcharge]:
        """One with no limit changes the first tier's price."""
        schedule, periods, step_s = self.schedule, self._calendar["period"], self.site_kw.step_s
        for number, counts in schedule.counts.items():
            rate, side = schedule.rates[number], schedule.sides[number]
            sign = 1 if side == IMPORT else -1
            prices = [p * (1 + schedule.tariff.tax if sign > 0 else -1) for p in rate.tier_prices]
            usual_kwh = np.maximum(sign * self.usual_kw, 0.0) * step_s / HOUR_S
            spans = self._calendar["month" if rate.tier_period == "mean_day" else rate.tier_period]
            for steps in _groups(spans):
                own = steps[schedule.periods.holds[number][periods[steps]]]
                if not own.size:
                    continue
                # Where other hours count towards the limits, this rate keeps its usual share.
                own_kwh, all_kwh = usual_kwh[own].sum(), usual_kwh[steps] @ counts[periods[steps]]
                share = own_kwh / all_kwh if own_kwh else 1.0
                limits = rate.limits_kwh(len(steps) * step_s / DAY_S, self.usual_kw[steps].max())
                limits_kwh = [0.0, *(share * kwh for kwh in limits)]
                rises = convex_rises(limits_kwh, prices, own_kwh)
                rises[0] -= prices[0]
                for limit_kwh, rise in zip(limits_kwh, rises, strict=True):
                    if rise:
                        yield _Surcharge(side, own, float(limit_kwh), rise)

    def _surpluses(self) -> Iterator[_Surcharge]:
        tariff, calendar = self.schedule.tariff, self._calendar
        if not tariff.nets_months:
            return
        spans = calendar["year" if tariff.netting == "year" or tariff.carry_credit else "month"]
        if tariff.netting_by_rate:
            spans = spans * self.schedule.periods.count + calendar["period"]
        gaps = self.prices[IMPORT] - self._plain_prices[EXPORT]
        sun_kw = self.site_kw.pv_kw + self.site_kw.meter_pv_kw
        for steps in _groups(spans):
            gap = np.average(gaps[steps], weights=sun_kw[steps] if sun_kw[steps].any() else None)
            yield _Surcharge(EXPORT, steps, 0.0, max(float(gap), 0.0))


def _groups(numbers: Indices) -> list[Indices]:
    """The places at which each number stands."""
    return [np.flatnonzero(numbers == number) for number in np.unique(numbers)]
