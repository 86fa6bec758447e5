"""`hessmpc pmu` through emulated Modbus on a fast clock, beside the simulator.

    python benchmarks/pmu_month.py DATA_FILE.csv [DAYS] [INTERVAL_S]

The plant is the paper's without its supercapacitor, under a time-of-use tariff. It prints the
process's memory after each day, and then both bills.

The tariff is made up. The memory includes the emulator and the data, and grows while four weeks of
history fill up.
"""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
import psutil

from hessmpc import Plant, Scenario, load_scenario
from hessmpc.data.joining import load_profile
from hessmpc.runs.simulation import run_on
from hessmpc.site.emulator.plant import EmulatedPlant
from hessmpc.site.emulator.replay import Replay, on_an_ac_busbar
from hessmpc.site.emulator.server import Server
from hessmpc.site.emulator.site_file import site_text
from hessmpc.site.program.running import Program
from hessmpc.site.program.settings import load_site

NIGHT_PRICE, DAY_PRICE, EXPORT_PRICE = 0.1, 0.4, 0.05
"""The day's price holds from 07:00 to 22:00."""


def scenario_of(data: str | Path, days: int) -> Scenario:
    first = pd.Timestamp(pd.read_csv(data, nrows=1)["time"][0])
    hours = pd.date_range(first, periods=24 * (days + 3), freq="h")
    prices = pd.Series([DAY_PRICE if 7 <= hour < 22 else NIGHT_PRICE for hour in hours.hour], hours)
    return load_scenario(
        data=data,
        days=days,
        plant=on_an_ac_busbar(Plant()),
        controller="stochastic",
        block_s=10,
        import_price=prices,
        export_price=EXPORT_PRICE,
    )


def daily_bills(scenario: Scenario, folder: Path, interval_s: int = 10) -> Iterator[float]:
    """With the default smoothing and dead band, and a meter that is not late."""
    plant = scenario.plant
    profile = load_profile(scenario, plant)
    start_s, replay = profile.time_s(profile.first), Replay(profile, plant)
    emulated = EmulatedPlant(plant, replay, start_s, scenario.initial_socs[0])
    with Server(emulated.units) as server:
        tables = {"": {"interval_s": interval_s}, **replay.tables(scenario, folder, start_s)}
        (folder / "SITE.toml").write_text(site_text(emulated, server.address, tables))

        def clock() -> float:
            return emulated.time_s

        with Program(load_site(folder / "SITE.toml"), True, clock, clock) as program:
            for _ in range(scenario.days):
                bill = 0.0
                for _ in range(86_400 // interval_s):
                    price = profile.inputs["import_price"][profile.index(int(emulated.time_s))]
                    program.turn()
                    kwh = emulated.advance(interval_s) * interval_s / 3600
                    bill += kwh * (price if kwh > 0 else EXPORT_PRICE)
                yield bill


def simulated(scenario: Scenario) -> dict[str, float]:
    return run_on(scenario, load_profile(scenario, scenario.plant)).kpis


def main(data: str, days: str = "30", interval_s: str = "10") -> None:
    scenario, bill = scenario_of(data, int(days)), 0.0
    with tempfile.TemporaryDirectory() as folder:
        for day, cost in enumerate(daily_bills(scenario, Path(folder), int(interval_s)), 1):
            bill += cost
            print(f"day {day}: {psutil.Process().memory_info().rss / 1e6:.1f} MB", flush=True)
    kpis = simulated(scenario)
    print(f"Bill through Modbus {bill:.2f}, in the simulator {kpis['bill']:.2f}")
    print(f"Bill without storage {kpis['bill_without_storage']:.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
