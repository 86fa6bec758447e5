"""Prometheus metrics of a running PMU.

Each name begins with `hessmpc_pmu_`.

- `pv_kw`, `load_kw`, `grid_kw`, `battery_kw`, `battery_soc`: The readings, which are absent while
  there are none.
- `command_battery_kw`, `command_pv_limit_kw`, `command_grid_kw`, `unserved_kw`: The decision. On an
  AC site the last two are only a target and a warning.
- `NAME_kw`, `NAME_soc`, `NAME_available`, `command_NAME_kw`: The readings and the command of each
  store, load or generator. The last two also have `NAME_on` and `command_NAME_on`.
- `grid_available`, `dark`: Whether the grid is up, and whether only the generator could give more.
- `mode`: This is 1 for the present mode: `dry_run`, `control` or `released`.
- `alarms`: How many troubles are open. The log names them.
- `device_up`, `commands_total`: Whether each device answers, and the commands written to it.
- `last_turn_timestamp_seconds`: When the loop last ran.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from hessmpc.site.devices.protocol import host_and_port
from hessmpc.site.program.fleet import Fleet
from hessmpc.site.program.loop import MODES
from hessmpc_plant.errors import InputError

PORT = 9464


class _Collector(Collector):
    def __init__(self, state: Callable[[], dict[str, Any]], fleet: Fleet) -> None:
        self._state, self._fleet = state, fleet

    def collect(self) -> Iterator[Metric]:
        state = self._state()
        for name, value in state.items():
            if isinstance(value, int | float):
                yield GaugeMetricFamily(f"hessmpc_pmu_{name}", name.replace("_", " "), value)
        mode = GaugeMetricFamily("hessmpc_pmu_mode", "1 for the present mode", labels=["mode"])
        for name in MODES:
            mode.add_metric([name], name == state.get("mode"))
        up = GaugeMetricFamily("hessmpc_pmu_device_up", "1 if it answers", labels=["device"])
        sent = CounterMetricFamily("hessmpc_pmu_commands", "Commands written", labels=["device"])
        for name, member in self._fleet.members.items():
            up.add_metric([name], name not in self._fleet.lost)
            sent.add_metric([name], member.commands)
        yield from (mode, up, sent)


@contextmanager
def serving(address: str, state: Callable[[], dict[str, Any]], fleet: Fleet) -> Iterator[None]:
    """`state` gives that of the last turn, and is called from another thread."""
    registry, (host, port) = CollectorRegistry(), host_and_port(address, PORT)
    registry.register(_Collector(state, fleet))
    ProcessCollector(registry=registry)
    try:
        server, _ = start_http_server(port, host, registry)
    except OSError as error:
        raise InputError(f"metrics: cannot listen on {address}: {error.strerror}") from None
    try:
        yield
    finally:
        server.shutdown()
        server.server_close()
