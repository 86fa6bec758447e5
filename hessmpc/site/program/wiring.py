"""The devices that a SITE.toml names, and whether they fit its plant."""

from collections.abc import Callable, Sequence
from typing import Any

from hessmpc.site.devices.broker import Broker
from hessmpc.site.devices.ledger import Ledger
from hessmpc.site.devices.modbus import Connections
from hessmpc.site.devices.mqtt import MqttDevice
from hessmpc.site.devices.protocol import SETTINGS, Device
from hessmpc.site.devices.register_map import RegisterMap
from hessmpc.site.devices.scheduled_names import command_names, reading_names, telling_names
from hessmpc.site.devices.sunspec import SunSpecDevice
from hessmpc.site.program.settings import SiteSettings
from hessmpc_plant.errors import InputError

Clock = Callable[[], float]
_ONE_SOURCE = (
    "grid_kw",
    "battery_kw",
    "battery_soc",
    "supercap_soc",
    "irradiance_w_m2",
    "grid_available",
)


def devices_of(
    site: SiteSettings, broker: Broker | None, clock: Clock, steady: Clock, ledger: Ledger
) -> list[Device]:
    """Nothing is connected yet."""
    units = Connections()
    devices: list[Device] = [
        *(
            SunSpecDevice(name, keys, units.unit(keys), site.plant, site.revert_s, ledger)
            for name, keys in site.sunspec.items()
        ),
        *(
            RegisterMap(name, keys, units.unit(keys), ledger)
            for name, keys in site.registers.items()
        ),
    ]
    if site.mqtt and broker and (site.mqtt.read or site.mqtt.write):
        devices.append(MqttDevice(site.mqtt, broker, site.revert_s, clock, steady))
    _check_readings(site, devices)
    _check_commands(site, devices)
    return devices


def check_controllable(site: SiteSettings, devices: Sequence[Device]) -> None:
    """For `--control`: a store that is planned for must also be commanded."""
    taken = {setting for device in devices for setting in device.takes}
    for names in _powers(site, command_names):
        if taken.isdisjoint(names):
            power = " or ".join(names)
            raise InputError(f"--control needs a device that takes {power}, and none does")
    if not taken:
        raise InputError("--control needs a device that takes commands, and none does")


def _stores(site: SiteSettings) -> list[str]:
    return [name for name in ("battery", "supercap") if getattr(site.plant, name).present]


def _powers(site: SiteSettings, names: Callable[[Any], list[str]]) -> list[list[str]]:
    """For each store and scheduled device, the names of which one is enough."""
    scheduled = (names(each) for each in site.plant.devices if each.present)
    return [*([f"{store}_kw"] for store in _stores(site)), *scheduled]


def _check_readings(site: SiteSettings, devices: Sequence[Device]) -> None:
    given = {quantity for device in devices for quantity in device.gives}
    needed = [["pv_kw"], *([f"{store}_soc"] for store in _stores(site))]
    if "load_kw" not in given:
        needed += [["grid_kw"]] * (not site.is_an_island) + _powers(site, telling_names)
    if missing := [" or ".join(names) for names in needed if given.isdisjoint(names)]:
        raise InputError(
            f"no device gives {', '.join(missing)}; `hessmpc probe` prints a device's table"
        )
    for quantity in (
        *_ONE_SOURCE,
        *(n for each in site.plant.devices for n in reading_names(each)),
    ):
        if len(names := [device.name for device in devices if quantity in device.gives]) > 1:
            raise InputError(
                f"{' and '.join(names)} each give {quantity}; the PMU takes it from one"
            )
    for device in devices:
        if "ac_kw" in device.gives and not {"pv_kw", "battery_kw"} <= device.gives:
            raise InputError(
                f"{device.name} gives a hybrid's ac_kw, so it needs pv_kw and battery_kw too"
            )
        for store in {"battery", "supercap"} - set(_stores(site)):
            if f"{store}_kw" in device.gives | device.takes:
                raise InputError(f"{device.name} has {store}_kw, but the plant has no {store}")


def _check_commands(site: SiteSettings, devices: Sequence[Device]) -> None:
    for setting in (*SETTINGS, *(n for each in site.plant.devices for n in command_names(each))):
        takers = [device for device in devices if setting in device.takes]
        shared = setting == "pv_limit_kw" and all("pv_kw" in device.gives for device in takers)
        if len(takers) > 1 and not shared:
            names = " and ".join(device.name for device in takers)
            raise InputError(f"{names} each take {setting}; set read_only = true on one")
    for device in devices:
        least_s = max(device.settings.min_write_s, site.interval_s)
        if device.takes and device.watchdog_s and device.watchdog_s < 3 * least_s:
            raise InputError(
                f"{device.name}: its watchdog of {device.watchdog_s:g} s should be at least three "
                "times interval_s and min_write_s"
            )
