"""One connection to the broker, driven by its owner's loop.

There is no network thread to die unnoticed, and nothing is read faster than it is stored.
"""

import contextlib
import ipaddress
import logging
import secrets
import select
import socket
import time
import zlib
from collections.abc import Callable, Sequence
from typing import Any

import paho.mqtt.client as mqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from astd_common.durations import DAY
from astd_common.errors import SettingError
from astd_common.wire import topics
from astd_common.wire.broker import BrokerSettings
from astd_common.wire.brokercontact import BrokerContact
from astd_common.wire.messages import MAX_MESSAGE_BYTES, encode
from astd_host.collector.outbox import Outbox
from astd_host.collector.retained import RetainedFetcher
from astd_host.store import Delivery

log = logging.getLogger(__name__)

# The broker drops what is larger still, so that it never has to fit in memory.
_LARGEST_PACKET = 16 * MAX_MESSAGE_BYTES
_KEEPALIVE_SECONDS = 30
_HANDSHAKE_SECONDS = 15.0
_LONGEST_PAUSE = 2.0
_GZIP_START = b"\x1f\x8b"


class BrokerConnection:
    """Subscribes to `filters`, gathers what comes in `inbox`, and publishes commands.

    `window` is how many messages the broker may have on the way before it queues, and then drops, more.
    """

    def __init__(
        self, settings: BrokerSettings, filters: Sequence[str], window: int, clock: Callable[[], float]
    ) -> None:
        self._settings = settings
        self._filters = filters
        self._window = window
        self._clock = clock
        self._contact = BrokerContact(settings, f"astd-host-{secrets.token_hex(6)}", _LONGEST_PAUSE)
        self._client: mqtt.Client | None = None
        self._outbox: Outbox | None = None
        self._fetcher: RetainedFetcher | None = None
        self._subscription: int | None = None
        # Set by paho's callbacks, within which the connection cannot be closed.
        self._fault: str | None = None
        self._deadline = 0.0
        self._warned: dict[str, float] = {}
        self.broker_name = broker_name(settings)
        self.ready = False
        self.problem: str | None = None
        self.inbox: list[Delivery] = []
        self.inbox_bytes = 0

    def tend(self) -> None:
        """Connect when it is time to, and keep the connection alive."""
        if self._client is None and time.monotonic() >= self._deadline:
            self._connect()
        elif self._client and not self.ready and time.monotonic() >= self._deadline:
            self._fail("nothing answers as an MQTT broker; check the port, and mqtt:// or mqtts://")
        elif self._client:
            self._drive(self._client.loop_misc)

    def take(self, most_bytes: int, most_messages: int) -> list[Delivery]:
        """Return the oldest messages. They stay in the inbox until `discard` is called."""
        taken = []
        size = 0
        for delivery in self.inbox[:most_messages]:
            taken.append(delivery)
            size += len(delivery.payload)
            if size >= most_bytes:
                break
        return taken

    def discard(self, taken: list[Delivery]) -> None:
        """Remove from the inbox what `take` returned."""
        del self.inbox[: len(taken)]
        self.inbox_bytes -= sum(map(_weight, taken))

    def send_commands(self, commands: Sequence[tuple[str, bytes]]) -> None:
        """Publish these (agent, payload) pairs, as fast as the broker takes them."""
        if outbox := self._outbox:
            self._drive(lambda: outbox.add(commands))

    def fetch_retained(self) -> None:
        """Fetch the retained messages again. A shared subscription is not sent them."""
        if self._fetcher:
            self._fetcher.fetch_again()

    @property
    def has_unsent(self) -> bool:
        """Return whether bytes are waiting for the socket."""
        return self._client is not None and self._client.want_write()

    def close(self) -> None:
        """End the connection. The next `tend` makes a new one."""
        client = self._client
        self._client = self._outbox = self._fetcher = self._subscription = self._fault = None
        self.ready = False
        self._deadline = 0.0
        if client and (connection := client.socket()):
            client.on_disconnect = None
            client.disconnect()
            connection.close()

    def _connect(self) -> None:
        try:
            client = self._contact.new_client()
            client.on_connect = self._on_connect
            client.on_disconnect = self._on_disconnect
            client.on_subscribe = self._on_subscribe
            client.on_unsubscribe = self._on_unsubscribe
            client.on_message = self._on_message
            client.on_publish = self._on_publish
            client.connect(*self._contact.next_endpoint(), _KEEPALIVE_SECONDS, properties=self._properties())
        except SettingError as error:
            self._fail(str(error))
        except OSError as error:
            self._fail(self._contact.unreachable(error).sentence)
        else:
            if isinstance(connection := client.socket(), socket.socket):
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
            self._client = client
            self._deadline = time.monotonic() + _HANDSHAKE_SECONDS

    def _properties(self) -> Properties | None:
        if self._settings.protocol != "5":
            return None
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call,unused-ignore]
        properties.ReceiveMaximum = self._window
        properties.MaximumPacketSize = _LARGEST_PACKET
        return properties

    def _fail(self, cause: str) -> None:
        """Close the connection, note the cause, and set the time of the next attempt."""
        pause = self._contact.pause(has_lasted=self.ready)
        self.close()
        self.problem = f"no connection to the broker at {self._settings.url}: {cause}"
        self._deadline = time.monotonic() + pause

    def _warn(self, sentence: str, every: float = 60.0) -> None:
        """Log a warning, but the same one at most once in `every` seconds."""
        if time.monotonic() >= self._warned.get(sentence, 0.0):
            self._warned[sentence] = time.monotonic() + every
            log.warning("%s", sentence)

    def _drive(self, step: Callable[[], object]) -> None:
        """Take a step with the MQTT client, send what is waiting, and close the connection on a fault."""
        try:
            step()
            if not self._fault:
                self._speak()
        except Exception as error:
            # paho lets through whatever its parser trips over when the other end is no broker.
            self._fault = f"the other end sent something unreadable ({error!r}); check the port"
        if self._fault:
            self._fail(self._fault)

    def _speak(self) -> None:
        if self._fetcher:
            self._fetcher.step()
        for refusal in self._outbox.send() if self._outbox else ():
            # Retained and undated, it is no sign that the agent is alive.
            self._receive(Delivery(topics.replies(refusal.agent), encode(refusal), self._clock(), True))

    def _receive(self, delivery: Delivery) -> None:
        self.inbox.append(delivery)
        self.inbox_bytes += _weight(delivery)

    def _on_connect(self, client: mqtt.Client, _data: Any, _flags: Any, reason: Any, connack: Any) -> None:
        if reason.is_failure:
            self._fault = self._contact.refused(reason, connack).sentence
            return
        self._outbox = Outbox(self._contact.accepted(client, connack))
        limits = self._outbox.outgoing.limits
        filters = self._filters
        if not limits.has_shared_subscriptions and filters[0].startswith("$share/"):
            filters = [each.split("/", 2)[2] for each in filters]
            self._warn("the broker has no shared subscriptions, so each collector takes every message", DAY)

        def subscribe() -> None:
            _, self._subscription = client.subscribe([(each, 1) for each in filters])

        if not limits.has_wildcards and "+" in filters[0]:
            self._fault = "the broker allows no wildcard subscriptions, by which racks are found; allow them"
        elif any(each.endswith(topics.state("+", "+")) for each in filters):
            self._fetcher = RetainedFetcher(client, subscribe)
        else:
            subscribe()

    def _on_disconnect(self, _client: Any, _data: Any, _flags: Any, reason: Any, properties: Any) -> None:
        outgoing = self._outbox.outgoing if self._outbox else None
        self._fault = self._fault or self._contact.disconnected(reason, properties, outgoing).sentence

    def _on_subscribe(self, _client: Any, _data: Any, number: int, codes: list[Any], _said: Any) -> None:
        if self.ready or number != self._subscription or not self._outbox:
            return
        if refused := next((code for code in codes if code.is_failure), None):
            fix = f"let this login read {topics.ROOT}/#"
            self._fault = f"the broker refused a subscription ({refused}); {fix}"
            return
        self._outbox.outgoing.lower(qos=codes[0].value)
        if shortcoming := self._outbox.outgoing.limits.shortcoming:
            self._warn(shortcoming, DAY)
        self.ready = True
        self.problem = None

    def _on_unsubscribe(self, _client: Any, _data: Any, number: int, _codes: Any, _said: Any) -> None:
        if self._outbox:
            self._outbox.outgoing.answered(number)
        if self._fetcher:
            self._fetcher.unsubscribed(number)

    def _on_publish(self, _client: Any, _data: Any, number: int, code: Any, _said: Any) -> None:
        if self._outbox:
            self._outbox.outgoing.answered(number)
        if code.is_failure:
            self._warn(f"the broker refused a command ({code}); let this login write {topics.commands('+')}")

    def _on_message(self, _client: Any, _data: Any, message: mqtt.MQTTMessage) -> None:
        try:
            topic = message.topic
        except UnicodeDecodeError:
            topic = "(not UTF-8)"
        payload = bytes(message.payload)
        is_retained = bool(message.retain)
        if not self.ready:
            # A long list of retained messages is no silence.
            self._deadline = time.monotonic() + _HANDSHAKE_SECONDS
        if not self._fetcher or self._fetcher.is_news(topic, payload, is_retained):
            self._receive(Delivery(topic, _unzipped(payload), self._clock(), is_retained, self.broker_name))

    def _serve(self, readable: list[Any], writable: list[Any]) -> None:
        if self._client and self._client.socket() in readable:
            self._drive(self._client.loop_read)
        if self._client and self._client.socket() in writable:
            self._drive(self._client.loop_write)


