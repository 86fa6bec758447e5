"""Clients and model definitions that we did not write agree with our emulated devices."""

import json
import re
import shutil
import subprocess
from importlib.resources import files

import pytest
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from hessmpc.site.devices.points import POINTS, REPEATS


def layout(points):
    offset, found = 0, {}
    for point in points:
        found[point["name"]] = offset, point
        offset += point["size"]
    return found, offset


@pytest.mark.parametrize("model", POINTS)
def test_our_points_are_those_of_the_sunspec_alliance(model):
    group = json.loads((files("sunspec2") / f"models/json/model_{model}.json").read_text())["group"]
    theirs, length = layout(group["points"])
    for name, ours in POINTS[model].items():
        offset, point = theirs[name]
        kind = re.sub("enum|bitfield", "uint", point["type"]).replace("count", "uint16")
        assert ours == (offset, kind, theirs[point["sf"]][0] if "sf" in point else None), name
    if model in REPEATS:
        inputs, size = layout(group["groups"][0]["points"])
        power = inputs["DCW"][0], inputs["DCW"][1]["type"], theirs["DCW_SF"][0]
        assert REPEATS[model] == (length, size, power)


def scanned(site, unit):
    device = SunSpecModbusClientDeviceTCP(unit, "127.0.0.1", site.server.server_address[1], 30)
    device.scan()
    return device.models


@pytest.mark.parametrize(
    ("wiring", "inverter", "battery", "soc"),
    [("ac", 103, 802, 802), ("der", 701, 701, 713)],
)
def test_pysunspec2_reads_the_plant_under_control(rig, wiring, inverter, battery, soc):
    site = rig(sun_kw=12.0, load_kw=42.0, wiring=wiring).start()
    site.run(3)
    roof, store, meter = (scanned(site, unit) for unit in (1, 2, 3))
    assert roof[1][0].Mn.value == "hessmpc"
    assert roof[inverter][0].W.cvalue == pytest.approx(12_000)
    assert store[battery][0].W.cvalue == pytest.approx(30_000, abs=100)
    assert store[soc][0].SoC.cvalue == pytest.approx(80, abs=0.01)
    assert meter[203][0].W.cvalue == pytest.approx(0, abs=100)
    if wiring == "ac":
        window = store[124][0]
        assert (window.OutWRte.cvalue, window.InWRte.cvalue) == pytest.approx((60, -60), abs=0.2)
        assert (window.StorCtl_Mod.value, window.InOutWRte_RvrtTms.value) == (3, 30)
    else:
        setpoint = store[704][0]
        assert setpoint.WSet.cvalue == pytest.approx(30_000, abs=100)
        assert (setpoint.WSetEna.value, setpoint.WSetRvrtTms.value) == (1, 30)


@pytest.mark.parametrize("wiring", ["ac", "der", "hybrid"])
def test_pysunspec2_finds_no_value_in_a_point_that_is_not_emulated(rig, wiring):
    site = rig(wiring=wiring)
    for unit, image in site.server.units.items():
        models = scanned(site, unit)
        for number in set(image.starts) - {1}:
            points = models[number][0].points
            shown = {name for name, point in points.items() if point.value is not None}
            scales = {points[name].pdef.get("sf") for name in POINTS[number]}
            assert shown - scales - {"ID", "L", "Pad", "DCW_SF"} == set(POINTS[number])


def test_pysunspec2_reads_a_hybrid(rig):
    site = rig(sun_kw=32.0, wiring="hybrid").start()
    site.run(3)
    inputs = {m.IDStr.value: m.DCW.cvalue for m in scanned(site, 1)[160][0].module}
    assert inputs == pytest.approx({"MPPT 1": 32_000, "StCha 2": 12_000, "StDisCha 3": 0}, abs=100)


@pytest.mark.skipif(not shutil.which("mbpoll"), reason="mbpoll is not installed")
def test_mbpoll_reads_the_meter_and_limits_the_inverter(rig):
    site = rig(sun_kw=30.0, load_kw=50.0)

    def mbpoll(unit, address, *options, values=()):
        port = str(site.server.server_address[1])
        fixed = ["-0", "-1", "-o", "10", "-p", port, "-a", str(unit), "-r", str(address)]
        command = ["mbpoll", *fixed, *options, "127.0.0.1", *values]
        output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        return [int(word) for word in re.findall(r"^\[\d+\]:\s+(\d+)", output, re.M)]

    # Model 203 follows the marker and the 68 registers of model 1.
    assert mbpoll(3, 40070, "-c", "2") == [203, 105]
    assert mbpoll(3, 40070 + 18, "-c", "5")[::4] == [20_000, 0]
    # Model 123 follows 103 and 120, of 52 and 28 registers. The limit is 10.00 %, for 5 s.
    mbpoll(1, 40150 + 5, values=["1000", "0", "5", "0", "1"])
    assert [site.plant.advance(1) for _ in range(7)] == pytest.approx([40] * 5 + [20] * 2)
