"""Put a site's parts together, and run them until we are told to stop."""

import logging
import math
import signal
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Self

from hessmpc.site.devices.broker import Broker
from hessmpc.site.devices.ledger import Ledger
from hessmpc.site.devices.protocol import Device, log
from hessmpc.site.pmu import Pmu, nothing_to_trade
from hessmpc.site.program import locks, metrics, proofs
from hessmpc.site.program.alarms import Alarms
from hessmpc.site.program.cautions import cautions
from hessmpc.site.program.feeds import Feeds
from hessmpc.site.program.fleet import Fleet
from hessmpc.site.program.journal import Journal
from hessmpc.site.program.loop import Loop
from hessmpc.site.program.scheduled import Scheduled
from hessmpc.site.program.settings import SiteSettings
from hessmpc.site.program.steering import Coupling, Steering
from hessmpc.site.program.systemd import notify
from hessmpc.site.program.watch import Watch
from hessmpc.site.program.wiring import Clock, check_controllable, devices_of
from hessmpc.site.program.wording import command_words, flow_words
from hessmpc.site.status.desk import Desk
from hessmpc_optimization.messages.answer import Planning
from hessmpc_plant.days import site_zone
from hessmpc_plant.errors import PlannerUnavailableError

CONNECT_S = 2.0
_LOGGED = ("grid_kw", "battery_kw", "battery_soc")


class Program:
    """A running site. Entering it releases the devices, and so does leaving it, for any cause.

    `clock` gives Unix time, and `steady` seconds that never jump. A line is logged each `report_s`.
    """

    def __init__(
        self,
        site: SiteSettings,
        control: bool,
        clock: Clock = time.time,
        steady: Clock = time.monotonic,
        report_s: float | None = None,
    ) -> None:
        self._site, self._control, self._clock, self._steady = site, control, clock, steady
        self._report_s = report_s or (60.0 if control else 10.0)
        self._reported_s = -math.inf
        self.alarms = Alarms()
        self.state: dict[str, Any] = {}

    def __enter__(self) -> Self:
        site, folder = self._site, Path(self._site.state_dir)
        with ExitStack() as stack:
            stack.enter_context(locks.owning(folder))
            identity = f"{socket.gethostname()}:{folder.resolve()}"
            broker = self._broker = Broker(site.mqtt, identity) if site.mqtt else None
            ledger = Ledger(folder)
            ledger.begin()
            devices = devices_of(site, broker, self._clock, self._steady, ledger)
            stack.enter_context(locks.commanding(devices if self._control else ()))
            for device in devices:
                stack.callback(device.close)
            self.fleet = Fleet(devices, site, self._control, self.alarms, self._steady, ledger)
            self.fleet.recover()  # Before anything else can fail.
            if self._control:
                check_controllable(site, devices)
                proofs.check(site, devices)
            self._feeds = Feeds(site, broker, self.alarms, self._clock())
            self.desk = Desk(site, self._control, broker, self._clock, self._steady)
            stack.enter_context(self.desk.serving(self._feeds.prices_at))
            if site.metrics:
                stack.enter_context(metrics.serving(site.metrics, lambda: self.state, self.fleet))
            if broker:
                broker.start(announce=True)
                stack.callback(broker.close)
                wait(CONNECT_S, lambda: broker.connected)
            self.fleet.start()
            for caution in cautions(site, devices, self.fleet.lost):
                log.warning("%s", caution)
            pmu = self._pmu(stack, devices, folder)
            self.desk.pmu = pmu
            self._watch = Watch(site, pmu, self.alarms)
            self._replan = pmu.replan
            zone, prices_at = site_zone(site.plant.site), self._feeds.prices_at
            self._journal = Journal(folder / "log", site.log_days, zone, prices_at, self.alarms)
            self._scheduled = [Scheduled(each, devices, self.alarms) for each in pmu.scheduled]
            steering = Steering(pmu, site.plant, devices, self._scheduled)
            self.loop = Loop(site, self._control, self.fleet, steering, self.alarms, self._steady)
            stack.callback(pmu.save)
            stack.callback(self._journal.flush)
            stack.callback(self.fleet.release, last_chance=True)  # The first thing on leaving.
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def turn(self) -> None:
        """Call it each `interval_s`."""
        now_s, loop = self._steady(), self.loop
        if self._feeds.refresh(self._clock()):
            self._replan()
        self.desk.before_turn()
        loop.turn()
        self._watch.turn(loop.flows, loop.decision, now_s)
        if self._broker:
            self._broker.stay_online()
        for each in self._scheduled:
            if loop.flows and loop.decision:
                command_kw = (
                    loop.decision.scheduled_kw[each.power] if loop.mode == "control" else None
                )
                each.watch(loop.flows.scheduled, command_kw, now_s, self._clock())
        self.state = loop.state() | {"last_turn_timestamp_seconds": self._clock()}
        if loop.decision and self._feeds.lacks_prices:
            self.state["source"] = "no_prices"  # A plan for made-up prices is not optimal.
        self.desk.after_turn(loop, self.state, self.alarms)
        if loop.flows and loop.decision:
            # These names are none of a data file's, so `simulate` passes over their columns.
            extra = {f"measured_{n}": v for n in _LOGGED if (v := self.state[n]) is not None}
            for each in self._scheduled:
                extra |= each.logged(loop.flows.scheduled, self._clock())
            limits = self._feeds.limits_at(self._clock())  # A replay of the log keeps them too.
            self._journal.record(self._clock(), limits | loop.decision.inputs | extra)
            if now_s - self._reported_s >= self._report_s:
                verb = "Commanded" if loop.mode == "control" else "Would command"
                scheduled = [each.device for each in self._scheduled]
                flows = ", ".join(flow_words(loop.flows, scheduled))
                log.info("%s. %s: %s.", flows, verb, command_words(loop.decision, scheduled))
                self._reported_s = now_s

    def _pmu(self, stack: ExitStack, devices: list[Device], folder: Path) -> Pmu:
        site = self._site
        sides = Coupling(site.plant, devices)
        prices = self._feeds.prices if site.tariff and site.tariff.prices else None
        return Pmu(
            _planner(site, stack),
            site.plant,
            site.options,
            controller="stochastic",
            forecast=partial(self._feeds.forecast, load_key=sides.load_key, pv_key=sides.pv_key),
            prices=nothing_to_trade if site.runs_on_fuel_alone else prices,
            outages=site.outages,
            limits=self.desk.with_reserve(self._feeds.limits),
            tariff=site.tariff.rates if site.tariff else None,
            state_file=folder / "pmu.npz",
            clock=self._clock,
            **self._feeds.device_tables(),
        )


