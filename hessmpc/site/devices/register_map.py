"""Any Modbus device, from a list of its registers.

A value that does not fit its type is never written, and SunSpec's marks for "not implemented" are
never read as numbers. This reads a SolarEdge battery:

    read.battery_kw = { at = 0xE174, type = "float32", low_word_first = true, scale = -0.001 }
    read.battery_soc = { at = 0xE184, type = "float32", low_word_first = true, scale = 0.01 }
"""

from contextlib import suppress
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from hessmpc.site.devices import words
from hessmpc.site.devices.ledger import Entry, Ledger
from hessmpc.site.devices.modbus import MAX_READ, ModbusSettings, RefusedError, Table, Unit
from hessmpc.site.devices.protocol import (
    QUANTITIES,
    DeviceCommand,
    DeviceError,
    Quantity,
    Setting,
    UnfitError,
    no_watchdog,
    release_each,
)
from hessmpc_plant.validation import Record

Register = Annotated[int, Field(ge=0, le=65535)]


class NoValueError(DeviceError):
    """A register is marked as not implemented, as a charger's SoC is while it has no car."""


class _Place(Record):
    at: Register
    """The register's address, from 0."""
    type: words.Type
    """`int16`, `uint16`, `int32`, `uint32` or `float32`."""
    low_word_first: bool = False
    """Whether the low half of a 32-bit value comes first."""

    @model_validator(mode="after")
    def _is_in_the_map(self) -> Self:
        if self.at + words.size(self.type) > 2**16:
            raise ValueError("its second register would be beyond 65535")
        return self

    def ordered(self, registers: list[int]) -> list[int]:
        return registers[::-1] if self.low_word_first else registers


class _Scaled(_Place):
    scale: float
    """The register's value times this is in hessmpc's unit and sign."""

    @model_validator(mode="after")
    def _scale_is_not_zero(self) -> Self:
        if not self.scale:
            raise ValueError("scale should not be 0")
        return self


class Read(_Scaled):
    table: Table = "holding"
    """For a reading, `holding` or `input`."""
    scale_factor_at: Register | None = None
    """For a reading, a register that holds a power of ten, as in SunSpec."""


class Constant(_Place):
    value: float

    @model_validator(mode="after")
    def _fits(self) -> Self:
        try:
            words.encode(self.value, self.type)
        except OverflowError as error:
            raise ValueError(str(error)) from None
        return self

    @property
    def encoded(self) -> list[int]:
        return self.ordered(words.encode(self.value, self.type))


class Write(_Scaled):
    enable: list[Constant] = Field(default_factory=list)
    """For a command, the constants that are written after each value, such as a mode."""
    release: list[Constant] = Field(min_length=1)
    """For a command, the constants that hand the device back."""


def as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


class RegisterMapSettings(ModbusSettings):
    read: dict[Quantity, Annotated[list[Read], BeforeValidator(as_list), Field(min_length=1)]] = (
        Field(default_factory=dict)
    )
    """Several registers for one quantity are added up."""
    write: dict[Setting, Write] = Field(default_factory=dict)
    watchdog_s: float | None = Field(default=None, ge=3)
    """The device's own time-out, as its manual or its settings give it."""
    limit_includes_battery: bool = False
    """Whether `pv_limit_kw` goes to a hybrid's AC limit."""


class RegisterMap:
    def __init__(
        self, name: str, settings: RegisterMapSettings, unit: Unit, ledger: Ledger | None = None
    ) -> None:
        self.name, self.settings, self._unit = name, settings, unit
        self.gives: frozenset[str] = frozenset(settings.read)
        self.takes: frozenset[str] = frozenset(settings.write)
        self.watchdog_s = settings.watchdog_s
        self._ledger = ledger or Ledger()
        self._unsure = set() if self._ledger.is_whole else set(settings.write)
        """The settings that an earlier run may have left with no entry in the ledger."""
        self._sent: dict[int, list[int]] = {}

    def read(self) -> dict[str, float]:
        found = {}
        for name, reads in self.settings.read.items():
            with suppress(*(() if name in QUANTITIES else (NoValueError,))):
                found[name] = sum(map(self._value, reads))
        return found

    def check_control(self) -> None:
        if self.watchdog_s is None and not self.settings.accept_no_watchdog:
            raise no_watchdog("watchdog_s does not give a time-out of the device's own")

    def write(self, order: DeviceCommand) -> list[str]:
        self.check_control()
        for setting, write in self.settings.write.items():
            if (value := order[setting]) is None:
                self._release(setting)
                continue
            if setting == "pv_limit_kw" and self.settings.limit_includes_battery:
                value = max(value + (order.get("battery_kw") or 0.0), 0.0)
            try:
                encoded = words.encode(value / write.scale, write.type)
            except OverflowError as error:
                raise UnfitError(f"write.{setting}: {error}; check its type and scale") from None
            self._send(setting, write, write.ordered(encoded))
        return []  # Many such registers cannot be read back.

    def release(self) -> None:
        release_each(self.settings.write, self._release)

    def close(self) -> None:
        self._unit.connection.close()

    def _key(self, setting: Setting) -> str:
        return f"{self.settings.place}, register {self.settings.write[setting].at}, {setting}"

    def _send(self, setting: Setting, write: Write, encoded: list[int]) -> None:
        """The value goes first, as enabling would put an old one in force."""
        is_first = self._key(setting) not in self._ledger.entries and bool(write.enable)
        self._ledger.keep(self._key(setting), Entry(found={}))
        self._sent[write.at] = encoded
        if is_first:  # Some devices take a value only while they are enabled, so it goes twice.
            with suppress(RefusedError):
                self._unit.write(write.at, encoded)
            self._put(write.enable)
        self._unit.write(write.at, encoded)
        self._put([] if is_first else write.enable)

    def _release(self, setting: Setting) -> None:
        """It has failed if a register can be read, and still holds what a command puts there."""
        if self._key(setting) not in self._ledger.entries and setting not in self._unsure:
            return
        write = self.settings.write[setting]
        self._put(write.release)
        commanded = self._sent | {each.at: each.encoded for each in write.enable}
        for at, released in {each.at: each.encoded for each in write.release}.items():
            with suppress(RefusedError):
                held = commanded.get(at, released)
                if held != released and self._unit.read(at, len(held)) == held:
                    raise DeviceError(f"{self._unit} accepted its release, but kept register {at}")
        self._unsure.discard(setting)
        self._ledger.drop(self._key(setting))

    def _put(self, constants: list[Constant]) -> None:
        for each in constants:
            self._unit.write(each.at, each.encoded)

    def _value(self, read: Read) -> float:
        registers, factor = self._with_factor(read)
        raw = words.decode(read.ordered(registers), read.type)
        if raw is None or factor is None:
            raise NoValueError(f"{self._unit} has no value in register {read.at}")
        return raw * factor * read.scale

    def _with_factor(self, read: Read) -> tuple[list[int], float | None]:
        def get(address: int, count: int = 1) -> list[int]:
            return self._unit.read(address, count, read.table)

        size, factor_at = words.size(read.type), read.scale_factor_at
        if factor_at is None:
            return get(read.at, size), 1.0
        first, stop = min(read.at, factor_at), max(read.at + size, factor_at + 1)
        try:
            if stop - first <= MAX_READ:
                span = get(first, stop - first)
                return span[read.at - first :][:size], words.factor([span[factor_at - first]])
        except RefusedError as error:
            if not error.no_such_register:
                raise
        # They cannot be had in one request, so the factor must be the same before and after.
        before, registers, after = get(factor_at), get(read.at, size), get(factor_at)
        return registers, words.factor(before) if before == after else None
