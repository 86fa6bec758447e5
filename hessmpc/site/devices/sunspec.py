"""A SunSpec meter, inverter, battery or hybrid inverter as a `Device`.

- A `meter` is read from the models 201 to 204 and 211 to 214.
- An `inverter` is read from 101 to 103, 111 to 113 or 701, and controlled by 123 or 704.
- A `battery` has its SoC in 124, 713 or 802, and its power in its own inverter's model or in 160,
  714 or 802. It is controlled by 124 or 704.
- A `hybrid` is read as both, with its strings in 160 or 714. It is controlled by 123 or 704, and
  124.

A device gets no command until it is seen to hold the revert time.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal, Self

from pydantic import Field, model_validator

from hessmpc.site.devices.control import Control, WriteOptions
from hessmpc.site.devices.controls import (
    Limit,
    Limit123,
    Limit704,
    Power704,
    SmaLimit123,
    Window124,
)
from hessmpc.site.devices.ledger import Ledger
from hessmpc.site.devices.modbus import ModbusSettings, Unit
from hessmpc.site.devices.protocol import (
    AsleepError,
    DeviceCommand,
    DeviceError,
    UnfitError,
    release_each,
)
from hessmpc.site.devices.scan import Model, Nameplate, scan
from hessmpc_plant.devices.parameters import Plant

Kind = Literal["meter", "inverter", "battery", "hybrid"]
Readers = dict[str, Callable[[], float]]

_GIVES = {
    "meter": {"grid_kw"},
    "inverter": {"pv_kw"},
    "battery": {"battery_kw", "battery_soc"},
    "hybrid": {"pv_kw", "battery_kw", "battery_soc", "ac_kw"},
}
_TAKES = {"pv_kw": "pv_limit_kw", "battery_kw": "battery_kw"}
_CONTROLS: dict[str, tuple[type[Control], ...]] = {
    "pv_limit_kw": (Limit123, Limit704),
    "battery_kw": (Window124, Power704),
}
_SIGNS = {
    "import_positive": 1,
    "export_positive": -1,
    "discharge_positive": 1,
    "charge_positive": -1,
}


class SunSpecSettings(ModbusSettings):
    kind: Kind
    """`meter`, `inverter`, `battery` or `hybrid`."""
    base: int | None = Field(default=None, ge=0, le=65532)
    """Where its map begins. By default 40000, 0 and 50000 are tried."""
    index: int = Field(default=1, ge=1)
    """Which device of this kind, where one unit has several."""
    sign: (
        Literal["import_positive", "export_positive", "discharge_positive", "charge_positive"]
        | None
    ) = None
    """A meter needs `import_positive` or `export_positive`. A battery's power in model 714 or 802
    needs `discharge_positive` or `charge_positive`, which also turns that of its own inverter.
    """
    read_only: bool = False
    """Never write to it."""
    min_limit_pct: float = Field(default=0.0, ge=0, le=100)
    """A floor for the PV limit. A Fronius may stop below 10 %."""
    toggle_enable: bool = False
    """Switch the PV limit off and on with each command, for devices that ignore it otherwise."""

    @model_validator(mode="after")
    def _sign_fits_the_kind(self) -> Self:
        of_meter = self.sign in ("import_positive", "export_positive")
        if self.kind == "meter" and not of_meter:
            raise ValueError('a meter needs sign = "import_positive" or "export_positive"')
        if self.sign and (self.kind == "inverter" or (of_meter and self.kind != "meter")):
            raise ValueError(f"sign {self.sign} does not apply to the kind {self.kind}")
        return self


class SunSpecDevice:
    """Its map is scanned again on each new connection, as firmware may move it."""

    def __init__(
        self,
        name: str,
        settings: SunSpecSettings,
        unit: Unit,
        plant: Plant,
        revert_s: int,
        ledger: Ledger | None = None,
    ) -> None:
        self.name, self.settings, self.watchdog_s = name, settings, revert_s
        self._unit, self._plant, self._ledger = unit, plant, ledger or Ledger()
        self.gives = frozenset(_GIVES[settings.kind])
        self.takes = frozenset(
            () if settings.read_only else filter(None, map(_TAKES.get, self.gives))
        )
        self._manner = WriteOptions(
            revert_s,
            settings.accept_no_watchdog,
            settings.single_writes,
            settings.toggle_enable,
            # To a battery with its own inverter, the site's PV comes from the grid.
            settings.kind == "battery" or plant.battery.charge_from_grid,
        )
        # Only a hybrid's strings and battery are measured and commanded on their DC side.
        hybrid = settings.kind == "hybrid"
        self._efficiency = plant.battery.converter_efficiency if hybrid else 1.0
        self._scanned = self._checked = 0
        self._plate, self._rated_w = Nameplate(), 0.0
        self._readers: Readers = {}
        self._controls: dict[str, Control] = {}

    def read(self) -> dict[str, float]:
        self._connect()
        try:
            return {quantity: reader() for quantity, reader in self._readers.items()}
        except DeviceError:
            self._scanned = self._checked = 0  # It may come back from sleep with another map.
            raise

    def check_control(self) -> None:
        self._connect()
        if self._checked == self._scanned:
            return
        for setting in sorted(self.takes):
            self._control(setting).check()
        if "pv_limit_kw" in self.takes:
            self._rated_w = self._plate.rated_w() or 0.0
            if not self._rated_w:
                raise self._lacks("rating (model 120, 121 or 702) for a limit to refer to")
        self._checked = self._scanned

    def write(self, order: DeviceCommand) -> list[str]:
        self.check_control()
        values: dict[str, float] = {}
        if (battery_kw := order.get("battery_kw")) is not None:
            share = 1 / self._efficiency if battery_kw > 0 else self._efficiency
            values["battery_kw"] = 1000 * battery_kw * share
        if (limit_kw := order.get("pv_limit_kw")) is not None:
            # A hybrid's limit is on its AC side, which carries the battery's power too.
            percent = 100 * 1000 * (limit_kw + (battery_kw or 0.0)) / self._rated_w
            if percent < 100:  # A limit held at 100 % can override the grid operator's own.
                values["pv_limit_kw"] = max(percent, self.settings.min_limit_pct)
        dropped = []
        for setting in sorted(self.takes):
            control = self._controls[setting]
            if setting in values:
                dropped += [] if control.command(values[setting]) else [setting]
            elif control.engaged:
                control.release()
        return dropped

    def release(self) -> None:
        release_each(sorted(self.takes), lambda setting: self._control(setting).release())

    def cautions(self) -> list[str]:
        """The keys that have no effect on this device, and what others have set in it."""
        self._connect()
        given, limits = self.settings, "pv_kw" in self.gives
        labelled = bool(self._plate.dc_model("charge", "discharge")) if given.sign else False
        idle = {
            "min_limit_pct": given.min_limit_pct and not limits,
            "toggle_enable": given.toggle_enable and (not limits or self._manner.maker == "sma"),
            "sign": labelled and (given.kind == "hybrid" or not self._plate.inverter),
        }
        found = [f"{key} has no effect on this device" for key, is_idle in idle.items() if is_idle]
        return found + [text for s in sorted(self.takes) for text in self._control(s).cautions()]

    def standing_limit_pct(self) -> float | None:
        control = self._control("pv_limit_kw")
        return control.standing_pct() if isinstance(control, Limit) else None

    def close(self) -> None:
        self._unit.connection.close()

    def _connect(self) -> None:
        if (opened := self._unit.connection.open()) == self._scanned:
            return
        kind, index = self.settings.kind, self.settings.index
        plates = scan(self._unit, self.settings.base)[1]
        fitting = [plate for plate in plates if _is_a(kind, plate)]
        if len(fitting) < index:
            ids = ", ".join(str(model.id) for plate in plates for model in plate.models)
            which = kind if index == 1 else f"{kind} number {index}"
            raise UnfitError(f"{self._unit} has no {which} ({_MODELS[kind]}), only models {ids}")
        self._plate = fitting[index - 1]
        if self.takes:
            self._manner = replace(self._manner, maker=self._plate.maker)
        self._readers, self._scanned = self._find_readers(), opened

    def _find_readers(self) -> Readers:
        plate, kind = self._plate, self.settings.kind
        if kind == "meter" and plate.meter:
            return {"grid_kw": _reader(plate.meter, "W", self._sign() / 1000)}
        if kind == "inverter" and plate.inverter:
            return {"pv_kw": _reader(plate.inverter, "W", 1 / 1000, AsleepError)}
        if not (soc := plate.soc_point()):
            raise self._lacks("battery")
        readers = {"battery_soc": _reader(*soc, 0.01)}
        if kind == "battery" and plate.inverter:
            sign = self._sign() if self.settings.sign else 1
            return readers | {"battery_kw": _reader(plate.inverter, "W", sign / 1000)}
        dc_kw = self._battery_dc_reader()
        share = self._efficiency
        readers["battery_kw"] = lambda: kw * share if (kw := dc_kw()) > 0 else kw / share
        if kind == "hybrid":
            if not (plate.inverter and (strings := plate.dc_model("pv"))):
                raise self._lacks("PV strings (model 160 or 714)")
            readers["ac_kw"] = _reader(plate.inverter, "W", 1 / 1000)
            readers["pv_kw"] = _dc_reader(strings, pv=self._plant.pv.converter_efficiency)
        return readers

    def _battery_dc_reader(self) -> Callable[[], float]:
        if model := self._plate.dc_model("charge", "discharge"):
            return _dc_reader(model, charge=-1, discharge=1)
        if model := self._plate.dc_model("battery"):
            return _dc_reader(model, battery=self._sign())
        if model := self._plate.model(802):
            return _reader(model, "W", self._sign() / 1000)
        raise self._lacks("battery power (model 160, 714 or 802)")

    def _sign(self) -> int:
        if self.settings.sign is None:
            raise UnfitError(
                f"the models of {self._unit} leave the battery's sign open; "
                'set sign = "discharge_positive" or "charge_positive"'
            )
        return _SIGNS[self.settings.sign]

    def _control(self, setting: str) -> Control:
        """At its place in the present map. It remembers what to restore across connections."""
        self._connect()
        kind, model = self._offer(setting)
        if not isinstance(self._controls.get(setting), kind):
            key = f"{self.settings.place}, {self.settings.kind} {self.settings.index}, {setting}"
            self._controls[setting] = kind(model, self._manner, self._ledger, key)
        self._controls[setting].model = model
        return self._controls[setting]

    def _offer(self, setting: str) -> tuple[type[Control], Model]:
        # On a hybrid, the setpoint of model 704 is that of the whole inverter.
        hybrid = self.settings.kind == "hybrid"
        kinds = [kind for kind in _CONTROLS[setting] if not (hybrid and kind is Power704)]
        for kind in kinds:
            if (model := self._plate.model(kind.MODEL)) and kind.is_offered_by(model):
                is_sma = kind is Limit123 and self._manner.maker == "sma"
                return SmaLimit123 if is_sma else kind, model
        models = " or ".join(str(kind.MODEL) for kind in kinds)
        raise self._lacks(f"model {models} to take {setting}; set read_only = true")

    def _lacks(self, what: str) -> UnfitError:
        return UnfitError(f"{self._unit} has no {what}")


_MODELS = {
    "meter": "model 201 to 204, or 211 to 214",
    "inverter": "model 101 to 103, 111 to 113, or 701",
    "battery": "model 124, 713 or 802",
    "hybrid": "an inverter's model, and model 124, 713 or 802",
}


def _is_a(kind: Kind, plate: Nameplate) -> bool:
    if kind in ("meter", "inverter"):
        return bool(plate.meter if kind == "meter" else plate.inverter)
    return bool(plate.soc_point() and (kind == "battery" or plate.inverter))


def _reader(
    model: Model, name: str, factor: float, error: type[DeviceError] = DeviceError
) -> Callable[[], float]:
    def read() -> float:
        if (value := model.read(name)[name]) is None:
            raise error(f"{model.unit} has no value for {name} in model {model.id}")
        return value * factor

    return read


def _dc_reader(model: Model, **weights: float) -> Callable[[], float]:
    """In kW. A string with no value is dark, but a battery with none is not taken as idle."""

    def read() -> float:
        inputs = [i for i in model.dc_inputs() if i.flow in weights]
        if "pv" not in weights and all(i.power_w is None for i in inputs):
            raise DeviceError(f"{model.unit} has no value for the battery in model {model.id}")
        powers_w = ((i.flow, i.power_w or 0.0) for i in inputs)
        return sum(weights[flow] * (abs(w) if flow == "pv" else w) for flow, w in powers_w) / 1000

    return read
