"""One connection to a broker. It is never reused, so paho has nothing to queue or send twice."""

from __future__ import annotations

import ssl
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from paho.mqtt.client import Client, MQTTMessageInfo
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from edged.config.mqtt import MqttConfig, TlsConfig
from edged.errors import UserError
from edged.files import read_secret
from edged.uplink.messages import Message

QOS = 1
ANSWER_S = 8.0
LARGEST_PACKET_BYTES = 4 * 1024**2  # under MQTT 5 the broker keeps larger ones from us
UNSUPPORTED_VERSION = 132
VERSIONS = {
    "5": [MQTTProtocolVersion.MQTTv5],
    "3.1.1": [MQTTProtocolVersion.MQTTv311],
    "auto": [MQTTProtocolVersion.MQTTv5, MQTTProtocolVersion.MQTTv311],
}


def broker_name(config: MqttConfig) -> str:
    return f"the broker at {config.host}:{config.port}"


def read_credentials(config: MqttConfig) -> tuple[str | None, str | None, ssl.SSLContext | None]:
    """Read for each connection, so that a renewed secret needs no restart."""
    username, password = (
        read_secret(Path(path), kind) if path else None
        for path, kind in ((config.username_file, "user name"), (config.password_file, "password"))
    )
    return username or config.username, password, _tls_context(config.tls) if config.tls else None


def _tls_context(config: TlsConfig) -> ssl.SSLContext:
    key = "ca_file"
    try:
        context = ssl.create_default_context(cafile=config.ca_file)
        if config.cert_file:
            key = "cert_file and key_file"
            context.load_cert_chain(config.cert_file, config.key_file, password="")
    except OSError as error:
        is_wrong = isinstance(error, ssl.SSLError)
        cause = "give PEM files that match, with no passphrase" if is_wrong else error.strerror
        raise UserError(f"cannot use mqtt.tls.{key}: {cause}") from None
    return context


class Connection:
    """The callbacks run on paho's thread, and must not wait."""

    def __init__(
        self, config: MqttConfig, client_id: str = "", will: Message | None = None
    ) -> None:
        """Returns once the broker has let us in."""
        self.on_answer: Callable[[int, str | None], None] = lambda _number, _refusal: None
        self._name = broker_name(config)
        for version in VERSIONS[config.version]:
            self._connect(config, version, client_id, will)
            self._answered.wait(ANSWER_S)
            if self._code is not None and not self._code.is_failure:
                return
            self.close()
            if self._code is not None and self._code.value != UNSUPPORTED_VERSION:
                raise UserError(f"{self._name} refuses us: {self._code}")
        advice = "check mqtt.port, mqtt.tls and mqtt.version"
        raise UserError(f"{self._name} does not answer in MQTT: {advice}")

    def _connect(
        self, config: MqttConfig, version: MQTTProtocolVersion, name: str, will: Message | None
    ) -> None:
        self._code: ReasonCode | None = None
        answered = self._answered = threading.Event()
        closed = self.closed = threading.Event()
        client = self._client = Client(
            CallbackAPIVersion.VERSION2, name, protocol=version, reconnect_on_failure=False
        )

        def on_connect(_client: Client, _data: Any, _flags: Any, code: ReasonCode, _: Any) -> None:
            self._code = code
            answered.set()

        def on_disconnect(*_: Any) -> None:
            closed.set()
            answered.set()

        client.suppress_exceptions = True  # or one would end paho's thread, unnoticed
        client.on_connect, client.on_disconnect = on_connect, on_disconnect
        client.on_publish = lambda _client, _data, number, code, _: self.on_answer(
            number, str(code) if code.is_failure else None
        )
        username, password, context = read_credentials(config)
        if username:
            client.username_pw_set(username, password)
        if context:
            client.tls_set_context(context)
        if will:
            client.will_set(*will, qos=QOS, retain=True)
        limit = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        limit.MaximumPacketSize = LARGEST_PACKET_BYTES
        properties = limit if version == MQTTProtocolVersion.MQTTv5 else None
        try:
            client.connect(config.host, config.port, config.keepalive_s, properties=properties)
        except (OSError, ValueError) as error:
            cause = getattr(error, "verify_message", None) or getattr(error, "strerror", None)
            raise UserError(f"cannot reach {self._name}: {cause or error}") from None
        client.loop_start()

    @property
    def alive(self) -> bool:
        """paho's thread can die on a malformed packet, with no callback."""
        return not self.closed.is_set() and self._client._thread is not None

    def subscribe(self, topic: str, on_message: Callable[[str, bytes], None]) -> None:
        """Returns once the broker has granted it."""
        answered, codes = threading.Event(), list[ReasonCode]()

        def on_subscribe(_client: Client, _data: Any, _: int, got: Any, _more: Any) -> None:
            codes.extend(got)
            answered.set()

        self._client.on_message = lambda _client, _data, got: on_message(
            got.topic, bytes(got.payload)
        )
        self._client.on_subscribe = on_subscribe
        self._client.subscribe(topic, QOS)
        if not answered.wait(ANSWER_S) or codes[0].is_failure:
            raise UserError(f"{self._name} does not let us subscribe to {topic}")

    def publish(self, message: Message, *, retain: bool = False) -> MQTTMessageInfo:
        """`on_answer` gets the result's `mid`."""
        return self._client.publish(*message, qos=QOS, retain=retain)

    def close(self, goodbye: Message | None = None, patience_s: float = 0.0) -> None:
        if goodbye and self.alive:
            with suppress(RuntimeError):  # the connection fell, so the will says it for us
                self.publish(goodbye, retain=True).wait_for_publish(patience_s)
        # paho's thread ends by itself; joining it can take twice the keepalive.
        self._client.disconnect()
        self.closed.set()
