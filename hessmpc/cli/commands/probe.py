"""hessmpc probe."""

import json
from typing import Annotated

from typer import Argument, Option


def command(
    address: Annotated[str, Argument(metavar="HOST:PORT", help="The port is 502 by default.")],
    unit: Annotated[
        int | None, Option(min=0, max=255, help="Default: the first of 1, 126 and 71 to answer.")
    ] = None,
    base: Annotated[
        int | None,
        Option(min=0, max=65532, help="Where its SunSpec map begins. Default: 40000, 0 or 50000."),
    ] = None,
    as_json: Annotated[bool, Option("--json", help="One object for each device.")] = False,
) -> None:
    """Tell what a Modbus device is and reads, with its part of a SITE.toml. It never writes."""
    from hessmpc.site.devices.extra import require_extra

    require_extra()
    from hessmpc.site.devices.probe import probe

    found, tables = probe(address, unit, base)
    if as_json:
        print(json.dumps([device.json() for device in found], indent=2))
        return
    # As comments, so that the whole output can be added to a SITE.toml.
    print(*(f"# {line}" for device in found for line in device.lines()), "", tables, sep="\n")
