"""What goes wrong with real Modbus devices, and what the PMU does about it."""

import math
import threading

import pytest

from hessmpc import InputError
from hessmpc.site.devices import words
from hessmpc.site.devices.modbus import Connection, Unit
from hessmpc.site.devices.points import POINTS
from hessmpc.site.devices.protocol import DeviceError
from hessmpc.site.emulator.image import Image
from hessmpc.site.emulator.server import BAD_FUNCTION, ModbusError, Server
from hessmpc.site.program.checking import check
from hessmpc.site.program.settings import load_site
from tests.hessmpc.site.rig import FULL, WIRINGS, Sparse, Spy, crash, settings_of, warnings


def spy_on(site, unit, **keys):
    site.server.units[unit] = Spy(site.server.units[unit], **keys)
    return site.server.units[unit]


def address_of(image, model, name):
    return image.base + image.starts[model] + POINTS[model][name].offset


@pytest.mark.parametrize("wiring", WIRINGS)
def test_a_dry_run_writes_nothing_and_says_what_it_would_do(rig, caplog, wiring):
    site = rig(sun_kw=90.0, wiring=wiring).start(control=False)
    site.run(15)
    meter = site.server.units.pop(3)  # Nor does a fault make it write a release.
    site.run(10)
    site.server.units[3] = meter
    site.running.close()
    assert site.server.writes == 0
    assert "Would command: the battery charges 50.00 kW, PV is limited to 70.00 kW" in caplog.text


@pytest.mark.parametrize("wiring", WIRINGS)
def test_leaving_releases_the_devices_and_restores_all_their_settings(rig, wiring):
    site = rig(sun_kw=90.0, wiring=wiring)
    model, timer = (704, "WMaxLimPctRvrtTms") if wiring == "der" else (123, "WMaxLimPct_RvrtTms")
    site.plant.inverter.set(model, timer, 300)
    site.start().run(5)
    assert (site.plant.pv_kw, site.plant.battery_kw) == pytest.approx((70, -50), abs=0.1)
    assert site.plant.inverter.get(model, timer) == 30
    site.server.drop_clients()  # What was found must outlive a new scan.
    site.run(12)
    site.running.close()
    assert site.is_free
    assert site.plant.inverter.get(model, timer) == 300
    if wiring != "der":
        names = ("OutWRte", "InWRte", "ChaGriSet", "InOutWRte_RvrtTms")
        assert [site.plant.battery.get(124, name) for name in names] == [100, 100, 0, 0]


@pytest.mark.parametrize("wiring", WIRINGS)
def test_commands_stay_while_we_run_and_revert_by_themselves_when_we_hang(rig, wiring):
    site = rig(sun_kw=90.0, wiring=wiring).start()
    assert site.run(70) == pytest.approx([0] * 70, abs=0.1)
    site.plant.advance(19)
    assert not site.is_free
    site.plant.advance(11)
    assert site.is_free


@pytest.mark.parametrize("wiring", WIRINGS)
def test_a_command_left_by_a_crash_is_released_at_the_start(rig, wiring):
    site = rig(sun_kw=90.0, wiring=wiring)
    found = settings_of(site)
    site.start().run(2)
    crash(site)
    assert not site.is_free
    site.start()
    assert settings_of(site) == found


def test_a_scale_factor_that_changes_between_reads_is_followed(rig):
    site = rig().start(control=False, smooth_s=0)
    for site.sun_kw, exponent in ((24.767, 0), (0.278, -1), (90.0, 1)):
        site.run(2)
        assert words.decode(site.plant.inverter.read(40070 + 15, 1), "int16") == exponent
        assert site.program.state["pv_kw"] == pytest.approx(site.sun_kw)


def test_a_reading_far_above_the_rating_releases_at_once(rig, caplog):
    site = rig().start()
    site.run(2)
    site.plant.inverter.measure(103, "W", 278_000)
    site.run(1)
    assert site.is_free
    assert "inverter gives pv_kw = 278" in caplog.text
    assert site.run(12) == pytest.approx([20] * 9 + [0] * 3, abs=0.1)


@pytest.mark.parametrize("lost", ["silent", "not implemented"])
@pytest.mark.parametrize(("unit", "model", "point"), [(3, 203, "W"), (2, 124, "ChaState")])
def test_a_lost_meter_or_charge_is_never_taken_as_zero(rig, caplog, lost, unit, model, point):
    site = rig(sun_kw=90.0).start()
    site.run(2)
    image, writes = site.server.units[unit], site.server.writes
    blank = Sparse({image.base: image.registers})
    place = POINTS[model][point]
    blank.words[address_of(image, model, point)] = words.NOT_IMPLEMENTED[place.type][0]
    blank.write = image.write
    site.server.units[unit] = blank
    if lost == "silent":
        del site.server.units[unit]
    site.run(5)
    assert site.server.writes == writes  # The commands stand, but are not renewed.
    site.run(1)
    assert site.plant.limit_kw == math.inf
    assert site.is_free or (unit, lost) == (2, "silent")
    site.run(40)
    assert site.is_free
    assert len(warnings(caplog)) == 2  # The cause, and the release.
    site.server.units[unit] = image
    assert site.run(45)[-1] == pytest.approx(0, abs=0.1)


