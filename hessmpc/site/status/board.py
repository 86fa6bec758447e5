"""What is shown of a running site.

The control loop only leaves its latest values here. Whoever asks for them does the work of putting
them into words, in a thread of their own and with no lock.
"""

from collections.abc import Callable, Mapping
from datetime import datetime
from typing import Any, NamedTuple

from hessmpc.site.pmu import Command
from hessmpc.site.program.settings import SiteSettings
from hessmpc.site.status.accounts import SHOWN, Accounts
from hessmpc.site.status.override import Override
from hessmpc.site.status.sentence import sentence
from hessmpc_optimization.messages.answer import UpperPlan
from hessmpc_plant.control.limits import Limits
from hessmpc_plant.days import site_zone
from hessmpc_plant.inputs import PRICES
from hessmpc_plant.units import DAY_S


class Turn(NamedTuple):
    """Nothing in it is changed afterwards."""

    state: Mapping[str, Any]
    alarms: Mapping[str, str]
    command: Command | None = None
    plan: UpperPlan | None = None
    limits: Limits = Limits()


class Board:
    def __init__(
        self, site: SiteSettings, control: bool, override: Override, clock: Callable[[], float]
    ) -> None:
        self._plant, self._zone, self._clock = site.plant, site_zone(site.plant.site), clock
        self.override = override
        self.turn = Turn({"mode": "released" if control else "dry_run", "alarms": 0}, {})
        self.accounts: Accounts | None = None
        self._planned: tuple[UpperPlan | None, list[tuple[float, dict[str, Any]]]] = None, []

    def summary(self) -> dict[str, Any]:
        turn, now_s = self.turn, self._clock()
        (battery, left_s), override = self.override.now(), None
        if left_s:
            until = self._time(now_s + left_s)
            override = {"battery": battery, "until": until, "minutes": round(left_s / 60, 2)}
        plan = [row for end_s, row in self._rows(turn.plan) if end_s > now_s]
        if turn.state.get("source") == "no_prices":  # Those of the plan only stand in.
            plan = [row | dict.fromkeys(PRICES) for row in plan]
        turn_s = turn.state.get("last_turn_timestamp_seconds")
        return {
            "time": self._time(now_s),
            "age_s": None if turn_s is None else round(now_s - turn_s, 1),
            "mode": turn.state["mode"],
            "sentence": sentence(
                self._plant, turn.state, turn.command, turn.limits, override, plan
            ),
            "alarms": [f"{subject}: {text}" for subject, text in turn.alarms.items()],
            "override": override,
            "now": {name: turn.state.get(name) for name in SHOWN},
            "has_battery": self._plant.battery.present,
            "plan": plan,
        }

    def status(self) -> dict[str, Any]:
        """The answer to `GET /status`."""
        accounts, since_s = self.accounts, self._clock() - DAY_S
        rows = accounts.rows.items() if accounts else ()
        return self.summary() | {
            "last_day": [
                {"time": self._time(at_s), **row} for at_s, row in rows if at_s >= since_s
            ],
            "month": accounts and accounts.month,
        }

    def _rows(self, plan: UpperPlan | None) -> list[tuple[float, dict[str, Any]]]:
        """Each step with the time of its end, at which it reaches its `battery_soc`."""
        known, rows = self._planned
        if plan is known or plan is None:
            return rows
        columns = {name: getattr(plan, name) for name in (*PRICES, "battery_kw", "grid_kw")}
        columns["battery_soc"], rows = plan.battery_soc[1:], []
        for step, start in enumerate(plan.times()):
            row = {
                name: round(each[step], 5) + 0.0 if each else None for name, each in columns.items()
            }
            end_s = start.timestamp() + (plan.step_s if step else plan.first_step_s)
            rows.append((end_s, {"time": self._time(start.timestamp()), **row}))
        self._planned = plan, rows
        return rows

    def _time(self, time_s: float) -> str:
        return datetime.fromtimestamp(round(time_s), self._zone).isoformat()
