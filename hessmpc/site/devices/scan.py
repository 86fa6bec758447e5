"""Find a unit's SunSpec models, and read their points."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from hessmpc.site.devices import words
from hessmpc.site.devices.modbus import MAX_READ, RefusedError, Unit
from hessmpc.site.devices.points import (
    BASES,
    COMMON,
    END,
    INVERTERS,
    MARKER,
    METERS,
    POINTS,
    REPEATS,
    TEXTS,
    Point,
)
from hessmpc.site.devices.protocol import DeviceError, UnfitError

MAX_MODELS = 500
_LABELS: dict[str, "Flow"] = {"stcha": "charge", "stdischa": "discharge"}
"""Fronius shows its battery as two of the inputs of model 160."""

Flow = Literal["pv", "charge", "discharge", "battery"]


class DcInput(NamedTuple):
    flow: Flow
    """The model does not fix the sign of 'battery'."""
    power_w: float | None


@dataclass(frozen=True)
class Block:
    """Registers of a model as one request found them, by their offsets."""

    model_id: int
    registers: dict[int, int]

    def __getitem__(self, name: str) -> float | None:
        """A point's value in its unit; None if it is not implemented."""
        return self.value(POINTS[self.model_id][name])

    def value(self, point: Point) -> float | None:
        raw = words.decode(self.span(point.offset, words.size(point.type)), point.type)
        factor = self.factor(point)
        return None if raw is None or factor is None else raw * factor

    def factor(self, point: Point) -> float | None:
        at = point.scale_offset
        return 1.0 if at is None else words.factor(self.span(at, 1))

    def span(self, offset: int, count: int) -> list[int]:
        return [self.registers[at] for at in range(offset, offset + count) if at in self.registers]


@dataclass(frozen=True)
class Model:
    unit: Unit
    id: int
    address: int
    """Of its ID."""
    length: int

    def read(self, *names: str, with_id: bool = False) -> Block:
        """The named points in one request, with their scale factors, which may change any time."""
        offsets = [0] if with_id else []
        for point in (POINTS[self.id][name] for name in names):
            offsets += [point.offset, point.offset + words.size(point.type) - 1]
            offsets += [point.scale_offset] if point.scale_offset else []
        return self.span(min(offsets), max(offsets) + 1)

    def value(self, name: str) -> float | None:
        """None also where the device refuses to show the point."""
        try:
            return self.read(name)[name]
        except RefusedError as error:
            if error.no_such_register:
                return None
            raise

    def span(self, first: int, stop: int) -> Block:
        """Nothing is read beyond the model's stated length."""
        stop, found = min(stop, self.length + 2), []
        for at in range(first, stop, MAX_READ):
            found += self.unit.read(self.address + at, min(MAX_READ, stop - at))
        return Block(self.id, dict(enumerate(found, first)))

    def dc_inputs(self) -> list[DcInput]:
        """Of model 160 or 714."""
        first, size, power = REPEATS[self.id]
        scale_at = power.scale_offset or 0
        starts = range(first, self.length + 3 - size, size)
        block = self._span_if_shown(scale_at, self.length + 2)
        is_split = len(block.registers) > MAX_READ
        if not block.registers:  # Some devices refuse any request that holds an unset point.
            block, is_split = self.span(scale_at, scale_at + 1), True
            for at in starts:
                for offset, count in ((at, 9), (at + power.offset, 1)):
                    block.registers.update(self._span_if_shown(offset, offset + count).registers)
        if is_split and self.span(scale_at, scale_at + 1).factor(power) != block.factor(power):
            raise DeviceError(f"{self.unit} changed a scale factor between two reads")
        inputs = []
        for at in starts:
            flow: Flow = "battery" if block.span(at, 1) == [1] else "pv"
            if self.id == 160:
                flow = _LABELS.get(words.text(block.span(at + 1, 8)).lower().split(" ")[0], "pv")
            inputs.append(DcInput(flow, block.value(power._replace(offset=at + power.offset))))
        return inputs

    def _span_if_shown(self, first: int, stop: int) -> Block:
        try:
            return self.span(first, stop)
        except RefusedError as error:
            if error.no_such_register:
                return Block(self.id, {})
            raise


