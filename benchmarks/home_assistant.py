"""Prints the sensors that the real Home Assistant discovers on a broker on loopback.

    python benchmarks/home_assistant.py PORT SECONDS

Run it in an environment of its own, with `homeassistant` and the `paho-mqtt` that it asks for,
while a daemon with `mqtt.format: homeassistant` publishes there. Exits 1 if none has a value.
"""

import asyncio
import socket
import sys
import tempfile
from pathlib import Path

from homeassistant import auth, bootstrap, config_entries, core, loader
from homeassistant.setup import async_setup_component


async def discovered(folder, port, seconds):
    (Path(folder) / "configuration.yaml").touch()
    hass = core.HomeAssistant(folder)
    hass.config.skip_pip = True
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await bootstrap.async_load_base_functionality(hass)
    hass.auth = await auth.auth_manager_from_config(hass, [], [])
    with socket.create_server(("127.0.0.1", 0)) as probe:
        http = {"server_host": "127.0.0.1", "server_port": probe.getsockname()[1]}
    for name in ("homeassistant", "http"):
        await async_setup_component(hass, name, {"http": http})
    await hass.async_start()
    flow = await hass.config_entries.flow.async_init("mqtt", context={"source": "user"})
    broker = {"broker": "127.0.0.1", "port": port}
    await hass.config_entries.flow.async_configure(flow["flow_id"], broker)
    await asyncio.sleep(seconds)
    states = hass.states.async_all("sensor")
    await hass.async_stop()
    return states


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        states = asyncio.run(discovered(folder, *map(int, sys.argv[1:])))
    for state in states:
        print(
            state.entity_id, state.state, *map(state.attributes.get, ("unit_of_measurement", "end"))
        )
    sys.exit(all(state.state in ("unknown", "unavailable") for state in states))
