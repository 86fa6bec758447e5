"""hessmpc link."""

import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import BaseModel

from hessmpc.link.settings import LinkSettings
from hessmpc_plant.dclink.design import STORES, Converter, Link

_NOT_NUMBERS = {"preset": str, "holder": str, "phases": int}


def command(
    run: Annotated[
        Path | None,
        typer.Argument(metavar="[RUN_DIR]", help="The --out of a simulation, or a plan as JSON."),
    ] = None,
    design: Annotated[
        Path | None, typer.Option(help="A TOML file of the link's keys. Options replace them.")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="A folder for link.html and link.json.")] = None,
    json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    **flags: Any,
) -> None:
    """Check that the DC link stays in its band at the worst steps of a run.

    If it does not, find the capacitor, the gains and the ramp that would keep it there.
    """
    from hessmpc.cli.terminal import print_conclusion, print_facts, print_notes, print_table
    from hessmpc.link.checking import FILES, check_link
    from hessmpc.report import link as report
    from hessmpc.runs.output import check_writable

    if out:
        check_writable(out, FILES)
    check = check_link(run, design=design, **_keys(flags))
    if out:
        check.save(out)
    if json:
        typer.echo(check.json(), nl=False)
        return
    print_facts(report.link_facts(check))
    for table in report.headline_tables(check):
        print_table(table)
    if not check.passes:
        print(*report.remedies(check.findings), sep="\n")
    print_notes([*report.cautions(check), *check.notes])
    print_conclusion(check.conclusion)
    if out:
        print_facts({"Report": str(out / "link.html")})


def _keys(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags that were given, with --battery-kp as the key `kp` of the table `battery`."""
    keys: dict[str, Any] = {}
    for flag, value in flags.items():
        store, _, key = flag.partition("_")
        if value is not None and store in STORES and key in Converter.model_fields:
            keys.setdefault(store, {})[key] = value
        elif value is not None:
            keys[flag] = value
    return keys


def _options(model: type[BaseModel], panel: str, prefix: str = "") -> Iterator[inspect.Parameter]:
    """A flag for each key. The model holds the defaults and does the checking."""
    fields = {name: field for name, field in model.model_fields.items() if name not in STORES}
    for name in sorted(fields, key=lambda name: name in ("kp", "ki")):
        field = fields[name]
        kind: Any = bool if field.annotation is bool else _NOT_NUMBERS.get(name, float)
        text = field.description or ""
        if not field.is_required() and field.default is not None:
            default = f"{field.default:g}" if kind is float else str(field.default).lower()
            text += f" Default: {default}."
        annotation = Annotated[kind | None, typer.Option(help=text, rich_help_panel=panel)]
        yield inspect.Parameter(
            prefix + name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
        )


_PARAMETERS = [
    *list(inspect.signature(command).parameters.values())[:-1],
    *_options(LinkSettings, "In place of a run"),
    *_options(Link, "The link"),
    *_options(Converter, "The battery's converter", "battery_"),
    *_options(Converter, "The supercapacitor's converter", "supercap_"),
]
command.__signature__ = inspect.Signature(_PARAMETERS)  # type: ignore[attr-defined]
command.__annotations__ = {parameter.name: parameter.annotation for parameter in _PARAMETERS}