@dataclass
class Nameplate:
    """One device in a unit's map: a common model, and the models up to the next."""

    models: list[Model] = field(default_factory=list)

    def model(self, *ids: int) -> Model | None:
        """The first of `ids` that it has."""
        return next((m for wanted in ids for m in self.models if m.id == wanted), None)

    def text(self, name: str) -> str:
        offset, count = TEXTS[name]
        with suppress(RefusedError):
            if common := self.model(COMMON):
                return words.text(common.span(offset, offset + count).span(offset, count))
        return ""

    @property
    def inverter(self) -> Model | None:
        return self.model(*INVERTERS)

    @property
    def meter(self) -> Model | None:
        return self.model(*METERS)

    def rated_w(self) -> float | None:
        """What a limit in percent refers to."""
        return self._first((121, "WMax"), (702, "WMax"), (120, "WRtg"), (702, "WMaxRtg"))

    def soc_point(self) -> tuple[Model, str] | None:
        """Where a battery's charge is. SMA shows model 124 on inverters that have no battery."""
        if (model := self.model(124)) and model.value("WChaMax"):
            return model, "ChaState"
        if model := self.model(802):
            return model, "SoC"
        if (model := self.model(713)) and model.value("SoC") is not None:
            return model, "SoC"
        return None

    def shows_a_battery(self) -> bool:
        """Model 713 has an SoC of 0 where there is no storage, so then it needs another sign."""
        if not (point := self.soc_point()):
            return False
        model = point[0]
        return bool(
            model.id != 713
            or model.value("SoC")
            or model.value("WHRtg")
            or self.dc_model("battery")
        )

    @property
    def maker(self) -> str:
        """The first word of its name, in small letters."""
        return self.text("Mn").lower().split(" ")[0]

    def dc_model(self, *flows: Flow) -> Model | None:
        """The model that has a DC input of one of these flows."""
        models = (model for model in self.models if model.id in REPEATS)
        return next((m for m in models if any(i.flow in flows for i in m.dc_inputs())), None)

    def _first(self, *points: tuple[int, str]) -> float | None:
        values = (model.value(name) for wanted, name in points if (model := self.model(wanted)))
        return next(filter(None, values), None)


def scan(unit: Unit, base: int | None = None) -> tuple[int, list[Nameplate]]:
    """The address of the marker `SunS`, and the devices behind it."""
    bases = BASES if base is None else (base,)
    for tried in bases:
        if _pair(unit, tried) == MARKER:
            break
    else:
        raise UnfitError(
            f"{unit} has no SunSpec marker at {' or '.join(map(str, bases))}; check the unit, "
            "give its base address, or describe the device as a register map"
        )
    devices: list[Nameplate] = []
    for model in _models(unit, tried + 2):
        if model.id == COMMON or not devices:
            devices.append(Nameplate())
        devices[-1].models.append(model)
    if not devices:
        raise UnfitError(
            f"{unit} has the SunSpec marker at {tried} but no model after it; "
            "describe the device as a register map"
        )
    return tried, devices


def _models(unit: Unit, address: int) -> Iterator[Model]:
    for _ in range(MAX_MODELS):
        header = _pair(unit, address) if address < 2**16 - 1 else None
        if header is None or header[0] in (0, END) or address + header[1] + 2 > 2**16:
            return
        yield Model(unit, header[0], address, header[1])
        address += header[1] + 2


def _pair(unit: Unit, address: int) -> list[int] | None:
    try:
        return unit.read(address, 2)
    except RefusedError as error:
        if error.no_such_register:
            return None
        raise