def test_a_release_that_failed_is_tried_again_though_the_readings_stay_bad(rig):
    site = rig().start(revert_s=600)
    site.run(2)
    image = site.server.units.pop(2)
    site.run(10)
    no_power = Sparse({40000: image.registers, address_of(image, 802, "W"): [0x8000]})
    site.server.units[2] = Spy(no_power, lambda address, words: image.write(address, words))
    assert not site.is_free
    site.run(10)
    assert site.is_free


def test_a_frozen_meter_releases_until_it_moves_again(rig, caplog):
    site = rig(load_kw=5.0)
    site.server.units[3] = Sparse({40000: site.plant.meter.registers})
    site.start().run(17)
    assert site.run(60) == pytest.approx([5] * 60)
    assert caplog.text.count("the meter seems frozen") == 1
    site.server.units[3], site.load_kw = site.plant.meter, 6.0
    assert site.run(40)[-1] == pytest.approx(0, abs=0.11)


def test_a_reversed_meter_is_shown_by_the_check_and_never_controlled(rig, caplog):
    site = rig(sun_kw=5.0, load_kw=30.0)
    assert list(check(load_site(site.write_site())))[:4] == [
        "PV generates 5.00 kW.",
        "The battery discharges 0.00 kW and is 80 % full.",
        "The site imports 25.00 kW.",
        "The load takes 30.00 kW.",
    ]
    reverse = {"import_positive": "export_positive"}
    with pytest.raises(InputError, match=r"load of -20.00 kW.*sign may be reversed"):
        list(check(load_site(site.write_site(reverse))))
    assert site.server.writes == 0
    assert site.start(edit=reverse).run(35) == pytest.approx([25] * 35)
    assert sum("sign may be reversed" in text for text in warnings(caplog)) == 1


def test_a_negative_load_is_clipped_and_releases_if_it_lasts(rig):
    site = rig(sun_kw=30.0).start(smooth_s=0)
    site.run(2)
    site.load_kw = -10.0  # A generator that the file does not name.
    site.run(25)
    assert site.plant.forced_kw == pytest.approx(-30, abs=0.1)
    site.run(10)
    assert site.is_free


def test_units_share_one_connection_and_a_taken_device_is_named_and_spared(rig, caplog):
    site = rig().start()
    site.run(2)
    assert len(site.server.clients) == 1
    attempts = []
    site.server.verify_request = lambda *_: attempts.append(1)  # Hangs up on each newcomer.
    site.server.drop_clients()
    site.run(120)
    assert "one Modbus client only" in warnings(caplog)[0]
    assert len(attempts) < 50  # Three devices, which would ask 360 times.
    del site.server.verify_request
    assert site.run(80)[-1] == pytest.approx(0, abs=0.1)


def test_small_changes_are_not_written_and_commands_are_counted(rig):
    site = rig(sun_kw=5.0).start()
    inverter = spy_on(site, 1)
    for second in range(60):
        site.load_kw = 20 + 0.04 * (-1) ** second
        site.run(1)
    assert site.program.fleet.members["battery"].commands == 6  # One in each third of 30 s.
    assert inverter.written == []  # No limit is held at 100 %.


def test_a_device_is_not_written_more_often_than_it_allows(rig):
    site = rig().start(edit={'kind = "battery"': 'kind = "battery"\nmin_write_s = 4'})
    for second in range(20):
        site.load_kw = 20.0 + second
        site.run(1)
    assert site.program.fleet.members["battery"].commands == 5


@pytest.mark.parametrize("answers", [False, True])
def test_the_site_starts_without_a_sleeping_inverter_and_takes_it_in_later(rig, caplog, answers):
    site = rig()
    inverter = site.server.units.pop(1)
    if answers:
        site.server.units[1] = Sparse({40000: inverter.registers, 40070 + 14: [0x8000]})
    assert site.start().run(60) == pytest.approx([0] * 60, abs=0.1)
    assert len(warnings(caplog)) == 1
    assert "its PV is taken as 0" in caplog.text
    site.server.units[1] = inverter
    site.run(35)
    site.sun_kw = 90.0
    site.run(5)
    assert site.plant.limit_kw == pytest.approx(70, abs=0.1)


def test_sleeping_inverters_are_tried_one_in_a_turn_and_released_last(rig):
    site = rig()
    table = '[sunspec.roof{0}]\nkind = "inverter"\naddress = "{1}"\nunit = {0}\n'
    site.start(more="".join(table.format(unit, site.server.address) for unit in range(10, 15)))
    asked, answer = [], site.server.answer
    site.server.answer = lambda unit, request: asked.append(unit) or answer(unit, request)
    site.run(5)
    assert [unit for unit in asked if unit >= 10] == [10, 11, 12, 13, 14]
    asked.clear()
    site.running.close()
    assert list(dict.fromkeys(asked)) == [2, 1, 10, 11, 12, 13, 14]


