"""A link's control loops: gains for those that have none, and the margins of each."""

import cmath
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from hessmpc_plant.dclink import small_signal
from hessmpc_plant.dclink.cases import Case
from hessmpc_plant.dclink.design import STORES, Link, PiSettings, StoreName
from hessmpc_plant.dclink.transfer import Gains, Margins, Transfer, delay, lag, margins, tune

STORE_VOLTAGE_SHARE = 0.8
SWITCHING_HZ, CURRENT_RIPPLE = 10_000.0, 0.2
CURRENT_BANDWIDTH_RAD_S = 5000.0
DELAY_LAG_RAD = 0.25
"""What the delay may cost a current loop at its crossover, so that 60° is left to tune for."""

VOLTAGE_LOOP = "link voltage"
CURRENT_LOOPS = {"battery": "battery current", "supercap": "supercapacitor current"}


class Stage(NamedTuple):
    """A store's converter, with nothing left open."""

    full_v: float
    inductance_h: float
    gains: Gains


@dataclass(frozen=True)
class Tuning:
    """What a `Link` leaves open, as chosen for a set of cases."""

    gains: Gains
    stages: Mapping[StoreName, Stage]

    def store_v(self, case: Case, name: StoreName) -> float:
        return self.stages[name].full_v * case.stores[name].voltage_share


class Loop(NamedTuple):
    name: str
    gains: Gains
    transfer: Transfer
    """Of the open loop, with its controller."""
    margins: Margins


def tuned(link: Link, cases: Sequence[Case]) -> Tuning:
    """One set of inductors and gains for all `cases`, made for the hardest."""
    stages = {name: _stage(link, cases, name) for name in STORES if name in cases[0].stores}
    plants = [_voltage_plant(link, stages, case) for case in cases]
    # The hardest lags most behind an integrator at the crossover.
    hardest = min(plants, key=lambda plant: cmath.phase(1j * plant.at(link.bandwidth_rad_s).item()))
    gains = _given(link) or tune(hardest, link.bandwidth_rad_s, link.margin_deg)
    return Tuning(gains, stages)


def loops_at(link: Link, tuning: Tuning, case: Case) -> list[Loop]:
    """The voltage loop and then the current loops, at the voltages and powers of `case`."""
    parts = [(VOLTAGE_LOOP, tuning.gains, _voltage_plant(link, tuning.stages, case))]
    for name, (_, inductance_h, gains) in tuning.stages.items():
        plant = _current_plant(link, case, tuning.store_v(case, name), inductance_h)
        parts.append((CURRENT_LOOPS[name], gains, plant))
    opened = [(name, gains, gains.transfer * plant) for name, gains, plant in parts]
    return [Loop(name, gains, loop, margins(loop)) for name, gains, loop in opened]


def weakest_loops(link: Link, tuning: Tuning, cases: Sequence[Case]) -> list[Loop]:
    """Each loop in the case that leaves it the least margin."""
    by_loop = zip(*(loops_at(link, tuning, case) for case in cases), strict=True)
    return [
        min(loops, key=lambda loop: (loop.margins.stable, loop.margins.phase_deg or 0.0))
        for loops in by_loop
    ]


def _given(settings: PiSettings) -> Gains | None:
    return None if settings.kp is None or settings.ki is None else Gains(settings.kp, settings.ki)


def _stage(link: Link, cases: Sequence[Case], name: StoreName) -> Stage:
    converter = link.converter(name)
    full_v = converter.voltage_v or STORE_VOLTAGE_SHARE * link.voltage_v

    def current_a(case: Case) -> float:
        power_w = max(case.step_w, *(abs(powers.of(name)) for powers in case.powers), 1.0)
        return power_w / (full_v * case.stores[name].voltage_share)

    hardest = max(cases, key=current_a)
    inductance_h = link.voltage_v / (4 * SWITCHING_HZ * CURRENT_RIPPLE * current_a(hardest))
    if converter.inductance_mh:
        inductance_h = converter.inductance_mh / 1000
    bandwidth_rad_s = converter.bandwidth_rad_s or DELAY_LAG_RAD / max(
        link.delay_us / 1e6, DELAY_LAG_RAD / CURRENT_BANDWIDTH_RAD_S
    )
    plant = _current_plant(link, hardest, full_v * hardest.stores[name].voltage_share, inductance_h)
    gains = _given(converter) or tune(plant, bandwidth_rad_s, converter.margin_deg)
    return Stage(full_v, inductance_h, gains)


def _current_plant(link: Link, case: Case, store_v: float, inductance_h: float) -> Transfer:
    if link.decoupling:
        plant = small_signal.decoupled_current(link.voltage_v, inductance_h)
    else:
        load_ohm = link.voltage_v**2 / case.largest_w
        plant = small_signal.boost_current(
            link.voltage_v, store_v, inductance_h, link.capacitance_f, load_ohm
        )
    return plant * delay(link.delay_us / 1e6)


def _voltage_plant(link: Link, stages: Mapping[StoreName, Stage], case: Case) -> Transfer:
    """If the stores hold the link, the fast one alone counts, as in Kumar's eq. 24."""
    if link.holder == "inverter":
        source = Transfer((link.inverter_w_per_a / link.voltage_v,))
        source *= lag(link.inverter_lag_us / 1e6) * delay(link.delay_us / 1e6)
    else:
        name = case.fast_store
        full_v, inductance_h, gains = stages[name]
        store_v, power_w = (
            full_v * case.stores[name].voltage_share,
            case.most_discharge_w(link, name),
        )
        source = Transfer((link.voltage_v / store_v if link.scale_references else 1.0,))
        source *= (gains.transfer * _current_plant(link, case, store_v, inductance_h)).closed()
        source *= small_signal.into_link(link.voltage_v, store_v, inductance_h, power_w)
    if link.notch:
        source *= small_signal.ripple_notch(link.grid_hz)
    load_siemens = case.powers[-1].resistor_w / link.voltage_v**2
    return source * small_signal.link_voltage(link.capacitance_f, load_siemens)
