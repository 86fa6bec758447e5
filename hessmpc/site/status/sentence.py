"""What the site is doing and why, in a sentence. The reason is read off the plan and the limits."""

from collections.abc import Mapping, Sequence
from typing import Any

from hessmpc.site.pmu import Command
from hessmpc_plant.control.limits import Limits
from hessmpc_plant.devices.parameters import Plant

Row = Mapping[str, Any]
STILL_SHARE, NEAR_SOC = 0.02, 0.005
"""A power below this share of the battery's rating is none, and a charge this near is reached."""
_VERBS = {
    -1: ("is charging", "charge"),
    0: ("is resting", "rest"),
    1: ("is discharging", "discharge"),
}
_WAYS = {"charge": -1, "hold": 0, "discharge": 1}


def sentence(
    plant: Plant,
    state: Row,
    command: Command | None,
    limits: Limits,
    override: Row | None,
    plan: Sequence[Row],
) -> str:
    if state["mode"] == "released":
        until = "the trouble is over" if state["alarms"] else "the readings have been good a while"
        return f"The devices are under their own control until {until}."
    if command is None:
        return "There are no readings just now, so nothing new is decided."
    dry = state["mode"] == "dry_run"
    if not plant.battery.present:
        way = "exporting" if command.grid_kw < 0 else "importing"
        verb = "would be" if dry else "is"
        return f"The site has no battery, and {verb} {way} {abs(command.grid_kw):.1f} kW."
    reasons = _Reasons(plant, command, state["battery_soc"], limits, plan)
    doing, would = _VERBS[reasons.way]
    start = f"In this dry run the battery would {would}" if dry else f"The battery {doing}"
    power = f" at {abs(command.battery_kw):.1f} kW" * bool(reasons.way)
    reason = reasons.ordered(override) if override else reasons.planned()
    unpriced = "; no prices have arrived yet" * (state["source"] == "no_prices")
    return f"{start}{power} {reason}{unpriced}."


def _clock(time: str) -> str:
    return time[11:16]


class _Reasons:
    def __init__(
        self, plant: Plant, command: Command, soc: float, limits: Limits, plan: Sequence[Row]
    ) -> None:
        battery, self._command, self._plan = plant.battery, command, plan
        self._still_kw = STILL_SHARE * max(battery.max_charge_kw, battery.max_discharge_kw)
        self.way, self._trade = self._way(command.battery_kw), self._way(command.grid_kw)
        self._full = soc >= battery.max_soc - NEAR_SOC
        self._floor_soc = max(battery.min_soc, limits.min_battery_soc)
        self._floor = "reserve" if self._floor_soc > battery.min_soc else "lowest charge"
        self._spare_soc = soc - self._floor_soc
        self._at_import_limit = command.grid_kw > limits.max_import_kw - self._still_kw

    def ordered(self, override: Row) -> str:
        order, until = override["battery"], _clock(override["until"])
        if self.way == _WAYS[order]:
            return f"because you asked it to {order} until {until}"
        cause = "it is full" if order == "charge" and self._full else self._forced()
        return (
            f"although you asked it to {order} until {until}, as {cause or 'a limit forbids that'}"
        )

    def planned(self) -> str:
        if forced := self._forced():
            return f"because {forced}"
        if self._command.source in ("local_rule", "last_plan", "fallback"):
            return "by a simple rule, because there is no fresh plan"
        if self.way < 0:
            if self._trade <= 0:
                return "to store the sun's surplus"
            return f"from the grid, {self._for_later() or 'to have enough for later'}"
        if self.way > 0:
            if self._trade < 0:
                return "to sell to the grid" + self._price("export_price")
            return f"to {'cut' if self._trade else 'avoid'} import" + self._price("import_price")
        if self._trade > 0:
            return (
                f"to keep its charge, {self._for_later() or 'as using it now would save nothing'}"
            )
        if self._full:
            return "because it is full"
        if self._trade < 0:
            return "because the plan exports the surplus now" + self._price("export_price")
        return "because the site needs nothing from it"

    def _forced(self) -> str | None:
        floor = f"its {self._floor} of {100 * self._floor_soc:.0f} %"
        if self.way < 0 and self._spare_soc < -NEAR_SOC:
            return f"it is below {floor}"
        if self.way == 0 and self._spare_soc < NEAR_SOC and self._trade >= 0:
            return f"it is down to {floor}"
        if self.way >= 0 and self._at_import_limit and self._trade > 0:
            return "import is at its limit"
        return None

    def _for_later(self) -> str | None:
        """The dearest time at which the plan discharges, if that is dearer than now."""
        now = self._plan[0]["import_price"] if self._plan else None
        uses = [row for row in self._plan[1:] if self._way(row["battery_kw"]) > 0]
        if now is None or not uses:
            return None
        row = max(uses, key=lambda row: row["import_price"])
        if (then := row["import_price"]) <= now:
            return None
        return f"as a kWh costs {now:.4g} now and {then:.4g} at {_clock(row['time'])}"

    def _price(self, name: str) -> str:
        price = self._plan[0][name] if self._plan else None
        return "" if price is None else f" at {price:.4g} a kWh"

    def _way(self, power_kw: float) -> int:
        return (power_kw > self._still_kw) - (power_kw < -self._still_kw)
