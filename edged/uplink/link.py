"""The connection to the broker, with the box's retained status and last will."""

from __future__ import annotations

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from edged.config.model import MqttConfig
from edged.uplink.messages import Message, status_message

log = logging.getLogger(__name__)

QOS = 1
KEEPALIVE_S = 30
RETRY_S = (1, 8)  # doubling from the first to the second
GOODBYE_S = 2.0


class BrokerLink:
    """Connects, and connects again, on paho's thread. The callbacks run there and must not wait."""

    def __init__(
        self,
        config: MqttConfig,
        site: str,
        on_connected: Callable[[], None],
        on_accepted: Callable[[int], None],
    ) -> None:
        self._site = site
        self._address = f"{config.host}:{config.port}"
        self._on_connected = on_connected
        self._complained = False
        # A fixed id makes the broker end a dead session, and send its will, before we say online.
        self._client = Client(CallbackAPIVersion.VERSION2, client_id=f"edged-{site}")
        self._client.will_set(*status_message(site, "offline"), qos=QOS, retain=True)
        self._client.reconnect_delay_set(*RETRY_S)
        self._client.on_connect = self._answered
        self._client.on_connect_fail = lambda *_: self._complain("cannot be reached")
        self._client.on_disconnect = lambda *_: self._complain("has closed the connection")
        self._client.on_publish = lambda _client, _data, number, *_: on_accepted(number)
        self._client.connect_async(config.host, config.port, KEEPALIVE_S)
        self._client.loop_start()

    @property
    def connected(self) -> bool:
        return self._client.is_connected()

    def publish(self, message: Message, *, retain: bool = False) -> int:
        """Returns the number that `on_accepted` will get. paho resends it until then."""
        return self._client.publish(*message, qos=QOS, retain=retain).mid

    def close(self) -> None:
        self._complained = True
        if self.connected:
            goodbye = self._client.publish(*status_message(self._site, "offline"), QOS, retain=True)
            with suppress(RuntimeError):  # the connection fell, so the will says it for us
                goodbye.wait_for_publish(GOODBYE_S)
        # paho's thread ends by itself; joining it can take twice the keepalive.
        self._client.disconnect()

    def _answered(self, _client: Client, _data: Any, _flags: Any, code: ReasonCode, _: Any) -> None:
        if code.is_failure:
            self._complain(f"refuses us ({code})")
            return
        log.info("connected to the broker at %s", self._address)
        self._complained = False
        self._on_connected()

    def _complain(self, problem: str) -> None:
        if not self._complained:
            log.warning("the broker at %s %s: counts wait in the outbox", self._address, problem)
        self._complained = True
