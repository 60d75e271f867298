"""Reads the latest fitting message on a topic of a broker, from a sensor that publishes by itself."""

import os
import select
import socket
import ssl
import threading
import time
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple, cast

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion

from astd_common.durations import HOUR
from astd_common.errors import SettingError
from astd_common.wire.quality import Quality
from astd_hw.address import parse_endpoint
from astd_hw.keys import InstrumentSettings, Source
from astd_hw.links.tcp import explain_network_error
from astd_hw.parsing.error_words import quality_of_word, reports_error
from astd_hw.parsing.reply import read_reply
from astd_hw.parsing.values import check_age
from astd_hw.protocols.base import TEXT_KEYS, Protocol, check_identity, key_set
from astd_hw.protocols.login import LOGIN_KEYS, check_login, device_tls_context, password_of
from astd_hw.reading import Reading
from astd_hw.refusal import LinkLost, Refusal, Unmatched

PORTS = {"mqtt": 1883, "mqtts": 8883}
USUAL_MAX_AGE = HOUR
MOST_TOPICS = 10_000
_KEEP_ALIVE = 30
_POLL = 0.25
# How many messages of a topic are kept before they are sorted by parameter.
_RECENT = 16


class HeldMessage(NamedTuple):
    """A message that waits for the next reading."""

    payload: bytes
    # When it came; None for a retained one, which may have been published years ago.
    came_at: float | None


class _Topic:
    """The last message that fits each parameter of one topic, which may carry messages of several kinds."""

    def __init__(self, longest_message: int) -> None:
        self._longest_message = longest_message
        self._recent: deque[HeldMessage] = deque(maxlen=_RECENT)
        self._unsorted = 0
        self._fitting: dict[Source, HeldMessage | None] = {}

    def add(self, message: HeldMessage) -> None:
        self._recent.append(message)
        self._unsorted += 1
        if self._unsorted == _RECENT:
            self._sort()

    def last_fitting(self, source: Source) -> HeldMessage | None:
        """Return the last message of the kind that `source` reads, and look out for such from now on."""
        self._sort()
        if source not in self._fitting:
            self._fitting[source] = self._last_among(self._recent, source)
        return self._fitting[source]

    def _sort(self) -> None:
        if self._unsorted:
            unsorted = list(self._recent)[-self._unsorted :]
            self._unsorted = 0
            for source, held in self._fitting.items():
                self._fitting[source] = self._last_among(unsorted, source) or held

    def _last_among(self, messages: Sequence[HeldMessage], source: Source) -> HeldMessage | None:
        for message in reversed(messages):
            if len(message.payload) > self._longest_message or _fits(message.payload.strip(), source):
                return message
        return None


def _fits(payload: bytes, source: Source) -> bool:
    """Return whether a message is about `source`. One that is damaged, or tells of a failure, is."""
    try:
        read_reply(payload, source)
    except Unmatched as refusal:
        is_broken_json = refusal.quality is Quality.GARBLED and source.json and payload.startswith(b"{")
        return bool(is_broken_json or reports_error(payload) or quality_of_word(payload.decode("latin-1")))
    except Refusal as refusal:
        return refusal.quality is not Quality.WRONG_UNIT
    return True


