"""What an optimiser that knows the whole year would buy and save."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hessmpc.runs.buying.choice import Choice
from hessmpc.runs.buying.space import BATTERY_HOURS, Space
from hessmpc.runs.outages import with_outages
from hessmpc.runs.pricing import priced_profile, tariff_of
from hessmpc_optimization.sizing.sizes import Sizes, Survivor
from hessmpc_optimization.sizing.year import Study, YearProgram
from hessmpc_plant.inputs import GRID_AVAILABLE
from hessmpc_plant.investment.finance import present_values
from hessmpc_plant.investment.powers import SitePowers
from hessmpc_plant.tariff.definition import tariff_of_prices
from hessmpc_plant.tariff.schedule import schedule_of


class Foresight:
    """Scheduled devices other than the generator run as they do if nothing is bought."""

    def __init__(self, space: Space, survivors: Sequence[Survivor] = ()) -> None:
        self.space, self._survivors = space, survivors
        self._savings: dict[tuple[Sizes, float], float] = {}
        self.values = present_values(space.base.costs)

    def best(self, price_factor: float = 1.0, survives: bool = False) -> Sizes:
        """The sizes with the highest NPV if their prices are so many times the stated ones."""
        prices = Sizes(*np.multiply(self._present_prices, price_factor / self.values.of_saving))
        return self._program.best(prices, survives).sizes

    def saving_per_year(self, choice: Choice) -> float:
        """Against the same optimiser with nothing bought. Longer steps can only flatter it."""
        sizes, battery = self.space.sizes(choice), self.space.base.plant.battery
        reserve_soc = max((choice.reserve_soc or 0.0) - battery.min_soc, 0.0)
        if (key := (sizes, reserve_soc)) not in self._savings:
            program = self._program
            without = program.least_cost_per_year + program.averaged_away_per_year
            reserve_kwh = min(reserve_soc, self._free_soc) * sizes.battery_kwh
            self._savings[key] = without - program.cost_per_year(sizes, reserve_kwh)
        return self._savings[key]

    def present_cost(self, choice: Choice) -> float:
        """Of owning what is chosen, at the stated lives."""
        sizes = self.space.sizes(choice)
        bought = {"battery": sizes.battery_kwh, "pv": sizes.pv_kw, "generator": sizes.generator_kw}
        fixed = sum(price for name, price in self.values.fixed.items() if bought.get(name))
        return fixed + float(np.dot(self._present_prices, sizes))

    @property
    def _present_prices(self) -> Sizes:
        per_kw = (self.values.per_kw.get(name, 0.0) for name in ("battery", "pv", "generator"))
        return Sizes(self.values.per_kwh.get("battery", 0.0), *per_kw)

    @cached_property
    def _free_soc(self) -> float:
        """The width of the window above the scenario's own floor."""
        battery, floors = self.space.base.plant.battery, self.space.profile.inputs
        floor = max(float(np.min(floors.get("min_battery_soc", 0.0))), battery.min_soc)
        return max(battery.max_soc - floor, 0.0)

    @cached_property
    def _program(self) -> YearProgram:
        space, base = self.space, self.space.base
        profile = priced_profile(base, with_outages(base, space.profile))
        inputs = {name: each[profile.first : profile.stop] for name, each in profile.inputs.items()}
        powers = space.powers
        if GRID_AVAILABLE in inputs:
            powers = powers.with_load(np.maximum(inputs[GRID_AVAILABLE], base.critical_share))
        tariff = tariff_of(base, profile) or tariff_of_prices(False, False)
        study = Study(
            space.plant(space.most),
            self._with_devices(powers),
            schedule_of(tariff, profile.zone),
            inputs,
            space.without.series["grid_kw"].to_numpy(),
            space.least,
            space.most,
            BATTERY_HOURS if base.costs.battery else None,
            base.unserved_cost_per_kwh,
            self._survivors,
        )
        return YearProgram(study)

    def _with_devices(self, powers: SitePowers) -> SitePowers:
        """What they draw is load. What they give is left out."""
        without, loads_kw = self.space.without, [powers.load_kw, powers.meter_load_kw]
        for device in without.scenario.plant.devices:
            drawn_kw = np.maximum(-without.series[f"{device.name}_kw"].to_numpy(), 0.0)
            loads_kw[device.at_meter] = loads_kw[device.at_meter] + drawn_kw
        return powers._replace(load_kw=loads_kw[0], meter_load_kw=loads_kw[1])
