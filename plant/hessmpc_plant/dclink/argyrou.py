"""The 3 kW house of Argyrou's thesis (2021): its Table 3.4, and the scenarios of chapter 4.

A single-phase inverter holds the link of 400 V and 5 mF. The stores share load less PV through a 5
Hz low-pass, by the twelve cases of Table 3.6. Each preset prints the thesis's figures beside ours.
The supercapacitor's SoC follows the tables to 0.00003, and to 0.00007 in Table 4.3.

The model also shows what the thesis does not. With a delay of 50 µs the supercapacitor's loop keeps
only 30°. The supercapacitor spares the battery, but does not steady the link: at a load step of
3 kW it slows the battery's rise from 4 to 70 ms (10 to 90 %), and changes the dip by under 0.1 V.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from hessmpc_plant.dclink import small_signal, trackers
from hessmpc_plant.dclink.cases import Case, Powers, StoreState
from hessmpc_plant.dclink.preset import Beside, Preset, loop_text
from hessmpc_plant.dclink.response import Response
from hessmpc_plant.dclink.transfer import Gains, Transfer, margins
from hessmpc_plant.devices.electrical import battery
from hessmpc_plant.devices.electrical.supercap import CIRCUITS

LINK_V, LINK_F, INDUCTANCE_H, GRID_V = 400.0, 5e-3, 5e-3, 230.0
BOOST_OHM, BUCK_OHM = 50.0, 12.0
BATTERY_DESIGN_V, SUPERCAP_DESIGN_V = 60.0, 70.0
BATTERY_IN_SERIES, BATTERY_IN_PARALLEL, SUPERCAP_IN_SERIES = 14, 69, 24
SUPERCAP_CELL = CIRCUITS["two_branch"]
SUPERCAP_CHARGE_C = 8100.0
"""Eq. 26: 3,000 F at 2.7 V."""
VOLTAGE_GAINS = Gains(2.79, 324.81)
BATTERY_GAINS, SUPERCAP_GAINS = Gains(0.068, 246.25), Gains(0.113, 685.58)

DESIGN = {
    "voltage_v": LINK_V,
    "capacitance_mf": 1000 * LINK_F,
    **VOLTAGE_GAINS._asdict(),
    "holder": "inverter",
    "phases": 1,
    "grid_v": GRID_V,
    "grid_hz": 50.0,
    "delay_us": 0.0,
    "inverter_lag_us": 0.0,
    "decoupling": False,
    "split_s": 1 / (2 * math.pi * 5),
    "battery": {
        "voltage_v": BATTERY_IN_SERIES * battery.open_circuit_v(1.0),
        "inductance_mh": 1000 * INDUCTANCE_H,
        **BATTERY_GAINS._asdict(),
    },
    "supercap": {
        "voltage_v": SUPERCAP_IN_SERIES * SUPERCAP_CELL.rated_v,
        "inductance_mh": 1000 * INDUCTANCE_H,
        **SUPERCAP_GAINS._asdict(),
    },
}
REMARKS = (
    "The published loops are at the thesis's design point, with no delay. With the usual 1.5 "
    "samples at 10 kHz (--delay-us 150) its supercapacitor loop is unstable.",
    "The thesis's ±0.625 % is the ripple alone; the steps add to it. Its voltage loop passes that "
    "ripple into the grid's current, which --notch prevents.",
    "The thesis gives no rate limit, PLL, AC filter or dynamics of the PV converter, so all are "
    "ideal here. Each store is at its open-circuit voltage.",
)


class Table(NamedTuple):
    """PV at the link and AC load for each second, the first SoCs, and the published results."""

    pv_w: tuple[float, ...]
    load_w: tuple[float, ...]
    battery_soc: float
    supercap_soc: float
    at_limit_s: tuple[float, ...]
    ripple_v: float


TABLES = {
    "4.2": Table(
        (1105, 1400, 1991, 2286, 2579, 2579, 2871, 2871, 2871, 2871, 2871, 2871, 2286, 2286,
         1696, 1696, 2286, 2286, 2871, 2871, 2871, 2871, 2286, 2286, 1991, 1991, 2871, 2871,
         2871, 2871),
        (0, 0, 0, 0, 1000, 1000, 800, 1500, 1500, 1500, 2400, 2400, 3500, 3500, 3500, 2000,
         2000, 2000, 2500, 2500, 2500, 1300, 1300, 1300, 700, 900, 900, 200, 0, 500),
        0.89965, 0.95, (8.6, 23.3), 5,
    ),
    "4.3": Table(
        (520, 1400, 1991, 1696, 1400, 1105, 811, 520, 811, 1105),
        (100, 100, 100, 100, 100, 0, 0, 0, 0, 0),
        0.89985, 0.4998, (4.8,), 3,
    ),
    "4.4": Table(
        (102, 102, 102, 102, 520, 520, 1252, 1252, 1932, 1932, 2286, 2286, 1696, 1696, 2579,
         2579, 1991, 1991, 1991, 1991, 1844, 1844, 2139, 2139, 1844, 1844, 1400, 1400, 1548,
         1548),
        (200, 1000, 1500, 1000, 1000, 1000, 2500, 2500, 2500, 3000, 3000, 3000, 1800, 1800,
         1700, 1700, 1700, 1700, 3000, 3000, 3000, 2800, 2500, 2500, 2700, 2700, 3000, 3800,
         3100, 2700),
        0.2002, 0.5, (8.4, 20.3), 5,
    ),
    "4.5": Table(
        (520, 520, 520, 520, 1105, 1105, 665, 665, 665, 665, 1105, 1105, 520, 520, 520),
        (2000, 1500, 1300, 1000, 1800, 1600, 900, 900, 900, 900, 1200, 1200, 1000, 1000,
         1500),
        0.20015, 0.9501, (7.6,), 4,
    ),
}  # fmt: skip


def preset(table: str) -> Preset:
    """The house through one of the Tables 4.2 to 4.5."""
    case, figures = house(TABLES[table], f"Table {table}"), partial(_figures, TABLES[table])
    return Preset("Argyrou 2021: a 3 kW house", DESIGN, case, figures, REMARKS)


def house(table: Table, name: str) -> Case:
    """It starts from rest. Both SoCs count charge, the supercapacitor's too (eq. 25)."""
    seconds = zip(table.pv_w, table.load_w, strict=True)
    powers = [Powers(), *(Powers(pv_w, ac_load_w=load_w) for pv_w, load_w in seconds)]
    battery_share = battery.open_circuit_v(table.battery_soc) / battery.open_circuit_v(1.0)
    cell_v = SUPERCAP_CELL.main_v(table.supercap_soc * SUPERCAP_CHARGE_C)
    battery_c, supercap_share = (
        BATTERY_IN_PARALLEL * battery.CHARGE_C,
        cell_v / SUPERCAP_CELL.rated_v,
    )
    return Case(
        name,
        powers,
        {
            "battery": StoreState(battery_share, table.battery_soc, battery_c, 0.2, 0.9),
            "supercap": StoreState(
                supercap_share, table.supercap_soc, SUPERCAP_CHARGE_C, 0.5, 0.95
            ),
        },
        interval_s=1.0,
        by_rules=True,
    )