def _planner(site: SiteSettings, stack: ExitStack) -> Planning:
    if site.url is None:
        from hessmpc_optimization.planner import Planner

        return Planner(site.plant)
    from hessmpc.site.client import Client

    client = stack.enter_context(Client(site.url))
    try:
        client.check()  # A wrong key is a mistake, but a service that is down may come back.
    except PlannerUnavailableError as error:
        log.warning("%s", error)
    return client


def run(site: SiteSettings, control: bool) -> None:
    """Until SIGTERM, SIGINT or SIGHUP."""
    with stop_requests() as stopped, Program(site, control) as program:
        if not control:
            log.info("this is a dry run: nothing is written to any device")
        notify("READY=1")
        while not stopped():
            began_s = time.monotonic()
            program.turn()
            notify("WATCHDOG=1")
            wait(began_s + site.interval_s - time.monotonic(), stopped)
        notify("STOPPING=1")
    owed = [name for name, member in program.fleet.members.items() if member.owes_release]
    if control and owed:
        log.warning("stopped; %s could not be released", ", ".join(owed))
    else:
        log.info("stopped" + "; the devices are released" * control)


@contextmanager
def stop_requests() -> Iterator[Callable[[], bool]]:
    """A signal only sets a flag, so that it never cuts a command or a release short."""
    received: list[int] = []
    numbers = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]
    previous = {
        number: signal.signal(number, lambda number, _: received.append(number))
        for number in numbers
        if number == signal.SIGINT or signal.getsignal(number) is not signal.SIG_IGN  # nohup
    }
    try:
        yield lambda: bool(received)
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def wait(time_s: float, done: Callable[[], bool]) -> None:
    """Sleep for `time_s`, or until `done()`."""
    until_s = time.monotonic() + time_s
    while not done() and (left_s := until_s - time.monotonic()) > 0:
        time.sleep(min(left_s, 0.05))


def log_to_terminal() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%F %T"))
    log.addHandler(handler)
    log.setLevel(logging.INFO)
