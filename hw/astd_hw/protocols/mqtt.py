"""The latest message on a topic of a broker, from a sensor that publishes by itself."""

import os
import select
import socket
import ssl
import threading
import time
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple, cast

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion

from astd_common.credentials import tls_context
from astd_common.durations import HOUR
from astd_common.errors import SettingError
from astd_common.wire.quality import Quality
from astd_hw.address import parse_endpoint
from astd_hw.keys import InstrumentSettings, Source
from astd_hw.links.tcp import explain_network_error
from astd_hw.protocols.base import TEXT_KEYS, Protocol, check_age, check_identity, key_set
from astd_hw.protocols.login import LOGIN_KEYS, check_login, password_of
from astd_hw.reading import Reading
from astd_hw.refusal import LinkLost, Refusal

PORTS = {"mqtt": 1883, "mqtts": 8883}
USUAL_MAX_AGE = HOUR
MOST_TOPICS = 10_000
_KEEP_ALIVE = 30
_POLL = 0.25


class HeldMessage(NamedTuple):
    payload: bytes
    # When it came; None for a retained one, which may have been published years ago.
    came_at: float | None


class Mqtt(Protocol):
    """paho's own thread is not used: a reading first takes in all that has come, so it is never behind."""

    address_kind = "own"
    example_address = "mqtt://192.168.1.10"
    used_keys = TEXT_KEYS | LOGIN_KEYS | key_set("query identity max_age")

    def __init__(self, settings: InstrumentSettings) -> None:
        super().__init__(settings)
        self.latest: dict[str, HeldMessage] = {}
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
        settings, endpoint = self.settings, parse_endpoint(self.settings.address, PORTS)
        # Version 3.1.1, since every broker speaks it, and 5 adds nothing for a listener.
        client = paho.Client(
            CallbackAPIVersion.VERSION2, f"astd{os.urandom(8).hex()}", reconnect_on_failure=False
        )
        client.connect_timeout = settings.timeout
        client.on_connect, client.on_subscribe, client.on_message = (
            self._on_connect,
            self._on_subscribe,
            self._on_message,
        )
        if settings.username:
            self.secrets = (password_of(settings),)
            client.username_pw_set(settings.username, self.secrets[0] or None)
        if endpoint.scheme == "mqtts":
            client.tls_set_context(tls_context(settings.ca_file, settings.cert_file, settings.key_file))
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
        self._client = self._stop_listening = self._lost = None
        self._subscribed_at, self._unconfirmed, self._denied = {}, {}, set()

    def request_key(self, source: Source) -> Hashable:
        return None

    def read(self, sources: Sequence[Source]) -> list[Reading]:
        with self._listening:
            deadline = self.timer.now() + self.settings.timeout
            self._subscribe(source.query for source in sources)
            self._wait(lambda: not any(map(self._is_awaited, sources)), deadline)
            return [self._reading(source) for source in sources]

    def listen(self, topic_filter: str) -> None:
        """Fills `latest` with all that comes within the time-out."""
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

    def _is_awaited(self, source: Source) -> bool:
        if source.query in self._denied:
            return False
        if (held := self.latest.get(source.query)) is None:
            return True
        is_new = self.timer.now() < self._subscribed_at[source.query] + self.settings.timeout
        return is_new and held.came_at is None and source.max_age != "off"

    def _reading(self, source: Source) -> Reading:
        topic, held = source.query, self.latest.get(source.query)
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
            check_age(
                f"the last message on {source.query}", self.timer.now() - held.came_at, source, USUAL_MAX_AGE
            )
        elif source.max_age != "off":
            raise Refusal(
                Quality.STALE,
                f"{source.query} has only a retained message, whose age is unknown; "
                'wait for the sensor to publish, or set max_age = "off"',
            )
        if self.settings.identity:
            check_identity(self.settings.identity, held.payload)

    def _wait(self, is_done: Callable[[], bool], deadline: float) -> bool:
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
        """Handles all that has come, waiting up to `wait` for the first of it. Says whether anything did."""
        client, came = self._client, False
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
        payload, held = bytes(message.payload[: self.settings.max_reply + 1]), self.latest.get(message.topic)
        # After a new connection, the broker repeats the retained message whose age we may already know.
        is_repeat = message.retain and held and held.payload == payload
        if not is_repeat and (held or len(self.latest) < MOST_TOPICS):
            self.latest[message.topic] = HeldMessage(payload, None if message.retain else self.timer.now())


def _has_input(connection: socket.socket, wait: float) -> bool:
    if isinstance(connection, ssl.SSLSocket) and connection.pending():
        return True
    poll = select.poll()
    poll.register(connection, select.POLLIN)
    return bool(poll.poll(1000 * wait))