def test_a_second_pmu_on_the_same_site_is_refused_and_disturbs_nothing(rig):
    site = rig().start()
    site.run(1)
    with pytest.raises(InputError, match="another PMU is running"):
        site.start()
    assert not site.is_free


def test_a_late_answer_is_not_taken_for_the_next_and_no_write_is_repeated():
    go_on = threading.Event()
    slow = Spy(Sparse({100: [100], 200: [200]}), passes=lambda *_: not go_on.wait(60))
    with Server({1: slow}) as server:
        unit = Unit(Connection(*server.server_address, timeout_s=1.0), 1)
        with pytest.raises(DeviceError, match="no Modbus answer in time"):
            unit.write(100, [1])
        go_on.set()
        assert unit.read(200, 1) == [200]
        assert unit.connection.open() == 2
        unit.connection.close()
    assert slow.written == [(100, [1])]


@pytest.mark.parametrize("reconnects", [True, False])
def test_a_map_that_moves_is_scanned_again_before_any_write(rig, reconnects):
    site = rig(sun_kw=80.0, soc=FULL).start()
    site.run(2)
    moved = Image("inverter", (103, 120, 802, 123))
    moved.measure(120, "WRtg", 100_000)
    del moved.registers[-2:]  # Nor has it an end marker.
    site.plant.inverter = site.plant.units[1] = site.server.units[1] = moved
    spy = spy_on(site, 1)
    site.plant.advance(1)
    if reconnects:
        site.server.drop_clients()
    site.run(45)
    assert site.plant.limit_kw == pytest.approx(20, abs=0.2)
    assert min(address for address, _ in spy.written) == address_of(moved, 123, "WMaxLimPct")


def test_a_write_that_is_accepted_and_ignored_raises_alarms(rig, caplog):
    site = rig()
    mode = address_of(site.plant.battery, 124, "StorCtl_Mod")
    spy_on(site, 2, passes=lambda address, _: address != mode)
    site.start().run(35)
    assert "accepted battery_kw, but did not keep it" in caplog.text
    assert "gives 0.00 kW, and does not follow the command of 20.00 kW" in caplog.text


def test_a_device_that_does_not_keep_our_revert_time_gets_no_command(rig, caplog):
    site = rig()
    timer = address_of(site.plant.battery, 124, "InOutWRte_RvrtTms")
    spy_on(site, 2, passes=lambda address, _: address != timer)
    assert site.start().run(25) == pytest.approx([20] * 25)
    assert "does not keep the time in InOutWRte_RvrtTms" in caplog.text


def test_a_battery_that_refuses_writes_leaves_pv_free_too(rig, caplog):
    def refuse(*_):
        raise ModbusError(BAD_FUNCTION)

    site = rig(sun_kw=90.0)
    spy_on(site, 2, passes=refuse)
    assert site.start().run(30) == pytest.approx([-70] * 30)
    assert [text for text in warnings(caplog) if "is control by Modbus enabled?" in text] != []


def test_a_device_with_no_watchdog_is_refused_unless_the_file_accepts_it(rig):
    site = rig(sun_kw=90.0)
    site.plant.inverter.put_words(123, 7, [0xFFFF])
    with pytest.raises(InputError, match=r"inverter: .* no revert timer"):
        site.start()
    assert site.server.writes == 0
    site.start(edit={'kind = "inverter"': 'kind = "inverter"\naccept_no_watchdog = true'}).run(2)
    assert site.plant.limit_kw == pytest.approx(70, abs=0.1)


def test_one_that_wakes_up_with_no_watchdog_is_never_written(rig, caplog):
    site = rig()
    site.plant.inverter.put_words(123, 7, [0xFFFF])
    spy = Spy(site.server.units.pop(1))
    site.start().run(2)
    site.server.units[1], site.sun_kw = spy, 90.0
    site.run(60)
    site.running.close()
    assert spy.written == []
    assert "no revert timer" in caplog.text


@pytest.mark.parametrize(
    ("key", "expected"),
    [
        ("", [[7000, 0, 30, 0, 1]]),
        ("single_writes = true", [[7000], [0], [30], [0], [1]]),
        ("toggle_enable = true", [[0], [7000, 0, 30, 0, 1]]),
    ],
)
def test_each_limit_carries_its_timer_and_its_switch(rig, key, expected):
    site = rig(sun_kw=90.0).start(edit={'kind = "inverter"': f'kind = "inverter"\n{key}'})
    site.run(5)
    spy = spy_on(site, 1)
    site.run(10)
    assert [values for _, values in spy.written] == expected


def test_the_rate_that_rises_is_written_first(rig, caplog):
    site = rig().start(smooth_s=0)
    for site.sun_kw in (0.0, 60.0, 10.0, 45.0, 20.0, 0.0):
        assert site.run(2)[-1] == pytest.approx(0, abs=0.1)
    assert warnings(caplog) == []
    with pytest.raises(ModbusError):  # The other order would have been refused.
        site.plant.battery.write(address_of(site.plant.battery, 124, "OutWRte"), [0])
