"""A battery made of clusters: their sum for the planner, and each one's share of a setpoint.

Ye et al. (2016, section 3.4) describe such tiers but give no algorithm, so this one is ours.

Clusters discharge by the energy that they have left and charge by their room, so their SoCs
converge. The planner counts on the summed ratings, so while one cluster is empty or full it may ask
for more than `range_kw`. For `/plan`, send `array.plant.request_keys()` as the request's plant. The
simulator has one battery, and no clusters.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import Field

from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.devices.storage import Range, StoreModel, power_range_kw, store_model
from hessmpc_plant.errors import InputError
from hessmpc_plant.units import HOUR_S
from hessmpc_plant.validation import Amount, Fraction, Record, validate

_SIZES = ("capacity_kwh", "max_charge_kw", "max_discharge_kw")
_BY_CAPACITY = ("standby_kw", "full_charge_kw")


class Cluster(Record):
    """One string of cells in a `BatteryArray`, as its management system reports it.

    Attributes:
        capacity_kwh: Its capacity.
        soc: Its state of charge, as a fraction.
        max_charge_kw, max_discharge_kw: Its ratings, at the cells.
        available: False while it is offline.

    Example:
        >>> one = hessmpc.Cluster(capacity_kwh=900, soc=0.8, max_charge_kw=90, max_discharge_kw=90)
        >>> hessmpc.BatteryArray(hessmpc.Plant(), [one, one]).plant.battery.capacity_kwh
        1800.0
    """

    capacity_kwh: Amount
    soc: Fraction
    max_charge_kw: Amount
    max_discharge_kw: Amount
    available: bool = True


class _Clusters(Record):
    clusters: list[Cluster] = Field(min_length=1)


class BatteryArray:
    """A battery that is made of clusters.

    Make one from each new reading. Send its `plant` and `soc` to the planner, and `share` the
    answer among the clusters.

    Args:
        plant: The plant. Every cluster has the efficiencies and the SoC window of its battery.
        clusters: Each is a `Cluster`, or a dictionary of its fields.

    Example:
        These hold 270 and 50 kWh above the floor of 0.5, and share 64 kW in that ratio.

        >>> rated = {"max_charge_kw": 150, "max_discharge_kw": 150}
        >>> array = hessmpc.BatteryArray(
        ...     hessmpc.Plant(),
        ...     [dict(rated, capacity_kwh=900, soc=0.8), dict(rated, capacity_kwh=500, soc=0.6)],
        ... )
        >>> [round(kw) for kw in array.share(64.0, step_s=300)]
        [54, 10]
    """

    def __init__(self, plant: Plant, clusters: Sequence[Cluster | Mapping[str, Any]]) -> None:
        self.clusters = validate(_Clusters, {"clusters": list(clusters)}).clusters
        battery = plant.battery
        installed_kwh = sum(cluster.capacity_kwh for cluster in self.clusters) or 1.0

        def keys(clusters: Sequence[Cluster]) -> dict[str, float]:
            working = [each for each in clusters if each.available and each.capacity_kwh]
            sizes = {key: float(sum(getattr(each, key) for each in working)) for key in _SIZES}
            share = sizes["capacity_kwh"] / installed_kwh
            scaled = {key: share * kw for key in _BY_CAPACITY if (kw := getattr(battery, key))}
            return sizes | scaled

        self.plant = plant.updated({"battery": keys(self.clusters)})
        """The plant, with the available clusters summed as its battery."""
        self._stores = [store_model(battery.model_copy(update=keys([c]))) for c in self.clusters]

    @property
    def soc(self) -> float:
        """Of the available clusters together; 0 if there are none."""
        stored_kwh = sum(store.capacity_kwh * soc for store, soc in self._states())
        return min(stored_kwh / (self.plant.battery.capacity_kwh or 1.0), 1.0)

    def range_kw(self, step_s: float) -> Range:
        """The lowest and highest power at the bus that the clusters can keep up for `step_s`."""
        lows_kw, highs_kw = zip(*self._ranges_kw(step_s), strict=True)
        return sum(lows_kw), sum(highs_kw)

    def share(self, power_kw: float, step_s: float) -> list[float]:
        """Each cluster's power at the bus for the next `step_s`; discharge is positive.

        They give by the energy that they have left, and take by the room. What one cannot do goes
        to the others, so the shares add up to `power_kw` if that is within `range_kw`.
        """
        if not math.isfinite(power_kw):
            raise InputError(f"power_kw should be a number, not {power_kw}")
        gives = power_kw > 0
        limits_kw = [high if gives else -low for low, high in self._ranges_kw(step_s)]
        weights = [
            store.capacity_kwh * (soc - store.min_soc if gives else store.max_soc - soc)
            + (0.0 if gives else store.standby_kw * step_s / HOUR_S)
            for store, soc in self._states()
        ]
        able = [n for n, limit_kw in enumerate(limits_kw) if limit_kw > 0 and weights[n] > 0]
        able.sort(key=lambda n: limits_kw[n] / weights[n])  # Those that reach a limit come first.
        shares_kw, left_kw = [0.0] * len(weights), abs(power_kw)
        for place, n in enumerate(able):
            kw = min(left_kw * weights[n] / sum(weights[m] for m in able[place:]), limits_kw[n])
            shares_kw[n], left_kw = kw if gives else 0.0 - kw, max(left_kw - kw, 0.0)
        return shares_kw

    def _states(self) -> list[tuple[StoreModel, float]]:
        return [(store, each.soc) for store, each in zip(self._stores, self.clusters, strict=True)]

    def _ranges_kw(self, step_s: float) -> list[Range]:
        if not 0 < step_s < math.inf:
            raise InputError(f"step_s should be above 0, not {step_s}")
        return [power_range_kw(store, soc, step_s) for store, soc in self._states()]
