"""The plant before its supercapacitor, as Masaki et al. (2019) run it in section 5.1."""

from hessmpc_optimization.controllers.mpc import MpcController
from hessmpc_plant.control.signals import Observation, Setpoint
from hessmpc_plant.control.tracking import meter_kw


class PaperBaseline(MpcController):
    """The upper layer alone, with PV held to its plan: "MPC (actual)" in the paper's Table 2.

    Sun above the half hour's planned supply is dumped. The grid takes every other fluctuation.
    """

    def setpoint(self, now: Observation) -> Setpoint:
        course, setpoint = self._course, super().setpoint(now)
        assert course is not None
        planned_kw = course.powers.pv_supply_kw[course.step_at(now.time_s) or 0]
        dumped_kw = max(now.pv_kw * self._equipment.pv_efficiency - planned_kw, 0.0)
        grid_kw = meter_kw(self._equipment, now, setpoint.battery_kw - dumped_kw)
        return setpoint._replace(grid_kw=grid_kw + setpoint.meter_curtail_kw, curtail_kw=dumped_kw)
