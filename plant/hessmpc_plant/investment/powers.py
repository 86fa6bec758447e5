"""A site's PV and load over a long time, as sizing needs them."""

from typing import NamedTuple

import numpy as np

from hessmpc_plant.units import Array


class SitePowers(NamedTuple):
    """Means over regular steps. `pv_kw` is what reaches the DC bus, after its converter."""

    start_s: int
    step_s: int
    pv_kw: Array
    load_kw: Array
    meter_pv_kw: Array
    meter_load_kw: Array

    @property
    def steps(self) -> int:
        return len(self.load_kw)

    def with_pv(self, factor: float) -> "SitePowers":
        return self._replace(pv_kw=factor * self.pv_kw, meter_pv_kw=factor * self.meter_pv_kw)

    def with_load(self, share: Array | float) -> "SitePowers":
        return self._replace(load_kw=share * self.load_kw, meter_load_kw=share * self.meter_load_kw)

    def averaged(self, step_s: int) -> "SitePowers":
        """In the longest steps that are whole multiples of its own, up to `step_s`."""
        width = max(step_s // self.step_s, 1)
        return SitePowers(self.start_s, width * self.step_s, *(means(kw, width) for kw in self[2:]))


def means(values: Array, width: int) -> Array:
    """Of each `width` values in turn. The last group may be shorter."""
    firsts = np.arange(0, len(values), width)
    return np.asarray(np.add.reduceat(values, firsts) / np.diff(firsts, append=len(values)))
