"""SunSpec's ways to limit PV and to force a battery, each under the device's own revert timer."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from hessmpc.site.devices import words
from hessmpc.site.devices.points import POINTS
from hessmpc.site.devices.protocol import DeviceError, UnfitError, no_watchdog
from hessmpc.site.devices.scan import Block, Model


@dataclass(frozen=True)
class WriteOptions:
    """How a device wants to be written."""

    revert_s: int
    accept_no_watchdog: bool
    single_writes: bool
    toggle_enable: bool
    charge_from_grid: bool


class Control(ABC):
    """One setting of one model. A command is the points to write, in their order."""

    MODEL: ClassVar[int]
    VALUE: ClassVar[str]
    ENABLE: ClassVar[str]
    TIMER: ClassVar[str]
    RESTORED: ClassVar[tuple[str, ...]] = ()
    """Points that persist, beside the timer. Release puts back what they were."""

    def __init__(self, model: Model, write_options: WriteOptions) -> None:
        self.model, self._manner = model, write_options
        self._found: dict[str, float] = {}
        self._written: dict[str, list[int]] = {}
        self.engaged = False
        """Whether a command of ours may be in force."""

    @classmethod
    def is_offered_by(cls, model: Model) -> bool:
        """Whether its value can be scaled. A point that is write-only may read as missing."""
        return model.read(cls.VALUE).factor(POINTS[cls.MODEL][cls.VALUE]) is not None

    def check(self) -> None:
        if self._block()[self.TIMER] is None and not self._manner.accept_no_watchdog:
            raise no_watchdog(f"{self.model.unit} has no revert timer in model {self.MODEL}")

    def command(self, value: float) -> bool:
        """Returns whether the device had kept the command before this one."""
        block, points = self._block(), POINTS[self.MODEL]
        kept = all(block.span(points[n].offset, len(w)) == w for n, w in self._written.items())
        for name in (self.TIMER, *self.RESTORED):
            if (found := block[name]) is not None:
                self._found.setdefault(name, found)
        self.engaged, self._written = True, {}
        if block[self.TIMER] != self._manner.revert_s:
            self._arm(block)
        if self._manner.toggle_enable:
            self._put(block, {self.ENABLE: 0})
        command = {n: v for n, v in self._command(block, value).items() if self._has(block, n)}
        self._put(block, command)
        self._written = {n: self._words(block, n, command[n]) for n in (self.VALUE, self.ENABLE)}
        return kept

    def release(self) -> None:
        block, self._written = self._block(), {}
        self._put(block, {self.ENABLE: 0})
        for name, value in (self._at_rest() | self._found).items():
            if block[name] != value:
                self._put(block, {name: value})
        self.engaged, self._found = False, {}

    @abstractmethod
    def _command(self, block: Block, value: float) -> dict[str, float]: ...

    def _at_rest(self) -> dict[str, float]:
        return {}

    def _has(self, block: Block, name: str) -> bool:
        return name in (self.VALUE, self.ENABLE) or block[name] is not None

    def _arm(self, block: Block) -> None:
        """No command goes out before the device is seen to hold our revert time."""
        if block[self.TIMER] is not None:
            self._put(block, {self.TIMER: self._manner.revert_s})
        armed = self._block()[self.TIMER] == self._manner.revert_s
        if not armed and not self._manner.accept_no_watchdog:
            raise no_watchdog(f"{self.model.unit} does not keep the time in {self.TIMER}")

    def _block(self) -> Block:
        block = self.model.read(*POINTS[self.MODEL], with_id=True)
        if block.registers[0] != self.MODEL:
            self.model.unit.connection.close()  # The next connection scans again.
            raise DeviceError(f"model {self.MODEL} of {self.model.unit} has moved")
        return block

    def _words(self, block: Block, name: str, value: float) -> list[int]:
        point = POINTS[self.MODEL][name]
        if (factor := block.factor(point)) is None:
            raise UnfitError(f"{self.model.unit} gives no scale factor for {name}")
        try:
            return words.encode(value / factor, point.type)
        except OverflowError as error:
            raise UnfitError(f"{name} of {self.model.unit}: {error}") from None

    def _put(self, block: Block, values: Mapping[str, float]) -> None:
        """Points that follow each other in the map go in one request."""
        runs: list[tuple[int, list[int]]] = []
        for name, value in values.items():
            offset, encoded = POINTS[self.MODEL][name].offset, self._words(block, name, value)
            follows = runs and runs[-1][0] + len(runs[-1][1]) == offset
            if follows and not self._manner.single_writes:
                runs[-1][1].extend(encoded)
            else:
                runs.append((offset, encoded))
        for offset, encoded in runs:
            self.model.unit.write(self.model.address + offset, encoded)


class Limit123(Control):
    """A limit on AC power, in percent."""

    MODEL, VALUE, ENABLE, TIMER = 123, "WMaxLimPct", "WMaxLim_Ena", "WMaxLimPct_RvrtTms"

    def _command(self, block: Block, value: float) -> dict[str, float]:
        return {
            self.VALUE: value,
            "WMaxLimPct_WinTms": 0,
            self.TIMER: self._manner.revert_s,
            "WMaxLimPct_RmpTms": 0,
            self.ENABLE: 1,
        }


class Limit704(Control):
    """The same in model 704. On expiry the `Rvrt` values apply, so they are set first."""

    MODEL, VALUE, ENABLE, TIMER = 704, "WMaxLimPct", "WMaxLimPctEna", "WMaxLimPctRvrtTms"
    RESTORED = ("WMaxLimPctRvrt", "WMaxLimPctEnaRvrt")

    def _command(self, block: Block, value: float) -> dict[str, float]:
        on_expiry = {"WMaxLimPctRvrt": 100.0, "WMaxLimPctEnaRvrt": 0.0}
        return on_expiry | {self.TIMER: self._manner.revert_s, self.VALUE: value, self.ENABLE: 1}


class Power704(Control):
    """A setpoint in W, discharge positive."""

    MODEL, VALUE, ENABLE, TIMER = 704, "WSet", "WSetEna", "WSetRvrtTms"
    RESTORED = ("WSetRvrt", "WSetEnaRvrt", "WSetMod")

    def _command(self, block: Block, value: float) -> dict[str, float]:
        on_expiry = {"WSetRvrt": 0.0, "WSetEnaRvrt": 0.0, self.TIMER: self._manner.revert_s}
        return on_expiry | {"WSetMod": 1, self.VALUE: value, self.ENABLE: 1}


class Window124(Control):
    """A setpoint in W, as a window from -InWRte to OutWRte that is closed to a point."""

    MODEL, VALUE, ENABLE, TIMER = 124, "OutWRte", "StorCtl_Mod", "InOutWRte_RvrtTms"
    RESTORED = ("ChaGriSet",)

    def _command(self, block: Block, value: float) -> dict[str, float]:
        if not (most_w := block["WChaMax"]):
            raise DeviceError(f"{self.model.unit} reports no battery: WChaMax is 0")
        percent = min(max(100 * value / most_w, -100.0), 100.0)
        rates = [("OutWRte", percent), ("InWRte", -percent)]
        # An empty window is refused, so the rate that rises goes first.
        rises = percent >= (block["OutWRte"] or 0.0)
        from_grid = percent < 0 and self._manner.charge_from_grid and block["ChaGriSet"] == 0
        return {
            self.TIMER: self._manner.revert_s,
            **({"ChaGriSet": 1} if from_grid else {}),
            **dict(rates if rises else rates[::-1]),
            self.ENABLE: 3,
        }

    def _at_rest(self) -> dict[str, float]:
        return {"OutWRte": 100.0, "InWRte": 100.0}

    def _has(self, block: Block, name: str) -> bool:
        return name == "InWRte" or super()._has(block, name)
