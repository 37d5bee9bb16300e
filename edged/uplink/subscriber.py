"""A plain subscriber, for the demo and for trying a broker."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from edged.config.model import MqttConfig
from edged.errors import UserError
from edged.uplink.client import QOS
from edged.uplink.messages import Message

ANSWER_S = 5.0


@contextmanager
def subscription(
    broker: MqttConfig, topic: str, on_message: Callable[[Message], None]
) -> Iterator[None]:
    """Entered once the broker has granted it."""
    name = f"the broker at {broker.host}:{broker.port}"
    answered = threading.Event()
    refusals: list[ReasonCode] = []

    def on_connect(client: Client, _data: Any, _flags: Any, code: ReasonCode, _: Any) -> None:
        if code.is_failure:
            refusals.append(code)
            answered.set()
        else:
            client.subscribe(topic, QOS)

    client = Client(CallbackAPIVersion.VERSION2)
    client.on_connect = on_connect
    client.on_subscribe = lambda *_: answered.set()
    client.on_message = lambda _client, _data, received: on_message(
        Message(received.topic, received.payload.decode(errors="replace"))
    )
    try:
        client.connect(broker.host, broker.port)
    except (OSError, UnicodeError) as error:
        raise UserError(f"cannot reach {name}: {getattr(error, 'strerror', 0) or error}") from None
    client.loop_start()
    try:
        if not answered.wait(ANSWER_S):
            raise UserError(f"{name} does not answer in MQTT: check mqtt.port")
        if refusals:
            raise UserError(f"{name} refuses us: {refusals[0]}")
        yield
    finally:
        client.disconnect()
