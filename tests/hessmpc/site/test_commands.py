"""`hessmpc probe`, `pmu` and `emulate` as a user runs them."""

import json
import math
import re
import shutil
import signal
import subprocess
import sys
import time
import tomllib
from contextlib import contextmanager
from pathlib import Path

import httpx
import pytest
from typer.testing import CliRunner

from hessmpc import InputError
from hessmpc.cli import build_app
from hessmpc.site.devices import extra
from hessmpc.site.emulator.image import Image
from hessmpc.site.emulator.server import Server
from tests.hessmpc.site.rig import Sparse, free_port
from tests.hessmpc.waiting import wait_until
from tests.marks import slow_among

ROOT = Path(__file__).parents[3]


def run(*arguments):
    result = CliRunner().invoke(build_app(), list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@contextmanager
def process(*arguments, **keys):
    command = [sys.executable, "-m", "hessmpc", *map(str, arguments)]
    with subprocess.Popen(command, text=True, **keys) as child:
        try:
            yield child
        finally:
            child.kill()


def in_real_time(site, condition):
    last_s = [time.monotonic()]

    def advance():
        last_s.append(time.monotonic())
        with site.server.lock:
            site.plant.advance(last_s[-1] - last_s[-2])
            return condition()

    wait_until(advance)


@pytest.mark.parametrize(
    "number",
    slow_among([signal.SIGKILL, signal.SIGTERM, signal.SIGINT], signal.SIGKILL, signal.SIGINT),
)
def test_no_command_outlives_the_pmu(rig, number):
    site = rig(sun_kw=90.0)
    plant, killed = site.plant, number == signal.SIGKILL
    with process("pmu", site.write_site(), "--control") as pmu:
        in_real_time(site, lambda: plant.forced_kw is not None and plant.limit_kw < math.inf)
        pmu.send_signal(number)
        assert pmu.wait(120) == (-number if killed else 0)
    assert site.is_free != killed
    plant.advance(30)
    assert site.is_free
    assert (site.path.parent / "SITE.state/pmu.npz").exists()


def test_the_emulator_serves_devices_and_a_site_file_that_fits_them(tmp_path):
    arguments = "--port", 0, "--out", tmp_path, "--duration-s", 300, "--import-price", 0.25
    with process("emulate", *arguments, stdout=subprocess.PIPE) as emulator:
        lines = [emulator.stdout.readline() for _ in range(2)]
        assert "Generated case study" in lines[0]
        address = re.search(r"127\.0\.0\.1:\d+", lines[1])[0]
        assert json.loads(run("probe", address, "--json"))[0]["power_kw"] > 100
        words = run("pmu", tmp_path / "SITE.toml", "--check")
        assert "is 70 % full.\n" in words
        assert "The import price is 0.25 per kWh.\n" in words
        assert "With --control, battery gets battery_kw.\n" in words
        emulator.terminate()
        assert emulator.wait(120) == 0


def test_the_manual_s_one_command_closes_the_loop(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    line = re.search(r"`hessmpc (emulate --pmu.*?)`", (ROOT / "docs/guides/pmu.md").read_text())
    run(*line[1].split(), "--port", 0, "--duration-s", 30)
    assert "Commanded: the battery charges" in caplog.text


def test_the_emulator_replaces_no_file_of_the_user_s(tmp_path):
    (tmp_path / "SITE.toml").write_text("mine")
    with pytest.raises(InputError, match="not the emulator's own"):
        run("emulate", "--port", 0, "--out", tmp_path, "--duration-s", 0)
    assert (tmp_path / "SITE.toml").read_text() == "mine"


@pytest.mark.parametrize("wiring", ["ac", "der", "hybrid"])
def test_what_the_probe_prints_runs_the_site(rig, wiring):
    site = rig(sun_kw=90.0, wiring=wiring)
    tables = [run("probe", site.server.address, "--unit", unit) for unit in site.server.units]
    assert site.server.writes == 0
    own = site.write_site().read_text()
    site.start(edit={own[own.index("[sunspec.") :]: "".join(tables)}).run(2)
    assert (site.plant.pv_kw, site.plant.battery_kw) == pytest.approx((70, -50), abs=0.1)


def test_the_probe_lists_each_device_of_a_chain_at_an_odd_base():
    chain = [0x5375, 0x6E53]
    for name, model, power_w in (("roof", 103, 1500), ("a", 203, -700), ('b"\n\x1b', 203, 200)):
        image = Image(name, [model])
        image.measure(model, "W", power_w)
        chain += image.registers[2:-2]
    with Server({126: Sparse({4096: [*chain, 0, 0]})}) as server:
        with pytest.raises(InputError, match="no SunSpec marker at 40000 or 0 or 50000"):
            run("probe", server.address, "--unit", 126)
        found = json.loads(run("probe", server.address, "--base", 4096, "--json"))
        tables = tomllib.loads(run("probe", server.address, "--base", 4096))["sunspec"]
    assert [(d["kind"], d["maker"], d["model"], d["power_kw"]) for d in found] == [
        ("inverter", "hessmpc", "Emulated roof", 1.5),
        ("meter", "hessmpc", "Emulated a", -0.7),
        ("meter", "hessmpc", 'Emulated b"??', 0.2),
    ]
    assert [keys.get("index") for keys in tables.values()] == [None, None, 2]
    assert tables["inverter_126"]["read_only"]


def test_a_wrong_address_is_named():
    address = f"127.0.0.1:{free_port()}"
    with pytest.raises(InputError, match=f"cannot connect to {address}"):
        run("probe", address)
    with pytest.raises(InputError, match="is not an address; write HOST:PORT"):
        run("probe", "127.0.0.1:70000")


@pytest.mark.parametrize("arguments", [["probe", "127.0.0.1:1"], ["pmu", "x.toml"], ["emulate"]])
def test_without_the_extra_each_command_says_how_to_install_it(arguments, monkeypatch):
    monkeypatch.setattr(extra, "find_spec", lambda _: None)
    with pytest.raises(InputError, match=r"pip install 'hessmpc\[devices\]'"):
        run(*arguments)


def test_metrics_show_the_flows_the_mode_and_the_commands(rig):
    address = f"127.0.0.1:{free_port()}"
    site = rig().start(metrics=address)
    del site.server.units[1]
    site.run(3)
    lines = httpx.get(f"http://{address}/metrics", trust_env=False).text.splitlines()
    assert {
        "hessmpc_pmu_battery_kw 20.0",
        "hessmpc_pmu_alarms 1.0",
        'hessmpc_pmu_mode{mode="control"} 1.0',
        'hessmpc_pmu_device_up{device="inverter"} 0.0',
        'hessmpc_pmu_device_up{device="meter"} 1.0',
        'hessmpc_pmu_commands_total{device="battery"} 1.0',
    } <= set(lines)


def test_the_example_site_runs(rig, tmp_path):
    site = rig(sun_kw=4.0, load_kw=1.0)
    path = Path(shutil.copy(ROOT / "examples/site.toml", tmp_path))
    path.write_text(path.read_text().replace("127.0.0.1:5020", site.server.address))
    assert "The site exports 3.00 kW.\n" in run("pmu", path, "--check")