def _unzipped(payload: bytes) -> bytes:
    """Return the payload, unzipped to just past the limit on a message, which the store then refuses."""
    if payload.startswith(_GZIP_START):
        with contextlib.suppress(zlib.error):
            return zlib.decompressobj(16 + zlib.MAX_WBITS).decompress(payload, MAX_MESSAGE_BYTES + 1)
    return payload


def _weight(delivery: Delivery) -> int:
    """Return about how many bytes of memory a message takes."""
    return len(delivery.payload) + len(delivery.topic) + 200


def exchange(links: Sequence[BrokerConnection], timeout: float) -> bool:
    """Wait for traffic on the links, and handle a packet of each. Return whether there was any."""
    connections: list[Any] = [link._client and link._client.socket() for link in links]
    reading = [each for each in connections if each]
    writing = [each for each, link in zip(connections, links, strict=True) if each and link.has_unsent]
    # TLS may hold bytes that the socket no longer shows.
    decrypted = [each for each in reading if hasattr(each, "pending") and each.pending()]
    readable, writable, _ = select.select(reading, writing, [], 0 if decrypted else timeout)
    for link in links:
        link._serve(readable + decrypted, writable)
    return bool(readable or writable or decrypted)


def broker_name(settings: BrokerSettings) -> str:
    """Return HOST:PORT, by which the fleet store tells one broker from another.

    A loopback address differs between machines, so the machine's name replaces it.
    """
    host, port = settings.endpoint
    if _is_loopback(host):
        host = socket.gethostname().lower()
    return f"{host}:{port}"


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
