"""An emulated site and a PMU that take turns on a fast clock, through real Modbus on loopback."""

import socket
from contextlib import ExitStack, contextmanager

import httpx

from hessmpc import Plant
from hessmpc.site.emulator.image import CONTROLS
from hessmpc.site.emulator.plant import EmulatedPlant
from hessmpc.site.emulator.server import BAD_ADDRESS, ModbusError, Server
from hessmpc.site.emulator.site_file import site_text
from hessmpc.site.program.running import Program
from hessmpc.site.program.settings import load_site

NOON_S = 1_780_315_200  # 2026-06-01 12:00 UTC
WIRINGS = ["ac", "der", "hybrid"]
FULL = 0.9
PLANT = Plant().updated(
    {
        "preset": "plain",
        "site": {"timezone": "UTC"},
        "pv": {"rated_kw": 100.0, "converter_efficiency": 1.0},
        "battery": {
            "capacity_kwh": 2000.0,  # So large that its charge never limits a short test.
            "max_charge_kw": 50.0,
            "max_discharge_kw": 50.0,
            "converter_efficiency": 1.0,
            "min_soc": 0.1,
            "max_soc": 0.9,
        },
        "grid": {"max_import_kw": 200.0, "max_export_kw": 0.0, "inverter_efficiency": 1.0},
    }
)


class Rig:
    """With no export allowed and no prices, the battery meets the load, and PV is cut to fit."""

    def __init__(self, stack, folder, plant, sun_kw, load_kw, soc, **emulation):
        self.stack, self.path = stack, folder / "SITE.toml"
        self.sun_kw, self.load_kw = sun_kw, load_kw
        self.plant = EmulatedPlant(plant, self.weather, NOON_S, soc, **emulation)
        self.server = stack.enter_context(Server(self.plant.units))
        self.program = None

    def weather(self, _time_s):
        return self.sun_kw, self.load_kw

    def clock(self):
        return self.plant.time_s

    def write_site(self, edit=None, more="", **keys):
        """`edit` replaces text in the emulator's own file."""
        text = site_text(self.plant, self.server.address, {"": keys}) + more
        for old, new in (edit or {}).items():
            assert old in text
            text = text.replace(old, new)
        self.path.write_text(text)
        return self.path

    def start(self, control=True, **site):
        self.site = load_site(self.write_site(**site))
        self.running = self.stack.enter_context(ExitStack())
        self.program = self.running.enter_context(
            Program(self.site, control, self.clock, self.clock)
        )
        return self

    def run(self, duration_s):
        """The grid's power in each interval."""
        grid_kw = []
        for _ in range(round(duration_s / self.site.interval_s)):
            self.program.turn()
            with self.server.lock:
                grid_kw.append(self.plant.advance(self.site.interval_s))
        return grid_kw

    @property
    def is_free(self):
        return self.plant.forced_kw is None and self.plant.limit_kw == float("inf")


@contextmanager
def rig_in(folder, plant=PLANT, sun_kw=0.0, load_kw=20.0, soc=0.8, **emulation):
    with ExitStack() as stack:
        yield Rig(stack, folder, plant, sun_kw, load_kw, soc, **emulation)


def served(site, control=True, **keys):
    """Start it with its page, to which `site.http` speaks."""
    address = f"127.0.0.1:{free_port()}"
    site.start(control, status=address, **{"smooth_s": 0} | keys)
    site.http = site.stack.enter_context(
        httpx.Client(base_url=f"http://{address}", trust_env=False)
    )
    return site


class Sparse:
    """Registers by their addresses. Any other address draws exception 2."""

    def __init__(self, runs):
        self.words = {at + n: word for at, run in runs.items() for n, word in enumerate(run)}
        self.written = []

    def read(self, address, count):
        try:
            return [self.words[at] for at in range(address, address + count)]
        except KeyError:
            raise ModbusError(BAD_ADDRESS) from None

    def write(self, address, words):
        self.written.append((address, words))


class Spy:
    """Stands before a unit, and notes each write. `passes` decides whether it takes effect."""

    def __init__(self, unit, passes=lambda address, words: True):
        self.unit, self.passes, self.written = unit, passes, []

    def read(self, address, count):
        return self.unit.read(address, count)

    def write(self, address, words):
        self.written.append((address, words))
        if self.passes(address, words):
            self.unit.write(address, words)


def warnings(caplog):
    return [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]


def free_port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]


def settings_of(site):
    """Every register that can be written."""
    return {
        (number, model, offset): image.registers[image.starts[model] + offset]
        for number, image in enumerate((site.plant.inverter, site.plant.battery))
        for (model, _), (_, offsets) in CONTROLS.items()
        if model in image.starts
        for offset in offsets
    }


def stand(site, percent):
    """Another party sets a limit, unless `percent` is None. Returns the limit in kW."""
    der = site.plant.wiring == "der"
    model, switch = (704, "WMaxLimPctEna") if der else (123, "WMaxLim_Ena")
    if percent is not None:
        site.plant.inverter.set(model, "WMaxLimPct", percent)
        site.plant.inverter.set(model, switch, 1)
    return site.plant.limit_kw


def crash(site):
    """The PMU ends with no release."""
    site.program.fleet.members.clear()
    site.running.close()
