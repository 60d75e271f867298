"""One connection to the broker, driven by its owner's loop.

There is no network thread to die unnoticed, and nothing is read faster than it is stored.
"""

import logging
import secrets
import select
import socket
import ssl
import time
from collections.abc import Callable, Sequence
from typing import Any

import paho.mqtt.client as mqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from astd_common.errors import SettingError
from astd_common.wire import topics
from astd_common.wire.broker import BrokerSettings, make_client
from astd_common.wire.messages import MAX_MESSAGE_BYTES
from astd_host.store import Delivery

log = logging.getLogger(__name__)

# The broker drops what is larger still, so that it never has to fit in memory.
_LARGEST_PACKET = 16 * MAX_MESSAGE_BYTES
_KEEPALIVE_SECONDS = 30
_HANDSHAKE_SECONDS = 15.0
_LONGEST_PAUSE = 2.0
_MOST_UNSENT = 5000


class BrokerConnection:
    """`window` is how many messages the broker may have on the way before it queues, and then drops, more."""

    def __init__(
        self, settings: BrokerSettings, filters: Sequence[str], window: int, clock: Callable[[], float]
    ) -> None:
        self._settings, self._filters, self._window, self._clock = settings, filters, window, clock
        self._client: mqtt.Client | None = None
        self._deadline = self._pause = 0.0
        self._warned = -float("inf")
        self.ready = False
        self.problem: str | None = None
        self.inbox: list[Delivery] = []
        self.inbox_bytes = 0

    def tend(self) -> None:
        """Connects when it is time to, and keeps the connection alive."""
        if self._client is None and time.monotonic() >= self._deadline:
            self._connect()
        elif self._client and not self.ready and time.monotonic() >= self._deadline:
            self._fail("it does not answer as an MQTT broker; check the port, and mqtt:// or mqtts://")
        elif self._client:
            self._drive(self._client.loop_misc)

    def take(self, most_bytes: int, most_messages: int) -> list[Delivery]:
        """The oldest messages. They stay in the inbox until `discard` is called."""
        taken, size = [], 0
        for delivery in self.inbox[:most_messages]:
            taken.append(delivery)
            if (size := size + len(delivery.payload)) >= most_bytes:
                break
        return taken

    def discard(self, taken: list[Delivery]) -> None:
        del self.inbox[: len(taken)]
        self.inbox_bytes -= sum(map(_weight, taken))

    def send_commands(self, commands: Sequence[tuple[str, bytes]]) -> None:
        for agent, payload in commands:
            if self._client:
                self._client.publish(topics.commands(agent), payload, qos=1)

    def fetch_retained(self, filters: list[str]) -> None:
        """A shared subscription is sent nothing retained, so this holds a plain one for a moment."""
        if client := self._client:
            client.subscribe([(each, 1) for each in filters])
            client.unsubscribe(filters)

    @property
    def has_unsent(self) -> bool:
        return self._client is not None and self._client.want_write()

    def close(self) -> None:
        client, self._client, self.ready, self._deadline = self._client, None, False, 0.0
        if client and (connection := client.socket()):
            client.disconnect()
            connection.close()

    def _connect(self) -> None:
        try:
            # A fresh client each time, so that nothing queued for the last connection is sent late.
            client = make_client(self._settings, f"astd-host-{secrets.token_hex(6)}")
            client.max_queued_messages_set(_MOST_UNSENT)
            client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
            client.on_message, client.on_publish = self._on_message, self._on_publish
            client.connect(*self._settings.endpoint, _KEEPALIVE_SECONDS, properties=self._properties())
        except ssl.SSLCertVerificationError as error:
            self._fail(
                f"its certificate is not trusted ({error.verify_message}); check --ca-file and its name"
            )
            return
        except (OSError, SettingError) as error:
            self._fail(f"{getattr(error, 'strerror', None) or error}; check the address, and that it runs")
            return
        if isinstance(connection := client.socket(), socket.socket):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        self._client, self._deadline = client, time.monotonic() + _HANDSHAKE_SECONDS

    def _properties(self) -> Properties | None:
        if self._settings.protocol != "5":
            return None
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call,unused-ignore]
        properties.ReceiveMaximum, properties.MaximumPacketSize = self._window, _LARGEST_PACKET
        return properties

    def _fail(self, cause: str) -> None:
        self.close()
        self.problem = f"no connection to the broker at {self._settings.url}: {cause}"
        self._pause = min(max(2 * self._pause, 0.25), _LONGEST_PAUSE)
        self._deadline = time.monotonic() + self._pause

    def _drive(self, step: Callable[[], int]) -> None:
        try:
            if step() != mqtt.MQTT_ERR_SUCCESS:
                self._fail("it closed the connection; its log may say why")
        except _BrokerRefusedError as refusal:
            self._fail(str(refusal))
        except Exception as error:
            # paho lets through whatever its parser trips over when the other end is no broker.
            self._fail(f"it sent something unreadable ({error!r}); check the port")

    def _on_connect(
        self, client: mqtt.Client, _data: Any, _flags: Any, reason: Any, _properties: Any
    ) -> None:
        if reason.is_failure:
            raise _BrokerRefusedError(f"it refused ({reason}); check the login and --mqtt-protocol")
        client.subscribe([(each, 1) for each in self._filters])

    def _on_subscribe(self, _client: Any, _data: Any, _id: int, reasons: list[Any], _properties: Any) -> None:
        if refused := [reason for reason in reasons if reason.is_failure]:
            raise _BrokerRefusedError(
                f"it refused a subscription ({refused[0]}); let this login read {topics.ROOT}/#"
            )
        self.ready, self.problem, self._pause = True, None, 0.0

    def _on_publish(self, _client: Any, _data: Any, _id: int, reason: Any, _properties: Any) -> None:
        if reason.is_failure and time.monotonic() > self._warned + 60:
            self._warned = time.monotonic()
            log.warning(
                "the broker refused a command (%s); let this login write %s", reason, topics.commands("+")
            )

    def _on_message(self, _client: Any, _data: Any, message: mqtt.MQTTMessage) -> None:
        try:
            topic = message.topic
        except UnicodeDecodeError:
            topic = "(not UTF-8)"
        self.inbox.append(Delivery(topic, bytes(message.payload), self._clock(), bool(message.retain)))
        self.inbox_bytes += _weight(self.inbox[-1])

    def _serve(self, readable: list[Any], writable: list[Any]) -> None:
        if self._client and self._client.socket() in readable:
            self._drive(self._client.loop_read)
        if self._client and self._client.socket() in writable:
            self._drive(self._client.loop_write)


class _BrokerRefusedError(Exception):
    pass


def _weight(delivery: Delivery) -> int:
    return len(delivery.payload) + len(delivery.topic) + 200


def exchange(links: Sequence[BrokerConnection], timeout: float) -> bool:
    """Waits for traffic on the links and handles a packet of each. Returns whether there was any."""
    connections: list[Any] = [link._client and link._client.socket() for link in links]
    reading = [each for each in connections if each]
    writing = [each for each, link in zip(connections, links, strict=True) if each and link.has_unsent]
    # TLS may hold bytes that the socket no longer shows.
    decrypted = [each for each in reading if hasattr(each, "pending") and each.pending()]
    readable, writable, _ = select.select(reading, writing, [], 0 if decrypted else timeout)
    for link in links:
        link._serve(readable + decrypted, writable)
    return bool(readable or writable or decrypted)
