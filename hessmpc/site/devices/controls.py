"""SunSpec's ways to limit PV and to force a battery, each under the device's own revert timer.

A *standing limit* is one that another party has set. No command goes beyond it.
"""

import math
from collections import deque
from typing import ClassVar

from hessmpc.site.devices.control import Control, Points, WriteOptions
from hessmpc.site.devices.ledger import Ledger
from hessmpc.site.devices.protocol import DeviceError
from hessmpc.site.devices.scan import Block, Model

FRONIUS_CHARGE_STEP_W = 10
_REMEMBERED = 8


class Limit(Control):
    """A limit on AC power, in percent."""

    def __init__(self, model: Model, write_options: WriteOptions, ledger: Ledger, key: str) -> None:
        super().__init__(model, write_options, ledger, key)
        self._ours: deque[float] = deque(maxlen=_REMEMBERED)
        """Our last values, and what the device made of them. It may round, clamp or lag."""

    def standing_pct(self) -> float | None:
        entry = self._ledger.entries.get(self._key)
        return self._standing(entry.found if entry else self._points(self._block()))

    def cautions(self) -> list[str]:
        if (percent := self.standing_pct()) is None:
            return []
        return [f"it has a standing limit of {percent:g} %, which the PMU keeps to and leaves"]

    def release(self) -> None:
        super().release()
        self._ours.clear()

    def _standing(self, points: Points) -> float | None:
        percent = points.get(self.VALUE, 100.0)
        return percent if points[self.ENABLE] and percent < 100 else None

    def _command(self, block: Block, value: float, found: Points) -> Points | None:
        if (standing := self._standing(found)) is not None and value >= standing:
            return None
        return self._limit(value, found)

    def _limit(self, value: float, found: Points) -> Points:
        return {self.TIMER: self._manner.revert_s, self.VALUE: value, self.ENABLE: 1}

    def _send(self, block: Block, command: Points, found: Points) -> None:
        self._toggle(block, found)
        self._ours.append(command[self.VALUE])
        self._put(block, command)
        if (shown := self._block()[self.VALUE]) is not None:
            self._ours.append(shown)

    def _restore(self, block: Block, found: Points) -> None:
        if found[self.ENABLE] and self._toggle(block, found):
            block = self._block()
        super()._restore(block, found)

    def _toggle(self, block: Block, found: Points) -> bool:
        """Never under a standing limit, as that would be off for a moment."""
        if toggles := self._manner.toggle_enable and self._standing(found) is None:
            self._put(block, {self.ENABLE: 0})
        return toggles

    def _points(self, block: Block) -> Points:
        return {self.VALUE: 100.0} | super()._points(block)

    def _at_rest(self) -> Points:
        return {self.ENABLE: 0, self.VALUE: 100.0}

    def _looks_left_over(self, block: Block) -> bool:
        return not self._ledger.is_whole and super()._looks_left_over(block)

    def _was_taken(self, block: Block) -> bool:
        if not (self.engaged and self._ours and self._reads_back(self.VALUE)):
            return False
        now, stood = self._points(block), self._standing(self._ledger.entries[self._key].found)
        if block[self.VALUE] is None or self._standing(now) is None:
            # With no standing limit, this is only our own timer running out.
            return stood is not None
        return all(abs(now[self.VALUE] - percent) > 0.5 for percent in self._ours)


class Limit123(Limit):
    """Its timer can only switch the limit off. So under a standing limit the timer is left alone,
    and after a crash our lower limit stays until the next start.
    """

    MODEL, VALUE, ENABLE, TIMER = 123, "WMaxLimPct", "WMaxLim_Ena", "WMaxLimPct_RvrtTms"
    OTHERS: ClassVar[tuple[str, ...]] = ("WMaxLimPct_WinTms", "WMaxLimPct_RmpTms")

    def _revert_s(self, found: Points) -> float | None:
        return self._manner.revert_s if self._standing(found) is None else found.get(self.TIMER)

    def _limit(self, value: float, found: Points) -> Points:
        return {
            self.VALUE: value,
            "WMaxLimPct_WinTms": 0,
            self.TIMER: self._revert_s(found) or 0,
            "WMaxLimPct_RmpTms": 0,
            self.ENABLE: 1,
        }


