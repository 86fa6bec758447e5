"""`hessmpc pmu --commission` and `--release`, which write to devices outside the control loop.

Commissioning gives each battery and each PV limit one small command. The device's own reading shows
its sign and scale, and the meter must agree. Then nothing is sent or read for the revert time, as
a Fronius restarts its timer on any message, and the power must have left the command by itself.
"""

import statistics
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from hessmpc.site.devices.broker import Broker
from hessmpc.site.devices.ledger import Ledger
from hessmpc.site.devices.protocol import Device, DeviceError, one_line
from hessmpc.site.devices.sunspec import SunSpecDevice
from hessmpc.site.program import locks, proofs
from hessmpc.site.program.alarms import Alarms
from hessmpc.site.program.checking import read_once
from hessmpc.site.program.fleet import LAST_TRIES, LEFT_OVER, Fleet, left_over_words
from hessmpc.site.program.running import CONNECT_S, wait
from hessmpc.site.program.settings import SiteSettings
from hessmpc.site.program.wiring import devices_of
from hessmpc_plant.errors import InputError

STEP_SHARE, HOLD_S, SPARE_S = 0.1, 15, 10
TOLERANCE = 0.3
"""Of the change that the command should bring."""
SOC_ROOM, SAMPLES = 0.02, 3
Sleep = Callable[[float], None]


class _UntriedError(Exception):
    """Its text says why a setting cannot be tried now."""


@contextmanager
def _holding(site: SiteSettings, broker: Broker | None) -> Iterator[tuple[Fleet, Ledger]]:
    with ExitStack() as stack:
        stack.enter_context(locks.owning(Path(site.state_dir)))
        ledger = Ledger(Path(site.state_dir))
        devices = devices_of(site, broker, time.time, time.monotonic, ledger)
        stack.enter_context(locks.commanding(devices))
        for device in devices:
            stack.callback(device.close)
        yield Fleet(devices, site, True, Alarms(), time.monotonic, ledger), ledger


def release(site: SiteSettings) -> str:
    """End what a run that crashed has left. Nothing else is written."""
    if not Ledger(Path(site.state_dir)).inherited:
        return "No command is left over."
    with _holding(site, Broker(site.mqtt) if site.mqtt else None) as (fleet, ledger):
        for _ in range(LAST_TRIES):
            fleet.recover()
        if left_over := left_over_words(ledger):
            raise InputError(f"there is still {LEFT_OVER}: {left_over}")
    return "The devices are released, with their settings as they were."


def proposal(site: SiteSettings) -> str:
    """What the user is asked to agree to."""
    plant = site.plant
    return (
        f"This commands the battery to at most {2 * STEP_SHARE * _battery_kw(site):.1f} kW, and "
        f"lowers each inverter's PV by {STEP_SHARE * plant.pv.rated_kw:g} kW, each for {HOLD_S} s "
        "and then until its watchdog should have ended it. Keep the load steady, choose an even "
        "sky, and let no other program poll the devices."
    )


def sleeper(stopped: Callable[[], bool]) -> Sleep:
    """A signal ends commissioning while it waits, and so never cuts a release short."""

    def sleep(time_s: float) -> None:
        wait(time_s, stopped)
        if stopped():
            raise InputError("commissioning was stopped")

    return sleep


def commission(site: SiteSettings, sleep: Sleep) -> Iterator[str]:
    """Lines for a person. Raises `InputError` at the end if a device has failed."""
    broker, failed = Broker(site.mqtt) if site.mqtt else None, []
    with ExitStack() as stack:
        fleet, _ = stack.enter_context(_holding(site, broker))
        fleet.recover()
        if broker:
            broker.start(announce=False)
            stack.callback(broker.close)
            wait(CONNECT_S, lambda: broker.connected)
        fleet.start()
        devices = [member.device for member in fleet.members.values()]
        trials = [(d, setting) for setting in proofs.TRIED for d in devices if setting in d.takes]
        if not trials:
            raise InputError("--commission needs a device that takes battery_kw or pv_limit_kw")
        for device, setting in trials:
            trial, label = _Trial(site, devices, device, setting, sleep), one_line(device.name)
            try:
                proof = trial.run()
            except _UntriedError as error:
                yield f"{label}, {setting}: not tried, as {error}."
                continue
            except DeviceError as error:
                raise InputError(f"{label}: {error}") from None
            yield f"{label}, {setting}: {'; '.join(proof.findings)}."
            accepted = proof.watchdog is False and device.settings.accept_no_watchdog
            failed += [label] * (proof.failed and not accepted)
    if failed:
        raise InputError(f"{' and '.join(dict.fromkeys(failed))} failed, so --control is refused")
    yield f"The results are in {Path(site.state_dir, proofs.FILE)}."


