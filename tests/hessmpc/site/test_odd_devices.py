"""SunSpec maps that the emulator does not serve, and servers that we did not write."""

import socket
import struct
import threading
from contextlib import closing, suppress

import pytest
from pymodbus.server import ServerStop, StartTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from hessmpc import InputError
from hessmpc.site.devices.modbus import Connections
from hessmpc.site.devices.probe import probe
from hessmpc.site.devices.protocol import DeviceError
from hessmpc.site.devices.sunspec import SunSpecDevice, SunSpecSettings
from hessmpc.site.emulator.image import Image
from hessmpc.site.emulator.server import Server
from tests.hessmpc.site.rig import PLANT, Sparse, free_port
from tests.hessmpc.waiting import wait_until


def model(number, length, **words_by_offset):
    body = [number, length] + [0] * length
    for key, word in words_by_offset.items():
        body[int(key.removeprefix("at"))] = word % 2**16
    return body


def sunspec(address, **keys):
    settings = SunSpecSettings(address=address, **keys)
    return closing(SunSpecDevice("it", settings, Connections().unit(settings), PLANT, 30))


def served(*models, base=40000):
    words = [0x5375, 0x6E53, *model(1, 65), *(word for each in models for word in each)]
    return Server({1: Sparse({base: words})})


def test_a_float_meter_at_base_0_with_the_other_sign():
    high, low = struct.unpack(">HH", struct.pack(">f", 1234.5))
    meter = model(213, 124, at28=high, at29=low)
    with (
        served(meter, base=0) as server,
        sunspec(server.address, kind="meter", sign="export_positive") as device,
    ):
        assert device.read() == {"grid_kw": pytest.approx(-1.2345)}


def test_a_hybrid_of_the_700_series_is_read_but_its_battery_is_not_commanded():
    # Two ports of 25 registers from offset 20: PV with 5 kW, and a battery that takes 2 kW.
    ports = model(714, 68, at17=1, at20=0, at32=500, at45=1, at57=200)
    models = model(701, 153, at10=3000), model(704, 65), model(713, 7, at4=55), ports
    with served(*models, base=50000) as server:
        found, tables = probe(server.address, None, None)
        assert [(each.kind, each.power_kw) for each in found] == [("inverter", 3), ("battery", 2)]
        assert "read_only = true" in tables
        with sunspec(server.address, kind="hybrid", sign="charge_positive") as device:
            expected = {"ac_kw": 3, "pv_kw": 5, "battery_kw": -2, "battery_soc": 0.55}
            assert device.read() == pytest.approx(expected)
            with pytest.raises(DeviceError, match="no model 124 to take battery_kw"):
                device.check_control()


def test_a_limit_reaches_the_server_of_pymodbus():
    image, port = Image("inverter", (103, 120, 123)), free_port()
    image.measure(120, "WRtg", 8000)
    data = SimData(40000, values=image.registers, datatype=DataType.REGISTERS)
    arguments = {"context": SimDevice(1, simdata=[data]), "address": ("127.0.0.1", port)}
    threading.Thread(target=StartTcpServer, kwargs=arguments, daemon=True).start()
    with sunspec(f"127.0.0.1:{port}", kind="inverter") as device:

        def answers():
            with suppress(DeviceError):
                return device.read()

        wait_until(answers)
        try:
            device.write({"pv_limit_kw": 2.0})
            assert device._unit.read(40150 + 5, 5) == [2500, 0, 30, 0, 1]
        finally:
            ServerStop()


@pytest.mark.parametrize(
    "tail",
    [
        b"HTTP/1.1 400 Bad Request\r\n\r\n",
        b"\0\0\0\5\1\3\2\x53\x75",  # One register of two.
        b"\0\0\0\4\1\3\4\x53",  # Fewer bytes than it announces.
        b"\0\0\0\6\1\6\0\0\0\0",  # The answer to a write.
        b"\0\0\0\2\1\x83",
        b"\0\0\0\3\1\x55\0",
    ],
)
def test_an_answer_that_is_no_modbus_gets_a_message(tail):
    with socket.create_server(("127.0.0.1", 0)) as listener:

        def answer():
            with listener.accept()[0] as client:
                client.sendall(client.recv(99)[:2] + tail)

        threading.Thread(target=answer, daemon=True).start()
        address = f"127.0.0.1:{listener.getsockname()[1]}"
        with pytest.raises(InputError, match=address):
            probe(address, 1, None)
