"""`hessmpc pmu --check`: read each device once, and say what flows. Nothing is written."""

import math
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from hessmpc.site.devices.broker import Broker
from hessmpc.site.devices.ledger import Ledger
from hessmpc.site.devices.mqtt import MqttDevice
from hessmpc.site.devices.protocol import (
    AsleepError,
    Device,
    DeviceError,
    StaleError,
    UnfitError,
    one_line,
)
from hessmpc.site.program import proofs
from hessmpc.site.program.alarms import Alarms
from hessmpc.site.program.balance import AbsurdError, Balance
from hessmpc.site.program.cautions import cautions
from hessmpc.site.program.feeds import Feeds
from hessmpc.site.program.fleet import LEFT_OVER, left_over_words
from hessmpc.site.program.settings import SiteSettings
from hessmpc.site.program.wiring import check_controllable, devices_of
from hessmpc.site.program.wording import flow_words
from hessmpc_plant.errors import InputError

MQTT_WAIT_S = 15.0


def check(site: SiteSettings) -> Iterator[str]:
    """Lines for a person. Raises `InputError` at the first fault."""
    with ExitStack() as stack:
        broker = Broker(site.mqtt) if site.mqtt else None
        ledger = Ledger(Path(site.state_dir))
        if left_over := left_over_words(ledger):
            yield f"Unless a PMU is in control now, there is {LEFT_OVER}: {left_over}."
        devices = devices_of(site, broker, time.time, time.monotonic, ledger)
        feeds = Feeds(site, None, Alarms(), keeps=False)
        feeds.check()
        prices = feeds.prices_at(time.time())
        if broker:
            broker.start(announce=False)
            stack.callback(broker.close)
        for device in devices:
            stack.callback(device.close)
        # MQTT comes first, as it is waited for, and all readings should be of one moment.
        readings = {device.name: read_once(device) for device in reversed(devices)}
        balance = Balance(site)
        try:
            flows = balance.flows(readings, 0.0)
        except AbsurdError as error:
            raise InputError(str(error)) from None
        yield from (
            f"{words[0].upper()}{words[1:]}." for words in flow_words(flows, site.plant.devices)
        )
        for key, price in prices.items():
            if not math.isnan(price):  # A topic's price is NaN here.
                yield f"The {key.replace('_', ' ')} is {price:g} per kWh."
        if doubt := balance.doubt(flows):
            raise InputError(doubt)
        yield from map(one_line, _control_lines(site, devices))
        yield from (f"Note: {one_line(text)}." for text in cautions(site, devices))


def read_once(device: Device) -> dict[str, float]:
    until_s = time.monotonic() + MQTT_WAIT_S
    while True:
        try:
            values = device.read()
            # A scheduled device may be away, so it is waited for, and then done without.
            waits = isinstance(device, MqttDevice) and values.keys() != device.gives
            if not waits or time.monotonic() > until_s:
                return values
        except AsleepError:
            return {"pv_kw": 0.0}
        except DeviceError as error:
            if not isinstance(error, StaleError) or time.monotonic() > until_s:
                raise InputError(f"{device.name}: {error}") from None
        time.sleep(0.1)


def _control_lines(site: SiteSettings, devices: list[Device]) -> Iterator[str]:
    for device in (device for device in devices if device.takes):
        try:
            device.check_control()
        except UnfitError as error:
            yield f"--control would be refused. {device.name}: {error}."
        except DeviceError as error:
            raise InputError(f"{device.name}: {error}") from None
        else:
            yield f"With --control, {device.name} gets {' and '.join(sorted(device.takes))}."
    try:
        check_controllable(site, devices)
        proofs.check(site, devices)
    except InputError as error:
        yield f"{error}."
