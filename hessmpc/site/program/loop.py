"""One turn of the PMU: read, decide, and then command or release."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from hessmpc.site.devices.protocol import log
from hessmpc.site.devices.scheduled_names import slug
from hessmpc.site.program.alarms import FOLLOW_SHARE, FOLLOW_TURNS, PATIENCE_S, Alarms
from hessmpc.site.program.balance import AbsurdError, Balance, Flows
from hessmpc.site.program.fleet import Fleet
from hessmpc.site.program.settings import SiteSettings
from hessmpc.site.program.steering import Decision, Steering
from hessmpc_plant.errors import InputError

RESUME_S = 10.0
"""After a release, readings must be good for this long before control resumes."""
MODES = ("dry_run", "control", "released")


class Loop:
    def __init__(
        self,
        site: SiteSettings,
        control: bool,
        fleet: Fleet,
        steering: Steering,
        alarms: Alarms,
        steady: Callable[[], float],
    ) -> None:
        self._site, self._control, self._fleet, self._steering = site, control, fleet, steering
        self._alarms, self._steady, self._balance = alarms, steady, Balance(site)
        self._trouble_s = -math.inf
        self._recent: deque[tuple[float, float]] = deque(maxlen=FOLLOW_TURNS)
        self.mode = "released" if control else "dry_run"
        self.flows: Flows | None = None
        self.decision: Decision | None = None

    def turn(self) -> None:
        self.flows = self.decision = None
        if (readings := self._fleet.read()) is None:
            # Over a short silence the last command stands, and is not renewed.
            if (stale := self._fleet.stale()) or self.mode == "released":
                self._release(f"there are no readings from {', '.join(stale)}")
            return None
        now_s = self._steady()
        try:
            flows = self.flows = self._balance.flows(readings, now_s)
            doubt = self._balance.doubt(flows)
            if self._alarms.lasting("the load", doubt, now_s, PATIENCE_S):
                return self._release("the load is negative")
            decision = self.decision = self._steering.decide(flows, readings, now_s)
        except (AbsurdError, InputError) as error:
            self._alarms.sound("a reading", str(error))
            return self._release("a reading cannot be true")
        if now_s - self._trouble_s < RESUME_S:
            self._steering.start_over()
            return self._fleet.release()
        self._alarms.clear("a reading")
        if self._control and self.mode == "released" and doubt:
            return self._fleet.release()  # Control is never taken on readings that do not add up.
        if not self._fleet.write(decision.orders):
            return self._release("a command did not get through")
        if self.mode == "released":
            self.mode = "control"
            log.info("in control")
        self._watch(flows, decision, now_s)
        return None

    def state(self) -> dict[str, Any]:
        """What is known now, for metrics and MQTT."""
        state: dict[str, Any] = {"mode": self.mode, "alarms": len(self._alarms.active)}
        state |= asdict(self.flows) if self.flows else {}
        state |= {slug(name): value for name, value in state.pop("scheduled", {}).items()}
        if self.decision:
            command = self.decision.command
            state |= {
                "source": command.source,
                "command_battery_kw": command.battery_kw,
                "command_grid_kw": command.grid_kw,
                "command_pv_limit_kw": self.decision.pv_limit_kw,
                "unserved_kw": command.unserved_kw,
            }
            state |= {f"command_{slug(n)}": kw for n, kw in self.decision.scheduled_kw.items()}
        return state

    def _release(self, cause: str) -> None:
        self._trouble_s = self._steady()
        self._steering.start_over()
        if self.mode == "control":
            self.mode = "released"
            log.warning("control is released, as %s", cause)
        self._fleet.release()

    def _watch(self, flows: Flows, decision: Decision, now_s: float) -> None:
        """A power follows if it is near one of the last few commands, as a device takes a while."""
        plant, command, limit_kw = self._site.plant, decision.command, decision.pv_limit_kw
        self._recent.append((command.battery_kw, math.inf if limit_kw is None else limit_kw))
        batteries_kw, limits_kw = zip(*self._recent, strict=True)
        texts: dict[str, str | None] = dict.fromkeys(("the battery", "PV", "the grid"))
        # With no grid, the battery or the generator balances the site, whatever it is told.
        on_grid = flows.grid_available != 0 and not self._site.is_an_island
        if self._control and on_grid and (given_kw := flows.battery_kw) is not None:
            off_kw = max(min(batteries_kw) - given_kw, given_kw - max(batteries_kw))
            if off_kw > FOLLOW_SHARE * plant.battery.max_discharge_kw:
                texts["the battery"] = (
                    f"it gives {given_kw:.2f} kW, and does not follow the command of "
                    f"{command.battery_kw:.2f} kW"
                )
        if self._control and flows.pv_kw - max(limits_kw) > FOLLOW_SHARE * plant.pv.rated_kw:
            texts["PV"] = f"it gives {flows.pv_kw:.2f} kW, above its limit of {limit_kw:.2f} kW"
        if command.unserved_kw > 1e-3:
            texts["the grid"] = (
                f"the load needs {command.unserved_kw:.2f} kW more than the limits allow"
            )
        for subject, text in texts.items():
            self._alarms.lasting(subject, text, now_s, PATIENCE_S)