class SmaLimit123(Limit123):
    """SMA keeps the switch in flash memory, so it is never written, and 100 % lifts the limit.
    The value is write-only on some models, and then reads as 0.
    """

    OTHERS = ()
    _OFF = (
        "its limit is switched off, and the PMU never writes that switch, as SMA keeps it in flash "
        "memory; set the active power mode to an external setpoint on the inverter"
    )

    def cautions(self) -> list[str]:
        return [self._OFF] if self._block()[self.ENABLE] == 0 else super().cautions()

    def _command(self, block: Block, value: float, found: Points) -> Points | None:
        if block[self.ENABLE] == 0:
            raise DeviceError(self._OFF)
        return super()._command(block, value, found)

    def _send(self, block: Block, command: Points, found: Points) -> None:
        self._put(block, {self.VALUE: command[self.VALUE]})

    def _restore(self, block: Block, found: Points) -> None:
        self._put(block, {self.VALUE: found[self.VALUE]})

    def _points(self, block: Block) -> Points:
        return super()._points(block) | {self.VALUE: block[self.VALUE] or 100.0}

    def _reads_back(self, name: str) -> bool:
        return name == self.TIMER


class Limit704(Limit):
    """On expiry the `Rvrt` values apply, and they bring a standing limit back."""

    MODEL, VALUE, ENABLE, TIMER = 704, "WMaxLimPct", "WMaxLimPctEna", "WMaxLimPctRvrtTms"
    OTHERS = ("WMaxLimPctRvrt", "WMaxLimPctEnaRvrt")

    def _on_expiry(self, found: Points) -> Points:
        standing = self._standing(found)
        return dict(zip(self.OTHERS, (100, 0) if standing is None else (standing, 1), strict=True))


class Power704(Control):
    """A setpoint in W, discharge positive."""

    MODEL, VALUE, ENABLE, TIMER = 704, "WSet", "WSetEna", "WSetRvrtTms"
    OTHERS = ("WSetRvrt", "WSetEnaRvrt", "WSetMod")

    def _on_expiry(self, found: Points) -> Points:
        return {"WSetRvrt": 0.0, "WSetEnaRvrt": 0.0}

    def _command(self, block: Block, value: float, found: Points) -> Points:
        return {self.TIMER: self._manner.revert_s, "WSetMod": 1, self.VALUE: value, self.ENABLE: 1}


class Window124(Control):
    """A setpoint in W, as a window from -InWRte to OutWRte that is closed to a point.

    An open window that is found in force is a standing limit.
    """

    MODEL, VALUE, ENABLE, TIMER = 124, "OutWRte", "StorCtl_Mod", "InOutWRte_RvrtTms"
    OTHERS = ("InWRte", "ChaGriSet")

    def cautions(self) -> list[str]:
        entry = self._ledger.entries.get(self._key)
        low, high = self._window(entry.found if entry else self._points(self._block()))
        text = f"its battery has a standing limit of {low:g} to {high:g} %, which the PMU keeps to"
        return [text] * ((low, high) != (-100, 100))

    def _window(self, found: Points) -> tuple[float, float]:
        mode = int(found[self.ENABLE])
        low = -found.get("InWRte", 100.0) if mode & 1 else -100.0
        high = found.get("OutWRte", 100.0) if mode & 2 else 100.0
        return (max(low, -100.0), min(high, 100.0)) if low < high else (-100.0, 100.0)

    def _command(self, block: Block, value: float, found: Points) -> Points:
        if not (most_w := block["WChaMax"]):
            raise DeviceError(f"{self.model.unit} reports no battery: WChaMax is 0")
        if value < 0 and self._manner.maker == "fronius":
            value = FRONIUS_CHARGE_STEP_W * math.ceil(round(value) / FRONIUS_CHARGE_STEP_W)
        low, high = self._window(found)
        percent = min(max(100 * value / most_w, low), high)
        from_grid = percent < 0 and self._manner.charge_from_grid and block["ChaGriSet"] == 0
        return {
            self.TIMER: self._manner.revert_s,
            **({"ChaGriSet": 1} if from_grid else {}),
            **self._rates(block, percent, -percent),
            self.ENABLE: 3,
        }

    def _rates(self, block: Block, out_pct: float, in_pct: float) -> Points:
        """An empty window is refused, so the rate that rises goes first."""
        rates = [("OutWRte", out_pct), ("InWRte", in_pct)]
        return dict(rates if out_pct >= (block["OutWRte"] or 0.0) else rates[::-1])

    def _restore(self, block: Block, found: Points) -> None:
        rates = self._rates(block, found.get("OutWRte", 100.0), found.get("InWRte", 100.0))
        mode = {self.ENABLE: found[self.ENABLE]}
        self._put_changes(block, rates | mode if found[self.ENABLE] else mode | rates)

    def _at_rest(self) -> Points:
        return {self.ENABLE: 0, "OutWRte": 100.0, "InWRte": 100.0}

    def _has(self, block: Block, name: str) -> bool:
        return name == "InWRte" or super()._has(block, name)
