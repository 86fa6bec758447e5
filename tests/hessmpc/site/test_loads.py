"""An on/off load under `hessmpc pmu`, in closed loop with the emulator."""

from datetime import UTC

import pytest

from hessmpc import InputError
from hessmpc_plant.control.schedule import Agenda
from hessmpc_plant.devices.scheduled.load import LoadSettings
from tests.hessmpc.site.rig import PLANT, warnings

KILN = {"power_kw": 12.0, "run_h": 0.1, "hours": "12:01-12:45"}
POWER = 'kiln_kw = { at = 0, type = "float32", scale = 1.0 }, '


def with_a_kiln(rig, **keys):
    plant = PLANT.updated({"loads": {"kiln": KILN | keys}, "battery": {"capacity_kwh": 0.0}})
    return rig(plant=plant, agendas=[Agenda(plant.devices[0], LoadSettings(), {}, UTC)])


@pytest.mark.slow
@pytest.mark.parametrize("edit", [{}, {POWER: ""}], ids=["metered", "only its switch"])
def test_it_runs_once_in_the_cheap_minutes_across_a_restart(rig, caplog, edit):
    tariff = '[tariff]\nimport_price = { "12:00" = 0.3, "12:30" = 0.1, "13:00" = 0.3 }\n'
    site = with_a_kiln(rig).start(more=tariff, interval_s=10, edit=edit)
    grid_kw = site.run(1980)
    state = site.program.state
    assert (state["kiln_kw"], state["kiln_on"], state["command_kiln_on"]) == (12, 1, 1)
    assert state["load_kw"] == pytest.approx(20, abs=0.05)
    site.running.close()
    grid_kw += site.start(more=tariff, interval_s=10, edit=edit).run(720)
    assert grid_kw == pytest.approx([20] * 180 + [32] * 36 + [20] * 54, abs=0.01)
    assert warnings(caplog) == []
    assert "the load kiln takes 12.00 kW" in caplog.text


def test_one_that_nothing_switches_is_refused(rig):
    with pytest.raises(InputError, match="needs a device that takes kiln_kw or kiln_on"):
        with_a_kiln(rig).start(edit={"write = ": "# "})
