import contextlib
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from typer import Option

from hessmpc_plant.errors import InputError

_CSV = "loadtest.csv"
_MAX_PMUS, _MAX_HORIZON_MIN, _MAX_REQUESTS = 100_000, 1440, 1_000_000
_LATE_S = 5.0
"""How long past its deadline an answer is awaited."""


def command(
    url: Annotated[str | None, Option(help="The service. Default: one started here.")] = None,
    pmus: Annotated[str, Option(help="How many PMUs; a round for each number.")] = "1,4,16",
    horizon_min: Annotated[str, Option(help="Of the lower layer; rounds for each.")] = "5,30,60",
    rate: Annotated[float, Option(help="Requests a second from each PMU.")] = 10.0,
    duration_s: Annotated[float, Option(help="Of each round.")] = 3.0,
    rounds: Annotated[int, Option(min=1, max=1000, help="Repeats of each round.")] = 1,
    objective: Annotated[str, Option(help="As in /plan.")] = "self_sufficiency",
    solver: Annotated[str, Option(help="As in /plan.")] = "auto",
    deadline_ms: Annotated[float, Option(help="As in /plan.")] = 1000.0,
    changing: Annotated[
        bool, Option("--changing", help="Give each request a shape and a plant of its own.")
    ] = False,
    request: Annotated[
        list[Path] | None, Option(help="Send this file, or this folder's .json files, instead.")
    ] = None,
    bad_bodies: Annotated[
        bool, Option("--bad-bodies", help="Send oversized and deeply nested bodies instead.")
    ] = False,
    workers: Annotated[int | None, Option(min=1, help="Of the service started here.")] = None,
    out: Annotated[Path | None, Option(help=f"A folder for {_CSV}.")] = None,
) -> None:
    """Time a service under simulated PMUs that send at a fixed rate."""
    from hessmpc.bench.loadtest import table, traffic
    from hessmpc.cli.terminal import print_facts, print_table, progress_bar
    from hessmpc.local_service import local_service
    from hessmpc.report.page import Table
    from hessmpc.runs.output import check_writable, safe_csv, write_files
    from hessmpc.site.client import Client
    from hessmpc_optimization.messages.options import Options
    from hessmpc_plant.validation import validate

    counts = [n for n in _numbers("--pmus", pmus, _MAX_PMUS) for _ in range(rounds)]
    horizons = _numbers("--horizon-min", horizon_min, _MAX_HORIZON_MIN)
    options = validate(
        Options, {"objective": objective, "solver": solver, "deadline_ms": deadline_ms}
    )
    if not (rate > 0 and duration_s > 0 and max(counts) * rate * duration_s <= _MAX_REQUESTS):
        raise InputError(
            f"--rate and --duration-s should be above 0, with at most {_MAX_REQUESTS:,} "
            "requests in a round"
        )
    if url and workers:
        raise InputError("--workers is for the service started here; leave out it or --url")
    if changing + bool(request) + bad_bodies > 1:
        raise InputError("choose one of --changing, --request and --bad-bodies")
    if out:
        check_writable(out, [_CSV])

    kinds: dict[str, Iterator[bytes]]
    if request:
        data, kinds = "the files given", {"files": itertools.cycle(traffic.from_files(request))}
    elif bad_bodies:
        data = "generated, to be refused"
        kinds = {name: itertools.repeat(body) for name, body in traffic.bad_bodies().items()}
    else:
        data = f"generated, both layers; {objective}, {solver}, deadline {deadline_ms:g} ms"
        label = "up to {} min" if changing else "{} min"
        kinds = {label.format(m): traffic.generated(m, options, changing) for m in horizons}

    service = contextlib.nullcontext(url) if url else local_service(workers=workers)
    with service as target, Client(target) as client, progress_bar("Load test") as progress:
        client.check()
        timeout_s = deadline_ms / 1000 + _LATE_S
        rows = list(table.rows(target, kinds, counts, rate, duration_s, timeout_s, progress))
    sending = f"{rate:g} a second from each PMU, for {duration_s:g} s a round"
    print_facts({"Service": client.url, "Requests": data, "Rate": sending})
    print_table(Table(table.HEADER, rows))
    if out:
        write_files(out, {_CSV: safe_csv(table.HEADER, rows)})


def _numbers(option: str, text: str, most: int) -> list[int]:
    with contextlib.suppress(ValueError):
        numbers = [int(part) for part in text.split(",")]
        if all(1 <= number <= most for number in numbers):
            return numbers
    raise InputError(f"{option} takes whole numbers from 1 to {most}, such as 5,30")
