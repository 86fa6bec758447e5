"""Flows and commands in words, so that a wrong sign can be seen."""

from collections.abc import Iterator

from hessmpc.site.program.balance import Flows
from hessmpc.site.program.steering import Decision


def flow_words(flows: Flows) -> Iterator[str]:
    yield f"PV generates {flows.pv_kw + 0.0:.2f} kW"
    for name, power_kw, soc in (
        ("battery", flows.battery_kw, flows.battery_soc),
        ("supercapacitor", flows.supercap_kw, flows.supercap_soc),
    ):
        if soc is not None:
            doing = "" if power_kw is None else f"{_way(power_kw, 'discharges', 'charges')} and "
            yield f"the {name} {doing}is {100 * soc:.0f} % full"
    if flows.grid_kw is not None:
        yield f"the site {_way(flows.grid_kw, 'imports', 'exports')}"
    yield f"the load takes {flows.load_kw + 0.0:.2f} kW"


def command_words(decision: Decision) -> str:
    limit_kw, command = decision.pv_limit_kw, decision.command
    pv = "PV is not limited" if limit_kw is None else f"PV is limited to {limit_kw:.2f} kW"
    return (
        f"the battery {_way(command.battery_kw, 'discharges', 'charges')}, {pv} ({command.source})"
    )


def _way(power_kw: float, positive: str, negative: str) -> str:
    return f"{negative if power_kw < 0 else positive} {abs(power_kw):.2f} kW"
