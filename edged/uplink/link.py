"""Keeps a connection to the broker, with the box's last will."""

from __future__ import annotations

import logging
import random
import threading
import time
from collections.abc import Callable

from edged.config.mqtt import MqttConfig
from edged.errors import UserError
from edged.uplink.connection import Connection, broker_name
from edged.uplink.messages import status_message

log = logging.getLogger(__name__)

RETRY_S = (0.5, 30.0)  # doubling from the first to the second
SETTLED_S = 10.0  # a shorter connection is a failure too, as when two boxes share an id
GOODBYE_S = 2.0


def retry_delay_s(failures: int) -> float:
    """With jitter, so that a fleet does not return to a restarted broker all at once."""
    return min(RETRY_S[0] * 2.0 ** min(failures, 20), RETRY_S[1]) * random.uniform(0.5, 1)


class BrokerLink:
    """Connects, and connects again, on a thread of its own."""

    def __init__(
        self,
        config: MqttConfig,
        site: str,
        on_connected: Callable[[Connection], None],
        on_patch: Callable[[bytes], None],
    ) -> None:
        self._config = config
        self._site = site
        self._on_connected = on_connected
        self._on_patch = on_patch
        self._connection: Connection | None = None
        self._complaint = ""
        self._closing = threading.Event()
        threading.Thread(target=self._keep_up, name="broker", daemon=True).start()

    def close(self) -> None:
        self._closing.set()
        if self._connection:
            self._connection.close(status_message(self._site, "offline"), GOODBYE_S)

    def _keep_up(self) -> None:
        failures = 0
        while not self._closing.is_set():
            began_s = time.monotonic()
            try:
                self._hold_connection()
            except UserError as error:
                self._complain(f"{error}; counts wait in the outbox")
            failures = (
                0 if self._connection and time.monotonic() - began_s > SETTLED_S else failures + 1
            )
            self._connection = None
            self._closing.wait(retry_delay_s(failures))

    def _hold_connection(self) -> None:
        # A fixed id makes the broker end a dead session, and send its will, before we say online.
        will = status_message(self._site, "offline")
        connection = self._connection = Connection(self._config, f"edged-{self._site}", will)
        if self._closing.is_set():
            connection.close()
            return
        log.info("connected to %s", broker_name(self._config))
        self._complaint = ""
        try:
            connection.subscribe(f"edged/{self._site}/config/set", lambda _, it: self._on_patch(it))
        except UserError as error:
            self._complain(f"{error}; remote config cannot reach us")
        self._on_connected(connection)
        while connection.alive:
            connection.closed.wait(1)
        if not self._closing.is_set():
            connection.close()
            raise UserError(f"{broker_name(self._config)} has closed the connection")

    def _complain(self, complaint: str) -> None:
        if complaint != self._complaint:
            log.warning("%s", complaint)
        self._complaint = complaint
