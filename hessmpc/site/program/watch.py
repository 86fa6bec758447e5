"""Alarms for what no device reports: a limit that is broken at the meter, and a lost planner."""

from hessmpc.site.pmu import Pmu
from hessmpc.site.program.alarms import PATIENCE_S, Alarms
from hessmpc.site.program.balance import Flows
from hessmpc.site.program.fleet import DEADBAND_SHARE
from hessmpc.site.program.settings import SiteSettings
from hessmpc.site.program.steering import Decision

METER_NOISE_KW = 0.1
_WITHOUT_A_PLAN = {"last_plan": "follows its last plan", "local_rule": "follows a local rule"}


class Watch:
    """Time beyond a limit counts up and time within it down, so noise cannot hide a breach."""

    def __init__(self, site: SiteSettings, pmu: Pmu, alarms: Alarms) -> None:
        self._site, self._pmu, self._alarms = site, pmu, alarms
        ratings_kw = site.plant.pv.rated_kw + site.plant.battery.max_discharge_kw
        self._slack_kw = METER_NOISE_KW + DEADBAND_SHARE * ratings_kw
        self._beyond_s = {"import": 0.0, "export": 0.0}
        self._then_s: float | None = None

    def turn(self, flows: Flows | None, decision: Decision | None, now_s: float) -> None:
        step_s = 0.0 if self._then_s is None else min(now_s - self._then_s, PATIENCE_S / 3)
        self._then_s = now_s
        if flows and flows.grid_kw is not None:
            grid, limits = self._site.plant.grid, self._pmu.limits
            import_kw = min(grid.max_import_kw, limits.max_import_kw)
            export_kw = min(grid.max_export_kw, limits.max_export_kw)
            self._count("import", flows.grid_kw, import_kw, step_s)
            self._count("export", -flows.grid_kw, export_kw, step_s)
        if decision:
            doing = _WITHOUT_A_PLAN.get(decision.command.source)
            text = doing and f"it gives no new plan, so the PMU {doing}"
            self._alarms.lasting("the planner", text, now_s, 0.0)

    def _count(self, way: str, power_kw: float, limit_kw: float, step_s: float) -> None:
        beyond, subject = power_kw > limit_kw + self._slack_kw, f"the {way} limit"
        counted_s = self._beyond_s[way] + (step_s if beyond else -step_s)
        self._beyond_s[way] = min(max(counted_s, 0.0), PATIENCE_S)
        if counted_s >= PATIENCE_S:
            text = f"the site {way}s {power_kw:.2f} kW, and may {way} {limit_kw:g} kW"
            self._alarms.sound(subject, text)
        elif counted_s <= 0 and not beyond:
            self._alarms.clear(subject)
