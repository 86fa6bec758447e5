"""Argyrou's power management for self-consumption (thesis of 2021, section 3.9)."""

from pydantic import Field

from hessmpc_optimization.controllers.sharing import (
    Duration,
    LowPass,
    Rule,
    deficit_kw,
    self_consuming,
    time_constant_s,
)
from hessmpc_plant.control import Observation, Setpoint
from hessmpc_plant.equipment import Equipment, clip
from hessmpc_plant.parameters import Amount, Fraction, Plant
from hessmpc_plant.validation import Record

AT_LIMIT = 1e-6


class RulesSettings(Record):
    """The table `[rules]` of a scenario."""

    time_constant_s: Duration | None = None
    """Of the low-pass filter. By default it follows the supercapacitor's size."""
    rate_limit_pct_per_min: float = Field(default=10.0, gt=0, le=1e9)
    """How fast the filtered power may change, in % of `rated_kw` a minute."""
    battery_threshold_kw: Amount | None = None
    """Javed's rule-based rival: battery power beyond this is shared with the supercapacitor."""
    threshold_share: Fraction = 0.5
    """The supercapacitor's share of the power beyond the threshold."""


def case_of(equipment: Equipment, now: Observation) -> tuple[int, bool]:
    """The case, and whether the battery works in it.

    Cases are numbered as in Table 3.6, or with no supercapacitor as in section 3.9.1.
    """
    battery, supercap = equipment.battery, equipment.supercap
    deficit = deficit_kw(equipment, now) >= 0
    room = now.battery_soc - battery.min_soc if deficit else battery.max_soc - now.battery_soc
    works = battery.capacity_kwh > 0 and room > AT_LIMIT
    group = 2 * deficit + (not works)
    if not supercap.capacity_kwh:
        return 1 + group, works
    full = now.supercap_soc >= supercap.max_soc - AT_LIMIT
    empty = now.supercap_soc <= supercap.min_soc + AT_LIMIT
    return 3 * group + (2 if full else 3 if empty else 1), works


class RulesController(Rule):
    """The average power goes to the battery, or else to the grid; the rest to the supercapacitor.

    A supercapacitor at a limit passes on the half of the oscillation that it cannot take.
    """

    def __init__(self, plant: Plant, settings: RulesSettings) -> None:
        super().__init__(plant)
        self.settings = settings
        self.low_pass = LowPass(time_constant_s(settings.time_constant_s, self.equipment, spans=4))
        self.rate_kw_per_s = settings.rate_limit_pct_per_min / 100 * plant.pv.rated_kw / 60
        self.average_kw: float | None = None
        self.case = 0
        """That of the latest step."""

    def control(self, now: Observation) -> Setpoint:
        net_kw = deficit_kw(self.equipment, now)
        average_kw = self.low_pass.mean(net_kw, now.step_s)  # Eq. 99.
        if self.average_kw is not None:  # Eq. 100.
            most_kw = self.rate_kw_per_s * now.step_s
            average_kw = clip(average_kw, self.average_kw - most_kw, self.average_kw + most_kw)
        self.average_kw = average_kw

        self.case, battery_works = case_of(self.equipment, now)
        threshold_kw = self.settings.battery_threshold_kw
        if threshold_kw is not None and battery_works:
            beyond_kw = average_kw - clip(average_kw, -threshold_kw, threshold_kw)
            average_kw -= self.settings.threshold_share * beyond_kw
        return self_consuming(self.equipment, now, net_kw - average_kw, battery_works)  # Eq. 101.
