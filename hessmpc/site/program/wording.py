"""Flows and commands in words, so that a wrong sign can be seen."""

from collections.abc import Iterator, Sequence

from hessmpc.site.devices.scheduled_names import power_name, presence, switch_name
from hessmpc.site.program.balance import Flows
from hessmpc.site.program.steering import Decision
from hessmpc_plant.devices.scheduled.device import Device


def flow_words(flows: Flows, scheduled: Sequence[Device]) -> Iterator[str]:
    yield f"PV generates {flows.pv_kw + 0.0:.2f} kW"
    for name, power_kw, soc in (
        ("battery", flows.battery_kw, flows.battery_soc),
        ("supercapacitor", flows.supercap_kw, flows.supercap_soc),
    ):
        if soc is not None:
            doing = "" if power_kw is None else f"{_way(power_kw, 'discharges', 'charges')} and "
            yield f"the {name} {doing}is {100 * soc:.0f} % full"
    for device in scheduled:
        read, power_kw = flows.scheduled, flows.scheduled.get(power_name(device))
        facts = [] if power_kw is None else [_doing(device, power_kw)]
        if power_kw == 0 and read.get(switch_name(device)):
            facts = ["is on, with no power"]
        if (soc := read.get(f"{device.name}_soc")) is not None:
            facts.append(f"is {100 * soc:.0f} % full")
        if any(read.get(f"{device.name}_{row.key}") == 0 for row in presence(device)):
            facts.append("is away")
        yield f"{device.label} {' and '.join(facts) or 'gives no reading'}"
    if flows.grid_available == 0:
        yield "the grid is down"
    elif flows.grid_kw is not None:
        yield f"the site {_way(flows.grid_kw, 'imports', 'exports')}"
    yield f"the load takes {flows.load_kw + 0.0:.2f} kW"


def command_words(decision: Decision, scheduled: Sequence[Device]) -> str:
    limit_kw, command = decision.pv_limit_kw, decision.command
    pv = "PV is not limited" if limit_kw is None else f"PV is limited to {limit_kw:.2f} kW"
    words = [f"the battery {_way(command.battery_kw, 'discharges', 'charges')}"]
    for device in scheduled:
        power_kw = decision.scheduled_kw[power_name(device)]
        words.append(
            f"{device.label} {'is free' if power_kw is None else _doing(device, power_kw)}"
        )
    return f"{', '.join(words)}, {pv} ({command.source})"


def _doing(device: Device, power_kw: float) -> str:
    if device.switched and not power_kw:
        return "is off"
    return _way(device.sign * power_kw, "gives", "takes")


def _way(power_kw: float, positive: str, negative: str) -> str:
    return f"{negative if power_kw < 0 else positive} {abs(power_kw):.2f} kW"
