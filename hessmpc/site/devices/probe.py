"""What a Modbus unit is and what it reads, with its part of a SITE.toml. Nothing is written."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

from hessmpc.site.devices.control import Control
from hessmpc.site.devices.controls import Limit123, Limit704, Power704, Window124
from hessmpc.site.devices.modbus import PORT, Connection, RefusedError, Unit
from hessmpc.site.devices.points import POINTS
from hessmpc.site.devices.protocol import FLASH_WARNING, DeviceError, host_and_port
from hessmpc.site.devices.scan import Model, Nameplate, scan
from hessmpc.site.devices.toml import table
from hessmpc_plant.errors import InputError

USUAL_UNITS = (1, 126, 71)
"""Most makers', SMA's and Kostal's."""
STATES = ("off", "asleep", "starting", "running", "throttled", "stopping", "fault", "standby")
_QUIRKS: dict[str, dict[str, Any]] = {
    "fronius": {"min_limit_pct": 10},
    "franklinwh": {"sign": "charge_positive"},
    "kostal": {"single_writes": True},
    "sma": {"min_write_s": 2},
}
_GUESS = {"sign": "A guess: confirm it with `hessmpc pmu --check`."}


@dataclass(frozen=True)
class Found:
    """An inverter, a meter or a battery. What it does not report is None."""

    kind: str
    maker: str
    model: str
    version: str
    serial: str
    unit: int
    base: int
    models: list[int]
    power_kw: float | None
    """With the device's own sign."""
    state: str | None = None
    rated_kw: float | None = None
    available_kw: float | None = None
    strings_kw: list[float | None] | None = None
    soc: float | None = None
    control_model: int | None = None
    revert_s: float | None = None
    """What that model's revert timer is set to; None if it has none."""

    def json(self) -> dict[str, Any]:
        return asdict(self)

    def lines(self) -> Iterator[str]:
        yield f"{self.kind.capitalize()}: {self.maker} {self.model}, on unit {self.unit}"
        yield f"  SunSpec models {', '.join(map(str, self.models))}, from address {self.base}"
        power = "not reported" if self.power_kw is None else f"{self.power_kw:g} kW"
        facts = [f"Power {power}", self.state, self.rated_kw and f"rated {self.rated_kw:g} kW"]
        facts.append(None if self.soc is None else f"{100 * self.soc:.1f} % charged")
        yield "  " + ", ".join(str(fact) for fact in facts if fact)
        if self.kind != "meter" and self.control_model is None:
            yield "  It cannot be controlled through SunSpec."
        elif self.kind != "meter":
            timer = "NO revert timer" if self.revert_s is None else "a revert timer"
            yield f"  It offers control through model {self.control_model}, with {timer}."


def probe(address: str, unit: int | None, base: int | None) -> tuple[list[Found], str]:
    """What is there, and its tables for SITE.toml. With no `unit`, the usual ones are tried."""
    connection, failures = Connection(*host_and_port(address, PORT)), []
    try:
        connection.open()
        for number in USUAL_UNITS if unit is None else (unit,):
            try:
                return _survey(Unit(connection, number), base)
            except DeviceError as error:
                failures.append(error)
        raise failures[0]
    except DeviceError as error:
        raise InputError(str(error)) from None
    finally:
        connection.close()


def _survey(unit: Unit, given_base: int | None) -> tuple[list[Found], str]:
    base, plates = scan(unit, given_base)
    found, tables, counts = [], [], Counter[str]()
    for plate in plates:
        parts = list(_parts(plate, unit.number, base))
        found += parts
        for kind, keys, notes in _site_keys(plate, {part.kind: part for part in parts}):
            counts[kind] += 1
            name = f"{kind}_{unit.number}" + f"_{counts[kind]}" * (counts[kind] > 1)
            place = {"address": unit.connection.address, "unit": unit.number, "base": given_base}
            index = {"index": counts[kind] if counts[kind] > 1 else None}
            tables.append(table(f"sunspec.{name}", {"kind": kind, **place, **index, **keys}, notes))
    if not found:
        ids = ", ".join(str(model.id) for plate in plates for model in plate.models)
        raise DeviceError(f"{unit} has no inverter, meter or battery, only SunSpec models {ids}")
    return found, "\n".join(tables)


