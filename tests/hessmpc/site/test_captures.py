"""Register captures of real inverters decode to the values that their sources give."""

import json
import tomllib

import pytest

from hessmpc import Plant
from hessmpc.site.devices.modbus import Connections
from hessmpc.site.devices.probe import STATES, probe
from hessmpc.site.devices.protocol import AsleepError, UnfitError
from hessmpc.site.devices.register_map import RegisterMap, RegisterMapSettings
from hessmpc.site.devices.sunspec import SunSpecDevice, SunSpecSettings
from hessmpc.site.emulator.server import Server
from tests.hessmpc.site.rig import Sparse

WHOLE = ["sma-sunnyboy-day", "sma-sunnyboy-idle", "fimer-pvs", "kaco-blueplanet", "solaredge-se17k"]


def capture(measured, name):
    folder = measured / "devices"
    runs = json.loads((folder / f"{name}.json").read_text())
    unit = Sparse({int(at): [int(word, 16) for word in run.split()] for at, run in runs.items()})
    return Server({1: unit}), json.loads((folder / "expected.json").read_text())[f"{name}.json"]


def kw(power_w):
    return None if power_w is None else pytest.approx(power_w / 1000)


def device_of(tables):
    (keys,) = tomllib.loads(tables)["sunspec"].values()
    settings = SunSpecSettings(**keys)
    return SunSpecDevice("it", settings, Connections().unit(settings), Plant(), 30)


@pytest.mark.parametrize("name", WHOLE)
def test_the_probe_and_the_table_that_it_prints_read_a_capture(measured, name):
    server, expected = capture(measured, name)
    with server:
        (found,), tables = probe(server.address, None, None)  # SMA's model 124 is no battery.
        device = device_of(tables)
        if expected["inverter_w"] is None:
            with pytest.raises(AsleepError):
                device.read()
        else:
            assert device.read() == {"pv_kw": kw(expected["inverter_w"])}
        device.close()
    assert server.writes == 0
    for key in ("maker", "model", "base", "models"):
        assert getattr(found, key) == expected[key]
    assert (found.kind, found.power_kw) == ("inverter", kw(expected["inverter_w"]))
    assert found.state == (expected["state"] and STATES[expected["state"] - 1])
    assert found.rated_kw == kw(expected.get("rated_w"))
    assert found.available_kw == kw(expected.get("available_w"))
    assert found.revert_s == expected.get("limit_revert_s")
    assert found.strings_kw == [kw(power_w) for power_w in expected.get("strings_w", [])]


def test_a_float_model_is_read(measured):
    server, expected = capture(measured, "kaco-blueplanet")
    server.units[1].words[40070] = 64001  # Hides model 103, so that 113 is used.
    with server:
        assert probe(server.address, 1, None)[0][0].power_kw == kw(expected["inverter_float_w"])


def test_the_sma_has_no_revert_timer_and_is_not_controlled(measured):
    server, _ = capture(measured, "sma-sunnyboy-day")
    with server:
        device = device_of(probe(server.address, 1, None)[1])
        with pytest.raises(UnfitError, match=r"no revert timer in model 123.*accept_no_watchdog"):
            device.write({"pv_limit_kw": 1.0})
        device.close()
    assert server.writes == 0


@pytest.mark.parametrize("name", ["solaredge-hybrid-charging", "solaredge-hybrid-exporting"])
def test_a_capture_with_no_model_lengths_is_read_as_a_register_map(measured, name):
    server, expected = capture(measured, name)
    vendor = {"type": "float32", "low_word_first": True}
    read = {
        "ac_kw": {"at": 40083, "type": "int16", "scale_factor_at": 40084, "scale": 0.001},
        "grid_kw": {"at": 40206, "type": "int16", "scale_factor_at": 40210, "scale": -0.001},
        "battery_kw": {"at": 0xE174, "scale": -0.001, **vendor},
        "battery_soc": {"at": 0xE184, "scale": 0.01, **vendor},
    }
    with server:
        settings = RegisterMapSettings(address=server.address, read=read)
        device = RegisterMap("it", settings, Connections().unit(settings))
        assert device.read() == {
            "ac_kw": kw(expected["inverter_w"]),
            "grid_kw": kw(-expected["meter_w"]),
            "battery_kw": kw(-expected["battery_charge_w"]),
            "battery_soc": pytest.approx(expected["soc_percent"] / 100, abs=1e-5),
        }
        device.close()
