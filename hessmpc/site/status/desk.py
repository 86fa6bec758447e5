"""Where the control loop meets people: it takes their orders, and leaves what they are shown."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from hessmpc.site.devices.broker import Broker
from hessmpc.site.merged_forecast import OwnLimits
from hessmpc.site.pmu import Pmu
from hessmpc.site.program.alarms import Alarms
from hessmpc.site.program.loop import Loop
from hessmpc.site.program.settings import SiteSettings
from hessmpc.site.program.wiring import Clock
from hessmpc.site.status.accounts import Accounts
from hessmpc.site.status.board import Board, Turn
from hessmpc.site.status.override import Override
from hessmpc.site.status.remote import Remote


class Desk:
    pmu: Pmu
    """Set it before the first turn."""

    def __init__(
        self, site: SiteSettings, control: bool, broker: Broker | None, clock: Clock, steady: Clock
    ) -> None:
        self._site, self._clock, self._folder = site, clock, Path(site.state_dir)
        path = self._folder / "override.json"
        self.override = Override(path, site.plant.battery.present, clock, steady)
        self.board = Board(site, control, self.override, clock)
        self.remote = Remote(site, site.mqtt, broker, self.board) if site.mqtt and broker else None

    @contextmanager
    def serving(self, prices_at: Callable[[float], dict[str, float]]) -> Iterator[None]:
        """The page, if the site has one."""
        if not self._site.status:
            yield
            return
        from hessmpc.site.status.server import serving

        self.board.accounts = Accounts(self._site, self._folder / "accounts.json", prices_at)
        with closing(self.board.accounts), serving(self._site.status, self.board):
            yield

    def with_reserve(self, stated: OwnLimits) -> OwnLimits:
        """The limits of SITE.toml, with the reserve that a person has set."""

        def limits(start_s: int, step_s: int, steps: int) -> Mapping[str, Any]:
            found = dict(stated(start_s, step_s, steps))
            if soc := self.remote and self.remote.reserve_soc:
                floors = found.get("min_battery_soc", 0.0)
                found["min_battery_soc"] = np.maximum(floors, np.full(steps, soc))
            return found

        return limits

    def before_turn(self) -> None:
        self.pmu.override(self.override.turn())

    def after_turn(self, loop: Loop, state: Mapping[str, Any], alarms: Alarms) -> None:
        command = loop.decision.command if loop.decision else None
        self.board.turn = Turn(state, dict(alarms.active), command, self.pmu.plan, self.pmu.limits)
        if self.remote:
            self.remote.publish()
        if self.board.accounts and loop.flows and command:
            self.board.accounts.record(self._clock(), loop.flows, command.grid_kw)
