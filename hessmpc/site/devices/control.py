"""One setting of a SunSpec device: taking it over, and handing it back as it was found.

The writes are so ordered that the PMU may die between any two. What is found goes to the ledger
first. The revert timer is set before the command and restored after it, so a control whose timer is
not ours holds no command of ours.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from hessmpc.site.devices import words
from hessmpc.site.devices.ledger import Entry, Ledger
from hessmpc.site.devices.points import POINTS
from hessmpc.site.devices.protocol import DeviceError, UnfitError, no_watchdog
from hessmpc.site.devices.scan import Block, Model

Points = dict[str, float]


@dataclass(frozen=True)
class WriteOptions:
    """How a device wants to be written."""

    revert_s: int
    accept_no_watchdog: bool
    single_writes: bool
    toggle_enable: bool
    charge_from_grid: bool
    maker: str = ""


class Control(ABC):
    """A command is the points to write, in their order. `key` names it in the ledger."""

    MODEL: ClassVar[int]
    VALUE: ClassVar[str]
    ENABLE: ClassVar[str]
    TIMER: ClassVar[str]
    OTHERS: ClassVar[tuple[str, ...]]
    """The other points that a command may change."""

    def __init__(self, model: Model, write_options: WriteOptions, ledger: Ledger, key: str) -> None:
        self.model, self._manner, self._ledger, self._key = model, write_options, ledger, key
        self._written: dict[str, list[int]] = {}
        self._recovered = False

    @classmethod
    def is_offered_by(cls, model: Model) -> bool:
        """Whether its value can be scaled. A point that is write-only may read as missing."""
        return model.read(cls.VALUE).factor(POINTS[cls.MODEL][cls.VALUE]) is not None

    @property
    def engaged(self) -> bool:
        """Whether anything of ours may be in the device."""
        return self._key in self._ledger.entries

    def check(self) -> None:
        if self._block()[self.TIMER] is None and not self._manner.accept_no_watchdog:
            raise no_watchdog(f"{self.model.unit} has no revert timer in model {self.MODEL}")

    def cautions(self) -> list[str]:
        """What its owner should know before it is controlled."""
        return []

    def command(self, value: float) -> bool:
        """Returns whether the device had kept the command before this one."""
        block, kept = self._block(), True
        if self._key in self._ledger.inherited or self._was_taken(block):
            self.release()
            block = self._block()
        for name, written in self._written.items():
            kept &= block.span(POINTS[self.MODEL][name].offset, len(written)) == written
        found = self._ledger.entries[self._key].found if self.engaged else self._points(block)
        if (command := self._command(block, value, found)) is None:
            self.release()
            return kept
        revert_s = self._revert_s(found)
        self._ledger.keep(self._key, Entry(found=found, revert_s=revert_s))
        self._written, self._recovered = {}, True
        self._put_changes(block, self._on_expiry(found))
        if revert_s is not None and block[self.TIMER] != revert_s:
            self._arm(block, revert_s)
        self._send(block, {n: v for n, v in command.items() if self._has(block, n)}, found)
        shown = (name for name in (self.VALUE, self.ENABLE) if self._reads_back(name))
        self._written = {name: self._words(block, name, command[name]) for name in shown}
        return kept

    def release(self) -> None:
        """Nothing is written unless something of ours is there. The result is read back."""
        if self._recovered and not self.engaged:
            return
        block = self._block()
        if not self.engaged and self._looks_left_over(block):
            self._ledger.amend(self._key, Entry(found=self._points(block) | self._at_rest()))
        self._recovered = True
        if not self.engaged:
            return
        entry = self._ledger.entries[self._key]
        if theirs := self._theirs(block, entry):
            self._ledger.amend(self._key, entry := Entry(found=entry.found | theirs))
        self._written, found = {}, entry.found
        self._restore(block, found)
        rest = {name: found[name] for name in (self.TIMER, *self.OTHERS) if name in found}
        self._put_changes(self._block(), rest)
        block = self._block()
        if stuck := [n for n in found if self._reads_back(n) and self._differs(block, n, found[n])]:
            raise DeviceError(
                f"{self.model.unit} accepted its release, but kept {' and '.join(stuck)}"
            )
        self._ledger.drop(self._key)

    @abstractmethod
    def _command(self, block: Block, value: float, found: Points) -> Points | None:
        """None if what was found already does it."""

    def _on_expiry(self, found: Points) -> Points:
        """The points that say what follows when the timer runs out."""
        return {}

    def _revert_s(self, found: Points) -> float | None:
        return self._manner.revert_s

    def _send(self, block: Block, command: Points, found: Points) -> None:
        self._put(block, command)

    def _restore(self, block: Block, found: Points) -> None:
        """The value and the switch. The old value is never in force unless it was so before."""
        order = (self.VALUE, self.ENABLE) if found[self.ENABLE] else (self.ENABLE, self.VALUE)
        self._put_changes(block, {name: found[name] for name in order if name in found})

    def _at_rest(self) -> Points:
        return {self.ENABLE: 0}

    def _looks_left_over(self, block: Block) -> bool:
        """For a command that no ledger tells of: it is in force, under our own revert time."""
        return bool(block[self.ENABLE]) and block[self.TIMER] == self._manner.revert_s

    def _was_taken(self, block: Block) -> bool:
        """Whether another party has written over our command."""
        return False

    def _theirs(self, block: Block, entry: Entry) -> Points:
        """What another party has set since `entry` was made, and a release must leave."""
        names, now = [self.VALUE, self.ENABLE], self._points(block)
        names += ["InWRte"] * ("InWRte" in now)  # The other edge of a window.
        retimed = entry.revert_s is not None and now.get(self.TIMER) not in (None, entry.revert_s)
        after_crash = self._key in self._ledger.inherited and not self._manner.accept_no_watchdog
        if not (self._was_taken(block) or (after_crash and retimed and now[self.ENABLE])):
            return {}
        return {name: now[name] for name in names + [self.TIMER] * retimed if name in now}

    def _points(self, block: Block) -> Points:
        names = self.VALUE, self.ENABLE, self.TIMER, *self.OTHERS
        return {self.ENABLE: 0.0} | {n: value for n in names if (value := block[n]) is not None}

    def _has(self, block: Block, name: str) -> bool:
        return name in (self.VALUE, self.ENABLE) or block[name] is not None

    def _reads_back(self, name: str) -> bool:
        return True

    def _differs(self, block: Block, name: str, value: float) -> bool:
        shown = block[name]
        return shown is not None and not math.isclose(shown, value, abs_tol=1e-9)

    def _put_changes(self, block: Block, values: Points) -> None:
        for name, value in values.items():
            hidden = name in (self.VALUE, self.ENABLE) and block[name] is None
            if hidden or self._differs(block, name, value):
                self._put(block, {name: value})

    def _arm(self, block: Block, revert_s: float) -> None:
        """No command goes out before the device is seen to hold our revert time."""
        if block[self.TIMER] is not None:
            self._put(block, {self.TIMER: revert_s})
        if self._block()[self.TIMER] != revert_s and not self._manner.accept_no_watchdog:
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