def design_plants() -> dict[str, Transfer]:
    """Table 3.5 and eq. 90, whose sign is that of export."""
    boost = partial(
        small_signal.boost_current,
        LINK_V,
        inductance_h=INDUCTANCE_H,
        capacitance_f=LINK_F,
        load_ohm=BOOST_OHM,
    )
    inverter = Transfer((GRID_V / math.sqrt(2) / LINK_V,))
    return {
        "battery": boost(BATTERY_DESIGN_V),
        "supercap": boost(SUPERCAP_DESIGN_V),
        "buck": small_signal.buck_current(LINK_V, INDUCTANCE_H, LINK_F, BUCK_OHM),
        "link": inverter * small_signal.link_voltage(LINK_F),
    }


def at_limit_s(response: Response) -> list[float]:
    """The times at which the battery becomes full or empty."""
    store, trace = response.case.stores["battery"], response.trace
    at_limit = (trace.battery_soc >= store.max_soc) | (trace.battery_soc <= store.min_soc)
    times_s = trace.time_s[at_limit]
    # The current rings as it stops, which takes the SoC back and forth across the limit.
    return [float(time_s) for time_s in times_s[np.diff(times_s, prepend=-1.0) > 0.5]]


def samples_to_maximum(tracker: trackers.Tracker) -> int:
    """After the irradiance rises from 200 to 1,000 W/m² (Table 3.3)."""
    samples = trackers.track(tracker, [1000.0] * 40, trackers.maximum(200.0).voltage_v)
    off_v = np.array([sample.voltage_v for sample in samples]) - trackers.maximum(1000.0).voltage_v
    return int((np.abs(off_v) <= trackers.STEP_V / 2).argmax())


def _figures(table: Table, response: Response) -> list[Beside]:
    plants, ripple, best = design_plants(), response.ripple, trackers.maximum(1000.0)
    loops = [
        ("Supercapacitor loop, boosting", "10,470 rad/s, 60°", SUPERCAP_GAINS, "supercap"),
        ("Supercapacitor loop, bucking", "10,470 rad/s, 60°", Gains(0.113, 684.88), "buck"),
        ("Battery loop, boosting", "6,280 rad/s, 60°", BATTERY_GAINS, "battery"),
        ("Battery loop, bucking", "6,280 rad/s, 60°", Gains(0.068, 246.24), "buck"),
        ("Voltage loop", "250 rad/s, 65°", VOLTAGE_GAINS, "link"),
    ]
    hill_climbers = {
        "Perturb and observe": trackers.perturb_and_observe,
        "Incremental conductance": trackers.incremental_conductance,
    }
    return [
        *(
            Beside(name, published, loop_text(margins(gains.transfer * plants[plant])))
            for name, published, gains, plant in loops
        ),
        Beside(
            "Battery reaches a limit (s)",
            ", ".join(f"{time_s:g}" for time_s in table.at_limit_s),
            ", ".join(f"{time_s:.2f}" for time_s in at_limit_s(response)) or "never",
        ),
        Beside(
            "Largest ripple (V)",
            f"about {table.ripple_v:g}",
            f"{ripple.peak_to_peak_v:.1f}" if ripple else "none",
        ),
        Beside(
            "Array's maximum",
            "2,887.55 W at 181.06 V",
            f"{best.power_w:,.2f} W at {best.voltage_v:.2f} V",
        ),
        Beside("That power at the link (W)", "2,871", f"{trackers.at_link_w(best, LINK_V):,.0f}"),
        *(
            Beside(f"{name}, 200 to 1,000 W/m²", "98 ms", f"{samples_to_maximum(tracker)} samples")
            for name, tracker in hill_climbers.items()
        ),
    ]