class Mqtt(Protocol):
    """A broker on which sensors publish.

    paho's own thread is not used: a reading first takes in all that has come, so it is never behind.
    """

    address_kind = "own"
    example_address = "mqtt://192.168.1.10"
    sends_documents = True
    used_keys = TEXT_KEYS | LOGIN_KEYS | key_set("query identity max_age")

    def __init__(self, settings: InstrumentSettings) -> None:
        super().__init__(settings)
        self.latest: dict[str, HeldMessage] = {}
        self._topics: dict[str, _Topic] = {}
        self._client: paho.Client | None = None
        self._stop_listening: Callable[[], None] | None = None
        self._listening = threading.Lock()
        self._subscribed_at: dict[str, float] = {}
        self._unconfirmed: dict[int, list[str]] = {}
        self._denied: set[str] = set()
        self._lost: str | None = None

    @classmethod
    def check_settings(cls, settings: InstrumentSettings) -> None:
        check_login(settings, parse_endpoint(settings.address, PORTS).scheme)

    @classmethod
    def check_source(cls, source: Source, settings: InstrumentSettings) -> None:
        if not 0 < len(source.query) < 10_000 or set(source.query) & set("+#\0"):
            raise SettingError(
                "query", 'must be one topic, with no + or #, such as "lab/freezer/temperature"'
            )

    def connect(self) -> None:
        self.close()
        settings = self.settings
        endpoint = parse_endpoint(settings.address, PORTS)
        # Version 3.1.1, since every broker speaks it, and 5 adds nothing for a listener.
        client = paho.Client(
            CallbackAPIVersion.VERSION2, f"astd{os.urandom(8).hex()}", reconnect_on_failure=False
        )
        client.connect_timeout = settings.timeout
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_message = self._on_message
        if settings.username:
            self.secrets = (password_of(settings),)
            client.username_pw_set(settings.username, self.secrets[0] or None)
        if endpoint.scheme == "mqtts":
            client.tls_set_context(device_tls_context(settings))
        try:
            client.connect(endpoint.host, endpoint.port, _KEEP_ALIVE)
        except OSError as error:
            raise LinkLost(f"{settings.address}: {explain_network_error(error)}") from None
        self._client = client
        if not self._wait(client.is_connected, self.timer.now() + settings.timeout):
            raise LinkLost(
                f"{settings.address}: no broker answers; check the port, and whether it needs mqtts://"
            )
        self._stop_listening = self.timer.repeat(self._listen_between_readings, _POLL)

    def close(self) -> None:
        if self._stop_listening:
            self._stop_listening()
        if self._client and (connection := self._client.socket()):
            self._client.disconnect()
            connection.close()
        self._client = None
        self._stop_listening = None
        self._lost = None
        self._subscribed_at = {}
        self._unconfirmed = {}
        self._denied = set()

    def request_key(self, source: Source) -> Hashable:
        return None

    def read(self, sources: Sequence[Source]) -> list[Reading]:
        with self._listening:
            deadline = self.timer.now() + self.settings.timeout
            for source in sources:
                self._last_fitting(source)
            self._subscribe(source.query for source in sources)
            self._wait(lambda: not any(map(self._is_awaited, sources)), deadline)
            return [self._reading(source) for source in sources]

    def listen(self, topic_filter: str) -> None:
        """Fill `latest` with all that comes within the time-out."""
        with self._listening:
            self._subscribe([topic_filter])
            self._wait(lambda: False, self.timer.now() + self.settings.timeout)

    def _subscribe(self, topics: Iterable[str]) -> None:
        new = [topic for topic in dict.fromkeys(topics) if topic not in self._subscribed_at]
        if new and self._client:
            try:
                self._unconfirmed[self._client.subscribe([(topic, 0) for topic in new])[1] or 0] = new
            except ValueError:
                raise SettingError(
                    "query", "is no topic; + and # must stand alone, as in lab/+/temperature"
                ) from None
            self._subscribed_at |= dict.fromkeys(new, self.timer.now())

    def _last_fitting(self, source: Source) -> HeldMessage | None:
        if source.query not in self._topics:
            self._topics[source.query] = _Topic(self.settings.max_reply)
            if source.query in self.latest:
                self._topics[source.query].add(self.latest[source.query])
        return self._topics[source.query].last_fitting(source)

    def _is_awaited(self, source: Source) -> bool:
        """Return whether to wait: for a topic's first message, or on a new topic for one that can be used."""
        if source.query in self._denied:
            return False
        if source.query not in self.latest:
            return True
        is_new = self.timer.now() < self._subscribed_at[source.query] + self.settings.timeout
        held = self._last_fitting(source)
        return is_new and (held is None or (held.came_at is None and source.max_age != "off"))

    def _reading(self, source: Source) -> Reading:
        topic = source.query
        # If no message fits, the latest one shows why.
        held = self._last_fitting(source) or self.latest.get(topic)
        if topic in self._denied:
            detail = f"the broker does not let this user read {topic}; check its access list"
            return Reading(None, Quality.INSTRUMENT_ERROR, None, detail)
        if held is None:
            detail = (
                f"no message has come on {topic} yet; check query, the sensor, and the broker's access list"
            )
            return Reading(None, Quality.TIMEOUT, None, detail)
        self.last_reply = held.payload
        try:
            self._check(held, source)
        except Refusal as refusal:
            return refusal.reading(held.payload)
        return self.decode(held.payload.strip(), source)

    def _check(self, held: HeldMessage, source: Source) -> None:
        if len(held.payload) > self.settings.max_reply:
            detail = (
                f"the message is longer than {self.settings.max_reply} bytes; check query, or raise max_reply"
            )
            raise Refusal(Quality.GARBLED, detail)
        if held.came_at is not None:
            age = self.timer.now() - held.came_at
            check_age(f"its last message on {source.query}", age, source, USUAL_MAX_AGE)
        elif source.max_age != "off":
            raise Refusal(
                Quality.STALE,
                f"{source.query} has only a retained message, whose age is unknown; "
                'wait for the sensor to publish, or set max_age = "off"',
            )
        if self.settings.identity:
            check_identity(self.settings.identity, held.payload)

    def _wait(self, is_done: Callable[[], bool], deadline: float) -> bool:
        """Take in messages until `is_done` or the deadline, and return whether it is done."""
        take_in = self.timer.waiting(self._take_in)
        take_in(0.0)
        while not (self._lost or is_done()) and (left := deadline - self.timer.now()) > 0:
            take_in(min(left, _KEEP_ALIVE / 2))
        if self._lost:
            raise LinkLost(f"{self.settings.address}: {self._lost}")
        return is_done()

    def _listen_between_readings(self) -> None:
        with self._listening:
            self._take_in(0.0)

    def _take_in(self, wait: float) -> bool:
        """Handle all that has come, waiting up to `wait` for the first. Return whether anything did."""
        client = self._client
        came = False
        # A broker that never pauses must not hold the reading up for ever.
        give_up = time.monotonic() + wait + _POLL
        while client and not self._lost and time.monotonic() < give_up:
            connection = cast(socket.socket | None, client.socket())
            if connection and not _has_input(connection, 0.0 if came else wait):
                break
            came = True
            try:
                is_broken = client.loop_read() != paho.MQTT_ERR_SUCCESS
            except Exception:
                # paho raises many types at a malformed packet.
                is_broken = True
            if is_broken:
                self._lost = (
                    self._lost or "the connection to the broker was lost; check it, the port and the login"
                )
        if client:
            client.loop_misc()
        return came

    def _on_connect(self, _client: Any, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
        if reason.is_failure:
            self._lost = f"the broker refuses the connection ({reason}); check username and password_file"

    def _on_subscribe(self, _client: Any, _data: Any, request: int, reasons: Any, _properties: Any) -> None:
        answers = zip(self._unconfirmed.pop(request, ()), reasons, strict=False)
        self._denied |= {topic for topic, reason in answers if reason.is_failure}

    def _on_message(self, _client: Any, _data: Any, message: paho.MQTTMessage) -> None:
        payload = bytes(message.payload[: self.settings.max_reply + 1])
        held = self.latest.get(message.topic)
        # After a new connection, the broker repeats the retained message whose age we may already know.
        is_repeat = message.retain and held and held.payload == payload
        if not is_repeat and (held or len(self.latest) < MOST_TOPICS):
            self.latest[message.topic] = HeldMessage(payload, None if message.retain else self.timer.now())
            if message.topic in self._topics:
                self._topics[message.topic].add(self.latest[message.topic])


def _has_input(connection: socket.socket, wait: float) -> bool:
    if isinstance(connection, ssl.SSLSocket) and connection.pending():
        return True
    poll = select.poll()
    poll.register(connection, select.POLLIN)
    return bool(poll.poll(1000 * wait))
