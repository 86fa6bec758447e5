from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hessmpc.cli.options import scenario_options

if TYPE_CHECKING:
    from hessmpc.scenario import Scenario


@scenario_options(with_costs=True)
def command(
    scenario: "Scenario",
    min_held_pct: Annotated[
        float | None, typer.Option(help="Target: daylight 5-minute blocks with a steady grid.")
    ] = None,
    max_dumped_pct: Annotated[float | None, typer.Option(help="Target: PV dumped.")] = None,
    max_ramp_violations: Annotated[
        int | None, typer.Option(help="Target: steps beyond the ramp limit, over the whole run.")
    ] = None,
    max_kwh: Annotated[
        float | None,
        typer.Option(
            help="The largest size to try. Default: 10 min of rated PV; for a battery, a day's "
            "PV or load."
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="A folder for report.html, sizing.json and CSV tables.")
    ] = None,
) -> None:
    """Find the sizes that pay best, or the smallest supercapacitor that reaches a target.

    It sizes by money if anything has a price, here or in the scenario, and no target is given.
    With neither, the target is 95 % of blocks held, with at most 5 % of PV dumped.
    """
    from hessmpc.cli.terminal import (
        print_conclusion,
        print_facts,
        print_notes,
        print_table,
        progress_bar,
    )
    from hessmpc.report import purchase as money_report
    from hessmpc.report import sizing as report
    from hessmpc.runs.output import check_writable
    from hessmpc.runs.purchase import Purchase, size_by_money
    from hessmpc.runs.purchase_files import FILES
    from hessmpc.runs.sizing import Sizing, size
    from hessmpc_plant.errors import InputError

    if out:
        check_writable(out, FILES)
    has_target = (min_held_pct, max_dumped_pct, max_ramp_violations) != (None, None, None)
    found: Purchase | Sizing
    with progress_bar("Sizing") as progress:
        if scenario.costs.priced and not has_target:
            if max_kwh is not None:
                if not scenario.costs.stores:
                    raise InputError("--max-kwh is for a store; give max_kw in a table of [costs]")
                store = next(iter(scenario.costs.stores))
                scenario = scenario.updated({"costs": {store: {"max_kwh": max_kwh}}})
            found = size_by_money(scenario, progress=progress)
            facts, tables = money_report.purchase_facts(found), [money_report.offers_table(found)]
        else:
            found = size(
                scenario,
                min_held_pct=min_held_pct,
                max_dumped_pct=max_dumped_pct,
                max_ramp_violations=max_ramp_violations,
                max_kwh=max_kwh,
                progress=progress,
            )
            facts, tables = report.sizing_facts(found), [report.curve_table(found)]
            tables.append(report.estimates_table(found))
    print_notes(found.result.notes)
    print_facts(facts)
    for table in tables:
        print_table(table)
    print_conclusion(found.conclusion)
    for warning in found.warnings:
        print_facts({"Warning": warning})
    if out:
        found.save(out)
        print_facts({"Report": str(out / "report.html")})
