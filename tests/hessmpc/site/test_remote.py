"""Orders over MQTT, and MQTT over TLS, against a real mosquitto."""

import json
import subprocess

import pytest

from tests.hessmpc.site.rig import free_port
from tests.hessmpc.site.test_mqtt import broker, pytestmark, start  # noqa: F401
from tests.hessmpc.waiting import wait_until


def test_retained_and_bad_orders_are_ignored(rig, broker, caplog):  # noqa: F811
    broker.publish("hessmpc/override/set", "charge", "-r")
    site = start(rig(), broker, "")
    bad = [("override", "sell"), ("override", "{"), ("reserve", "91"), ("override_minutes", "nan")]
    for key, payload in bad:
        broker.publish(f"hessmpc/{key}/set", payload)
    wait_until(lambda: caplog.text.count("is ignored") == len(bad))
    assert "it should be a number from 0 to 90" in caplog.text
    assert site.run(2) == pytest.approx([0, 0], abs=0.1)


def test_the_reserve_outlives_a_restart_and_holds_against_an_override(rig, broker, caplog):  # noqa: F811
    site = start(rig(), broker, "")
    broker.publish("hessmpc/reserve/set", "80")
    broker.publish("hessmpc/override/set", '{"battery": "discharge", "minutes": 5}')
    wait_until(lambda: "override: discharge for 5 minutes" in caplog.text)
    site.running.close()
    assert start(site, broker, "").run(2) == pytest.approx([20, 20], abs=0.1)
    assert "down to its reserve of 80 %" in site.program.desk.board.summary()["sentence"]


def certificate(folder, name, address):
    """It is its own authority."""
    command = "openssl req -x509 -nodes -days 2 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1"
    files = ["-keyout", folder / f"{name}.key", "-out", folder / f"{name}.pem"]
    names = ["-subj", f"/CN={name}", "-addext", f"subjectAltName=IP:{address}"]
    subprocess.run([*command.split(), *files, *names], check=True, capture_output=True)


@pytest.mark.parametrize(
    ("trusted", "named", "password", "complaint"),
    [
        ("broker", "127.0.0.1", None, None),
        ("broker", "127.0.0.1", "wrong-horse", "check mqtt.username and HESSMPC_MQTT_PASSWORD"),
        ("stranger", "127.0.0.1", None, "its certificate"),
        ("broker", "127.0.0.2", None, "its certificate"),
    ],
    ids=["right", "a wrong password", "another authority", "another's certificate"],
)
def test_tls_with_a_password(rig, broker, caplog, monkeypatch, trusted, named, password, complaint):  # noqa: F811
    folder, port = broker.folder, free_port()
    for name in {"broker", trusted}:
        certificate(folder, name, named)
    broker.stop()
    with (folder / "mosquitto.conf").open("a") as file:
        file.write(f"listener {port} 127.0.0.1\n")
        file.write(f"certfile {folder / 'broker.pem'}\nkeyfile {folder / 'broker.key'}\n")
    broker.start()
    if password:
        monkeypatch.setenv("HESSMPC_MQTT_PASSWORD", password)
    table = broker.table.replace(str(broker.port), str(port))
    site = rig().start(more=f'{table}tls = true\nca_file = "{trusted}.pem"\n')
    site.run(1)
    if complaint:
        wait_until(lambda: complaint in caplog.text)
        broker.settle()
        assert broker.heard("hessmpc/state") == []
        return
    state = wait_until(lambda: site.program.turn() or broker.heard("hessmpc/state"))[0][1]
    assert json.loads(state)["battery_soc"] == pytest.approx(0.8)
    broker.publish("hessmpc/override/set", "hold")
    wait_until(lambda: "override: hold for 60 minutes" in caplog.text)
    assert site.run(2) == pytest.approx([20, 20], abs=0.1)
