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
    commission: Annotated[
        bool,
        Option("--commission", help="Prove each sign, scale and watchdog with a small command."),
    ] = False,
    yes: Annotated[
        bool, Option("--yes", help="Agree to --commission without being asked.")
    ] = False,
    release: Annotated[
        bool, Option("--release", help="End any command that a crash has left, and exit.")
    ] = False,
) -> None:
    """Run a real site over Modbus and MQTT. By default it only logs what it would do."""
    from hessmpc.site.devices.extra import require_extra

    require_extra()
    ways = {
        "--check": check,
        "--control": control,
        "--commission": commission,
        "--release": release,
    }
    if len(given := [flag for flag, is_given in ways.items() if is_given]) > 1:
        raise InputError(f"give {given[0]} or {given[1]}, not both")
    if yes and not commission:
        raise InputError("--yes is for --commission")
    from hessmpc.site.program import checking, commissioning, running
    from hessmpc.site.program.settings import load_site
    from hessmpc_plant.errors import naming

    site = load_site(site_file)
    running.log_to_terminal()
    with naming(site_file):
        if check:
            for line in checking.check(site):
                print(line, flush=True)
        elif release:
            print(commissioning.release(site))
        elif commission:
            print(commissioning.proposal(site), flush=True)
            if not (yes or _agrees()):
                raise InputError("nothing was written; answer y, or add --yes")
            with running.stop_requests() as stopped:
                for line in commissioning.commission(site, commissioning.sleeper(stopped)):
                    print(line, flush=True)
        else:
            running.run(site, control)


def _agrees() -> bool:
    try:
        return input("Go ahead? [y/N] ").strip().lower() in ("y", "yes")
    except EOFError:
        return False
