"""Home Assistant's core, its MQTT integration and its automations, run by its own Python.

    python home_assistant_core.py FOLDER BROKER_PORT USER PASSWORD AUTOMATIONS.yaml

Each line of input is a service call in JSON, or null, and is answered by a line with all states.
Its web server, network discovery and cloud parts are never set up, so it listens on no port.
"""

import asyncio
import json
import logging
import sys
from pathlib import Path
from types import MappingProxyType

from homeassistant import bootstrap, config_entries, core, loader
from homeassistant.helpers.json import json_dumps
from homeassistant.setup import async_setup_component
from homeassistant.util.yaml import load_yaml


def only_loopback(event, arguments):
    if event == "socket.bind" and arguments[1] == ("", 0):
        return  # paho does this to a client's socket, before it connects.
    if event in ("socket.connect", "socket.bind", "socket.sendto"):
        assert arguments[1][0] == "127.0.0.1", arguments


async def main(folder, port, username, password, automations):
    Path(folder, "configuration.yaml").touch()
    hass = core.HomeAssistant(folder)
    hass.config.skip_pip = True
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    assert await bootstrap.async_load_base_functionality(hass)
    for web_part in ("http", "file_upload", "websocket_api"):  # MQTT needs them only for its forms.
        hass.config.components.add(web_part)
    login = {"broker": "127.0.0.1", "port": int(port), "username": username, "password": password}
    entry = config_entries.ConfigEntry(
        domain="mqtt",
        title="Mosquitto",
        data=login | {"protocol": "5"},
        options={},
        version=2,
        minor_version=1,
        source="user",
        unique_id=None,
        discovery_keys=MappingProxyType({}),
        subentries_data=None,
    )
    await hass.config_entries.async_add(entry)
    assert entry.state is config_entries.ConfigEntryState.LOADED, entry.reason
    assert await async_setup_component(hass, "automation", load_yaml(automations))
    await hass.async_start()
    while line := await asyncio.to_thread(sys.stdin.readline):
        if call := json.loads(line):
            await hass.services.async_call(*call, blocking=True)
        states = {each.entity_id: [each.state, each.attributes] for each in hass.states.async_all()}
        print(json_dumps(states), flush=True)
    await hass.async_stop()


if __name__ == "__main__":
    sys.addaudithook(only_loopback)
    logging.basicConfig(level=logging.WARNING)
    asyncio.run(main(*sys.argv[1:]))