def _battery_kw(site: SiteSettings) -> float:
    battery = site.plant.battery
    return max(battery.bus_charge_limit_kw, battery.bus_discharge_limit_kw)


class _Trial:
    def __init__(
        self, site: SiteSettings, devices: list[Device], device: Device, setting: str, sleep: Sleep
    ) -> None:
        self._site, self._devices, self._device = site, devices, device
        self._setting, self._sleep = setting, sleep
        self._verdicts: dict[str, Any] = {}
        self._findings: list[str] = []

    def run(self) -> proofs.Proof:
        before = self._measure()
        if self._setting not in before:
            raise _UntriedError("no device reads its power")
        is_battery = self._setting == "battery_kw"
        target_kw = self._battery_target(before) if is_battery else self._limit_target(before)
        try:
            self._hold(target_kw)
            during = self._measure()
            if self._judge(before, during, target_kw):
                self._try_watchdog(before[self._setting], during[self._setting])
            proof = proofs.Proof(
                device=self._device.name,
                setting=self._setting,
                place=proofs.place_of(self._device),
                time=datetime.now(UTC).isoformat(timespec="seconds"),
                tables=proofs.tables_of(self._devices),
                findings=self._findings,
                **self._verdicts,
            )
            proofs.record(self._site, proof)
        finally:
            self._device.release()
        self._sleep(HOLD_S)  # So that the next trial begins at rest.
        return proof

    def _measure(self) -> dict[str, float]:
        samples = [self._sample()]
        while len(samples) < SAMPLES:
            self._sleep(0.5)
            samples.append(self._sample())
        return {name: statistics.median(s[name] for s in samples) for name in samples[0]}

    def _sample(self) -> dict[str, float]:
        """The site's totals, with all that is fed in, and the power that a PV limit acts on."""
        totals = {"fed_kw": 0.0}
        for device in self._devices:
            values = read_once(device)
            for name in values.keys() & {"grid_kw", "battery_kw", "battery_soc"}:
                totals[name] = values[name]
            own_kw = values.get("ac_kw", values.get("pv_kw", 0.0) + values.get("battery_kw", 0.0))
            totals["fed_kw"] += own_kw
            if "pv_kw" in values and (device is self._device or "pv_kw" not in self._device.gives):
                limited_kw = values.get("ac_kw", values["pv_kw"])
                totals["pv_limit_kw"] = totals.get("pv_limit_kw", 0.0) + limited_kw
        return totals

    def _battery_target(self, before: dict[str, float]) -> float:
        """A small power that is far from the present one, and keeps the site's limits."""
        battery, grid = self._site.plant.battery, self._site.plant.grid
        step_kw, now_kw = STEP_SHARE * _battery_kw(self._site), before["battery_kw"]
        soc, grid_kw = before["battery_soc"], before.get("grid_kw", 0.0)
        for power_kw in (step_kw, -step_kw, 2 * step_kw, -2 * step_kw):
            has_room = (soc - battery.min_soc if power_kw > 0 else battery.max_soc - soc) > SOC_ROOM
            then_kw = grid_kw + now_kw - power_kw
            fits = min(-grid.max_export_kw, grid_kw) <= then_kw <= max(grid.max_import_kw, grid_kw)
            may = -battery.bus_charge_limit_kw <= power_kw <= battery.bus_discharge_limit_kw
            may &= power_kw > 0 or battery.charge_from_grid or then_kw <= 0
            if has_room and fits and may and abs(power_kw - now_kw) >= 0.9 * step_kw:
                return power_kw
        raise _UntriedError("its charge or the grid's limits leave no room for a command now")

    def _limit_target(self, before: dict[str, float]) -> float:
        rated_kw = self._site.plant.pv.rated_kw
        floor_kw = getattr(self._device.settings, "min_limit_pct", 0.0) / 100 * rated_kw
        if (limit_kw := before["pv_limit_kw"] - STEP_SHARE * rated_kw) < floor_kw:
            raise _UntriedError("there is too little sun")
        return limit_kw

    def _hold(self, target_kw: float) -> None:
        order = dict.fromkeys(self._device.takes) | {self._setting: target_kw}
        pause_s = max(self._device.settings.min_write_s, 1.0)
        for _ in range(max(round((HOLD_S + self._site.delay_s) / pause_s), 1)):
            self._device.write(order)
            self._sleep(pause_s)
        self._device.write(order)

    def _judge(self, before: dict[str, float], during: dict[str, float], target_kw: float) -> bool:
        """Whether the device follows, and the meter does not disagree."""
        rest_kw, given_kw = before[self._setting], during[self._setting]
        slack_kw = TOLERANCE * min(abs(target_kw - rest_kw), abs(target_kw) or rest_kw)
        fed_kw = during["fed_kw"] - before["fed_kw"]
        seen_kw = before.get("grid_kw", 0.0) - during.get("grid_kw", 0.0)
        metered = "grid_kw" in before and abs(fed_kw) > abs(target_kw - rest_kw) / 2
        seen = f"the meter saw {seen_kw:.2f} kW of a change of {fed_kw:.2f} kW"
        self._findings.append(f"told {target_kw:.2f} kW, it showed {given_kw:.2f} kW")
        if abs(given_kw - rest_kw) < 1e-3 * abs(target_kw - rest_kw):
            sign, scale, text = False, None, "it does not follow; is external control enabled?"
        elif given_kw * target_kw < 0:
            sign, scale, text = False, None, "the sign of its reading or its command is reversed"
        elif metered and seen_kw * fed_kw < 0:
            sign, scale, text = False, None, f"{seen}, so the meter's sign or its own is reversed"
        elif abs(given_kw - target_kw) > slack_kw:
            sign, scale, text = True, False, "the scale of its reading or its command is wrong"
        elif metered and abs(seen_kw - fed_kw) > TOLERANCE * abs(fed_kw):
            sign, scale, text = True, False, f"{seen}, so a scale is wrong, or the load changed"
        elif "grid_kw" in before and not metered and self._setting == "battery_kw":
            sign, scale, text = None, None, "PV hid that change from the meter, so try again"
        else:
            sign, scale = True, True
            text = "sign and scale are right" + ", and the meter agrees" * metered
        self._verdicts |= {"sign": sign, "scale": scale}
        self._findings.append(text)
        return False not in (sign, scale)

    def _try_watchdog(self, rest_kw: float, given_kw: float) -> None:
        device = self._device
        is_limit = self._setting == "pv_limit_kw"
        if device.watchdog_s is None:
            self._findings.append("it has no watchdog")
        elif is_limit and isinstance(device, SunSpecDevice) and device.standing_limit_pct():
            self._findings.append("its watchdog is not tried under a standing limit")
        else:
            self._sleep(silence_s := device.watchdog_s + SPARE_S)
            for each in self._devices:
                each.close()  # A device may have dropped so idle a connection.
            after_kw = self._measure()[self._setting]
            # A cloud lowers PV too, so only a rise shows that a limit has ended.
            moved_kw = after_kw - given_kw if is_limit else abs(after_kw - given_kw)
            ended = moved_kw > TOLERANCE * abs(rest_kw - given_kw)
            self._verdicts["watchdog"] = ended
            self._findings.append(
                "its watchdog ended the command"
                if ended
                else f"its watchdog does NOT work: the command still held after {silence_s:g} s"
            )