def _parts(plate: Nameplate, unit: int, base: int) -> Iterator[Found]:
    maker, name, version, serial = map(plate.text, ("Mn", "Md", "Vr", "SN"))
    known = maker, name, version, serial, unit, base, [model.id for model in plate.models]
    dc_model = plate.model(160, 714)
    try:
        inputs = dc_model.dc_inputs() if dc_model else []
    except RefusedError:
        inputs = []
    if inverter := plate.inverter:
        status = plate.model(122)
        yield Found(
            "inverter",
            *known,
            _kw(inverter.value("W")),
            state=_state(inverter),
            rated_kw=_kw(plate.rated_w()),
            available_kw=_kw(status.value("WAval")) if status else None,
            strings_kw=[_kw(i.power_w) for i in inputs if i.flow == "pv"],
            **_control(plate, Limit123, Limit704),
        )
    if plate.shows_a_battery() and (soc_point := plate.soc_point()):
        percent, bank = soc_point[0].value(soc_point[1]), plate.model(802)
        ports_w = [
            -w if flow == "charge" else w for flow, w in inputs if flow != "pv" and w is not None
        ]
        yield Found(
            "battery",
            *known,
            _kw(sum(ports_w) if ports_w else bank.value("W") if bank else None),
            soc=None if percent is None else round(percent / 100, 6),
            **_control(plate, Window124, Power704),
        )
    if plate.meter:
        yield Found("meter", *known, _kw(plate.meter.value("W")))


def _site_keys(
    plate: Nameplate, parts: dict[str, Found]
) -> Iterator[tuple[str, dict[str, Any], dict[str, str]]]:
    """The kind, the keys and their comments, for each table that this device needs."""
    inverter, battery = parts.get("inverter"), parts.get("battery")
    if "meter" in parts:
        exports = any(name in parts["meter"].maker.lower() for name in ("solaredge", "wattnode"))
        sign = "export_positive" if exports else "import_positive"
        yield "meter", {"sign": sign}, _GUESS
    hybrid = bool(battery and inverter and inverter.strings_kw)
    used = [part for part in ((inverter, battery) if hybrid else (battery or inverter,)) if part]
    if not used:
        return
    keys: dict[str, Any] = {}
    notes = dict(_GUESS)
    if battery and (not plate.dc_model("charge") if hybrid else not inverter):
        keys["sign"] = "discharge_positive"
    if any(p.control_model is None for p in used) or (hybrid and used[1].control_model == 704):
        keys["read_only"] = True
    elif any(part.revert_s is None for part in used):
        keys["accept_no_watchdog"] = False
        notes["accept_no_watchdog"] = (
            f"It has no revert timer, so a command would outlive the PMU; {FLASH_WARNING}."
        )
    keys |= _QUIRKS.get(plate.maker, {})
    if not battery:
        keys.pop("sign", None)
    yield "hybrid" if hybrid else used[0].kind, keys, notes


def _control(plate: Nameplate, *kinds: type[Control]) -> dict[str, Any]:
    for kind in kinds:
        try:
            if (model := plate.model(kind.MODEL)) and kind.is_offered_by(model):
                return {"control_model": model.id, "revert_s": model.value(kind.TIMER)}
        except RefusedError:
            continue
    return {}


def _state(inverter: Model) -> str | None:
    name, first = ("St", 1) if "St" in POINTS[inverter.id] else ("InvSt", 0)
    code = inverter.value(name)
    return None if code is None else dict(enumerate(STATES, first)).get(int(code))


def _kw(power_w: float | None) -> float | None:
    return None if power_w is None else round(power_w / 1000, 6)
