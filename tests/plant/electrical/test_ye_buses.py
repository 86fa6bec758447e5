"""Ye's 50 x 2 cells under a load step with a 3 s filter, against an independent model's figures."""

import math

import pytest

from hessmpc_plant.devices.electrical.pack import Pack
from hessmpc_plant.devices.electrical.supercap import CIRCUITS, SupercapCell
from hessmpc_plant.devices.storage import Supercap

STEP_S, FILTER_S = 0.02, 3.0


def voltages(step_kw, first_v):
    cell = SupercapCell(CIRCUITS["three_branch"], (first_v / 2.7) ** 2)
    store = Supercap(capacity_kwh=100 * cell.full_j / 3.6e6, converter_efficiency=1, min_soc=0)
    pack, found = Pack(store, cell), []
    for step in range(1000):
        pack.apply(step_kw * math.exp(-(step + 0.5) * STEP_S / FILTER_S), STEP_S)
        found.append(cell.main_v)
    return found


@pytest.mark.parametrize(("step_kw", "lowest_v"), [(24.2, 2.30), (30.25, 2.17), (48.4, 1.58)])
def test_each_of_the_papers_loads_takes_full_cells_down_this_far(step_kw, lowest_v):
    assert min(voltages(step_kw, 2.7)) == pytest.approx(lowest_v, abs=0.03)


def test_from_2_2_v_the_middle_load_reaches_half_voltage_after_6_4_s():
    above = sum(1 for volts in voltages(30.25, 2.2)[:500] if volts > 1.35)
    assert above * STEP_S == pytest.approx(6.4, abs=0.2)
