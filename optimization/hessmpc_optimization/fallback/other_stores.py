"""The fallback's rule for the stores of `plant.stores`."""

from collections.abc import Callable

import numpy as np

from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.model.review import TOLERANCE
from hessmpc_plant.control.signals import Flows
from hessmpc_plant.devices.storage import IdealStore, power_to_reach_kw
from hessmpc_plant.units import HOUR_S

Tracked = Callable[[float], tuple[Flows, float]]
"""From the other stores' power to the flows, and to the power that is left over or lacking."""


class OtherStores:
    """Each charges toward its highest coming floor as soon as it can, and never discharges.

    In the lower layer they follow their schedule. Either way, they give way before load does.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._tolerance_kw = problem, TOLERANCE * problem.scale_kw / 100
        self._stores = {name: IdealStore(o.device, o.soc) for name, o in problem.others.items()}
        names = [*problem.others] if problem.stores_kw is None else ["stores"]
        self.powers = {f"{name}_kw": np.zeros(problem.steps) for name in names}

    def beside(self, step: int, tracked: Tracked) -> Flows:
        """Run one step, and give the flows of the rest of the site."""
        problem = self._problem
        if problem.stores_kw is not None:
            power_kw, flows = self._possible(tracked, 0.0, problem.stores_kw.item(step))
            self.powers["stores_kw"][step] = power_kw
            return flows
        flows, total_kw, off_grid = tracked(0.0)[0], 0.0, False
        for name, store in self._stores.items():
            other, step_s = problem.others[name], problem.duration_h.item(step) * HOUR_S
            power_kw, tried = self._possible(tracked, total_kw, self._wanted_kw(name, step, step_s))
            least_kw = other.rules.min_charge_kw / other.device.converter_efficiency
            banned = off_grid or not other.device.charge_from_grid
            if power_kw < 0 and -power_kw >= least_kw and not (banned and tried.grid_kw > 0):
                flows, total_kw, off_grid = tried, total_kw + power_kw, banned
                self.powers[f"{name}_kw"][step] = power_kw
            store.apply(self.powers[f"{name}_kw"].item(step), step_s)
        return flows

    def _wanted_kw(self, name: str, step: int, step_s: float) -> float:
        other, store = self._problem.others[name], self._stores[name]
        target_soc = other.device.min_soc if other.device.standby_kw else 0.0
        if other.min_soc is not None:
            target_soc = max(target_soc, float(other.min_soc[step:].max()))
        wanted_kw = power_to_reach_kw(store.store, store.soc, target_soc, step_s)
        if wanted_kw > -self._tolerance_kw or not other.available[step]:
            return 0.0
        least_kw = other.rules.min_charge_kw / other.device.converter_efficiency
        return max(min(wanted_kw, -least_kw), store.range_kw(step_s)[0])

    def _possible(self, tracked: Tracked, base_kw: float, power_kw: float) -> tuple[float, Flows]:
        """`power_kw` on top of `base_kw`, cut toward zero until the site can take it."""
        for _ in range(2):
            flows, left_kw = tracked(base_kw + power_kw)
            if abs(left_kw) <= self._tolerance_kw:
                return power_kw, flows
            power_kw = min(max(power_kw - left_kw, min(power_kw, 0.0)), max(power_kw, 0.0))
        return 0.0, tracked(base_kw)[0]
