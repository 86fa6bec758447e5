"""A limit on PV: when it is in force, and how it is shared among inverters.

A limited inverter does not show how much it could give. While PV sits at the limit, the PMU tries
5 % of the rating more each second if that power is wanted. The limit is lifted whenever PV need not
be curtailed.
"""

import math
from collections.abc import Mapping, Sequence

from hessmpc.site.readings import AT_LIMIT_SHARE, PROBE_SHARE

LINGER_S = 10.0
"""An inverter takes a while to rise to a new limit, so a limit is not lifted at once."""


class Curtailment:
    """Of one group of inverters. `takers` are the devices among them that take a limit."""

    def __init__(self, takers: Sequence[str], rated_kw: float) -> None:
        self._near_kw, self._headroom_kw = AT_LIMIT_SHARE * rated_kw, PROBE_SHARE * rated_kw
        self.limits_kw: dict[str, float | None] = dict.fromkeys(takers)
        self.total_kw: float | None = None
        """The limit on the whole group, or None."""
        self._needed_s = -math.inf

    def binds(self, output_kw: float) -> bool:
        """Whether the group's output is held down by our limit."""
        return self.total_kw is not None and output_kw >= self.total_kw - self._headroom_kw / 2

    def update(
        self, supply_kw: float, curtailing: bool, outputs_kw: Mapping[str, float], now_s: float
    ) -> None:
        """`supply_kw` is what the PMU wants of the group, and `outputs_kw` what each gives."""
        output_kw = sum(outputs_kw.values())
        # A supply above the reading tries whether there is more sun, and is a limit too.
        if curtailing or (self.total_kw is not None and supply_kw > output_kw + self._near_kw):
            self.total_kw, self._needed_s = supply_kw, now_s
        elif now_s - self._needed_s < LINGER_S:
            self.total_kw = supply_kw + self._headroom_kw
        else:
            self.total_kw = None
        if self.total_kw is None or not self.limits_kw:
            self.total_kw, self.limits_kw = None, dict.fromkeys(self.limits_kw)
        elif self.limits_kw.keys() <= outputs_kw.keys():
            self.limits_kw = {**self._shares(self.total_kw, outputs_kw)}
        else:  # The one taker stands for all inverters.
            self.limits_kw = dict.fromkeys(self.limits_kw, self.total_kw)

    def _shares(self, total_kw: float, outputs_kw: Mapping[str, float]) -> dict[str, float]:
        """An inverter that lacks sun keeps what it gives, and the others share the rest."""
        own_kw = {name: max(outputs_kw[name], 0.0) for name in self.limits_kw}
        total_kw -= sum(kw for name, kw in outputs_kw.items() if name not in own_kw)
        dull_kw = {
            name: own_kw[name]
            for name, limit_kw in self.limits_kw.items()
            if limit_kw is not None and own_kw[name] < limit_kw - self._near_kw
        }
        if len(dull_kw) == len(own_kw) or sum(dull_kw.values()) > total_kw:
            dull_kw = {}
        left_kw = max(total_kw - sum(dull_kw.values()), 0.0)
        weights = {name: kw + self._near_kw for name, kw in own_kw.items() if name not in dull_kw}
        shares_kw = {name: left_kw * w / sum(weights.values()) for name, w in weights.items()}
        return shares_kw | {name: kw + 2 * self._near_kw for name, kw in dull_kw.items()}
