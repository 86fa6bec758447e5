"""hessmpc pmu."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hessmpc_plant.errors import InputError


def command(
    site_file: Annotated[Path, Argument(metavar="SITE.toml", help="The plant and its devices.")],
    control: Annotated[
        bool, Option("--control", help="Command the devices. Without it, nothing is written.")
    ] = False,
    check: Annotated[
        bool, Option("--check", help="Read each device once, say what flows, and exit.")
    ] = False,
) -> None:
    """Run a real site over Modbus and MQTT. By default it only logs what it would do."""
    from hessmpc.site.devices.extra import require_extra

    require_extra()
    if check and control:
        raise InputError("give --check or --control, not both")
    from hessmpc.site.program import checking, running
    from hessmpc.site.program.settings import load_site
    from hessmpc_plant.errors import naming

    site = load_site(site_file)
    running.log_to_terminal()
    with naming(site_file):
        if check:
            for line in checking.check(site):
                print(line, flush=True)
        else:
            running.run(site, control)
