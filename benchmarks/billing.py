"""Time to bill a year, and to price a horizon: `python benchmarks/billing.py [TARIFF...]`.

The load is generated. Without files, the tariffs are the starters and one that uses every part.
It fails if a year of quarter hours takes 50 ms or more.
"""

import sys
import time
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from statistics import median
from zoneinfo import ZoneInfo

import numpy as np

import hessmpc
from hessmpc_plant.tariff.ledger import Ledger, monthly_bills
from hessmpc_plant.tariff.marginal import marginal_costs
from hessmpc_plant.tariff.schedule import schedule_of

YEAR_LIMIT_MS = 50
ZONE = ZoneInfo("America/Los_Angeles")
START_S = datetime(2026, 1, 1, tzinfo=ZONE).timestamp()
STEPS = 365 * 96
EVERY_PART = {
    "name": "Spot, tiers, netting, holidays and a ratchet",
    "netting": "hour",
    "holidays": "US-CA",
    "import": [
        {"spot": True, "tiers": [{"above_kwh": 9000, "per_kwh": 0.05}]},
        {"tiers": [{"above_kwh": 900, "per_kwh": 0.02}], "tier_period": "day"},
        {"per_kwh": 0.1, "days": "mon-fri", "hours": "16:00-21:00"},
    ],
    "export": [{"spot": True}],
    "demand": [{"per_kw": 9, "ratchet": 0.8}, {"per_kw": 14, "hours": "16:00-21:00"}],
}


def seconds(work: Callable[[], object], repeats: int) -> float:
    """The median time of a call."""
    times_s = []
    for _ in range(repeats):
        start_s = time.perf_counter()
        work()
        times_s.append(time.perf_counter() - start_s)
    return median(times_s)


def measure(tariff: hessmpc.Tariff) -> tuple[float, list[float]]:
    """A year in ms, calendar included. Then in µs: counting a step, the state, a day's prices."""
    random = np.random.default_rng(0)
    grid_kw, spot = random.normal(60, 50, STEPS), random.normal(0.1, 0.05, STEPS)

    def year() -> None:
        schedule_of.cache_clear()
        monthly_bills(tariff, ZONE, START_S, 900, grid_kw, {"spot_price": spot})

    ledger, day = Ledger(tariff, ZONE), {"spot_price": spot[:48]}
    ledger.add(START_S, 900, grid_kw[:16000], {"spot_price": spot[:16000]})
    now_s, state = ledger.time_s, ledger.state()
    calls = (
        lambda: ledger.add(ledger.time_s, 300, 50.0, {"spot_price": 0.1}),
        ledger.state,
        lambda: marginal_costs(tariff, ZONE, now_s, 1800, 48, state, day),
    )
    return 1e3 * seconds(year, 9), [1e6 * seconds(call, 999) for call in calls]


def main() -> None:
    starters = sorted((Path(hessmpc.__file__).parent / "starters/tariffs").glob("*.toml"))
    print("|Tariff|A year, ms|A step, µs|The state, µs|A horizon, µs|\n|---|--:|--:|--:|--:|")
    slowest_ms = 0.0
    for source in sys.argv[1:] or [*starters, EVERY_PART]:
        tariff = hessmpc.load_tariff(source)
        year_ms, calls_us = measure(tariff)
        slowest_ms = max(slowest_ms, year_ms)
        print(f"|{tariff.name[:60]}|{year_ms:.1f}|{'|'.join(f'{us:.0f}' for us in calls_us)}|")
    if slowest_ms >= YEAR_LIMIT_MS:
        sys.exit(f"a year took {slowest_ms:.0f} ms, and the limit is {YEAR_LIMIT_MS} ms")


if __name__ == "__main__":
    main()
