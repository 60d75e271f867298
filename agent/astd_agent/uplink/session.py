"""One connection to the broker, from its first attempt to its end.

A client is never reused: paho would send again what it held, after newer states. The database is the queue.
"""

import contextlib
import functools
import socket
import threading
import time
from collections.abc import Callable
from typing import Any

import paho.mqtt.client as mqtt
from paho.mqtt.reasoncodes import ReasonCode

from astd_agent.clock import Inbox
from astd_common.wire import topics
from astd_common.wire.broker import BrokerSettings, make_client

# Below the 20 messages in flight that brokers allow by default.
_WINDOW = 16
_STALL_SECONDS = 60.0
_KEEPALIVE_SECONDS = 30
_MOST_WAITING_TASKS = 2000

OnAck = Callable[[bool], None]
OnMessage = Callable[[str, bytes, bool], None]


class Session:
    """paho's threads only pass events to the inbox; all else happens in the agent's own thread."""

    def __init__(
        self, settings: BrokerSettings, agent: str, will: bytes, inbox: Inbox, on_message: OnMessage
    ) -> None:
        self.ready_at: float | None = None
        self.end: str | None = None
        self.has_stalled = False
        # Topics that the broker refused to take or to deliver.
        self.denied: set[str] = set()
        self._settings, self._agent, self._inbox, self._on_message = settings, agent, inbox, on_message
        self._unacknowledged: dict[int, tuple[str, OnAck | None]] = {}
        self._progress_at = time.monotonic()
        self._network: threading.Thread | None = None
        self._client = client = make_client(settings, f"astd-agent-{agent}", reconnects=False)
        client.will_set(topics.status(agent), will, qos=1, retain=True)
        client.on_socket_open = _send_without_delay
        client.on_connect = lambda _c, _u, _f, code, _p: self._post(
            self._connected, code, threading.current_thread()
        )
        client.on_subscribe = lambda _c, _u, _m, codes, _p: self._post(self._subscribed, codes)
        client.on_publish = lambda _c, _u, mid, code, _p: self._post(self._acknowledged, mid, code)
        client.on_disconnect = lambda _c, _u, _f, code, _p: self._post(self._disconnected, code)
        client.on_message = self._hear

    def start(self) -> None:
        threading.Thread(target=self._connect, name="connect", daemon=True).start()

    @property
    def has_room(self) -> bool:
        return self.ready_at is not None and self.end is None and len(self._unacknowledged) < _WINDOW

    @property
    def is_idle(self) -> bool:
        return not self._unacknowledged

    def publish(self, topic: str, payload: bytes, retain: bool = False, on_ack: OnAck | None = None) -> None:
        if self.is_idle:
            self._progress_at = time.monotonic()
        self._unacknowledged[self._client.publish(topic, payload, qos=1, retain=retain).mid] = (topic, on_ack)

    def look_for_stall(self) -> None:
        """paho goes on saying that it is connected after its thread has died."""
        is_waiting = self.ready_at is None or not self.is_idle
        if self._network and not self._network.is_alive():
            # Behind whatever the thread reported before it ended.
            self._post(self._stalled, "the MQTT network thread died")
        elif is_waiting and time.monotonic() - self._progress_at > _STALL_SECONDS:
            self._stalled(f"the broker acknowledged nothing for {_STALL_SECONDS:.0f} s")

    def close(self, farewell: bytes | None = None) -> None:
        """Without a `farewell` status that got through, the broker is left to publish the will."""
        self.end, client = self.end or "closed", self._client
        with contextlib.suppress(OSError, RuntimeError, ValueError):
            if farewell and client.is_connected():
                sent = client.publish(topics.status(self._agent), farewell, qos=1, retain=True)
                sent.wait_for_publish(2)
                if sent.is_published():
                    client.disconnect()
                    if self._network:
                        self._network.join(1)
        with contextlib.suppress(OSError):
            if isinstance(channel := client.socket(), socket.socket):
                socket.socket.shutdown(channel, socket.SHUT_RDWR)
        # The callbacks tie the client to this object; without them its sockets are freed at once.
        client.on_connect = client.on_subscribe = client.on_publish = None
        client.on_disconnect = client.on_message = None

    def _post(self, handler: Callable[..., None], *arguments: object) -> None:
        self._inbox.put(functools.partial(self._handle, handler, arguments))

    def _handle(self, handler: Callable[..., None], arguments: tuple[object, ...]) -> None:
        if self.end is None:
            handler(*arguments)

    def _connect(self) -> None:
        try:
            self._client.connect(*self._settings.endpoint, keepalive=_KEEPALIVE_SECONDS)
        except (OSError, ValueError) as error:
            is_tls = "SSL" in type(error).__name__
            fix = (
                "check ca_file, the host's name and the clock"
                if is_tls
                else "check that it runs, and mqtt.url"
            )
            self._post(self._ended, f"cannot reach the broker ({error}); {fix}")
            return
        self._client.loop_start()
        if self.end:
            self.close()

    def _hear(self, _client: mqtt.Client, _userdata: Any, message: mqtt.MQTTMessage) -> None:
        # A flood must not use up the memory; the host repeats a command that gets no reply.
        if self._inbox.qsize() < _MOST_WAITING_TASKS:
            with contextlib.suppress(UnicodeDecodeError):
                self._post(self._on_message, message.topic, message.payload, bool(message.retain))

    def _connected(self, code: ReasonCode, network: threading.Thread) -> None:
        if code.is_failure:
            fix = (
                'set protocol = "3.1.1"' if "version" in str(code) else "check the login and the certificate"
            )
            self._ended(f"the broker refused the connection ({code}); {fix}")
            return
        self._network = network
        self._client.subscribe([(topics.commands(self._agent), 1), (topics.status(self._agent), 0)])

    def _subscribed(self, codes: list[ReasonCode]) -> None:
        if self.ready_at is not None:
            return
        self.ready_at = self._progress_at = time.monotonic()
        if codes[0].is_failure:
            self.denied.add(topics.commands(self._agent))
        # A short subscription shows what the broker still retains, so that what is outdated can be emptied.
        retained = [topics.state(self._agent, "+"), *(topics.alert(self._agent, a, "+") for a in ("+", None))]
        self._client.subscribe([(topic, 0) for topic in retained])
        self._client.unsubscribe(retained)

    def _acknowledged(self, message_id: int, code: ReasonCode) -> None:
        self._progress_at = time.monotonic()
        topic, on_ack = self._unacknowledged.pop(message_id, ("", None))
        (self.denied.add if code.is_failure else self.denied.discard)(topic)
        if on_ack:
            on_ack(not code.is_failure)

    def _disconnected(self, code: ReasonCode) -> None:
        hint = (
            ""
            if self.ready_at
            else " before it was made; check mqtt:// or mqtts://, the certificate and protocol"
        )
        self._ended(f"the connection ended ({code}){hint}")

    def _stalled(self, how: str) -> None:
        self.has_stalled = self.ready_at is not None
        self._ended(how)

    def _ended(self, why: str) -> None:
        self.end = why


def _send_without_delay(_client: mqtt.Client, _userdata: Any, channel: Any) -> None:
    channel.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
