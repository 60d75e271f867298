"""One connection to the broker, from its first attempt to its end."""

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
from astd_agent.uplink.service import Service
from astd_common.wire import topics
from astd_common.wire.brokercontact import BrokerContact, Parting
from astd_common.wire.brokerlimits import OnAck, Outgoing

_STALL_SECONDS = 60.0
_MOST_WAITING_TASKS = 2000

OnMessage = Callable[[str, bytes, bool], None]


class Session:
    """paho's threads only pass events to the inbox; all else happens in the agent's own thread."""

    # Set when the broker accepts the connection, which is before `ready_at`.
    outgoing: Outgoing

    def __init__(self, contact: BrokerContact, agent: str, inbox: Inbox, on_message: OnMessage) -> None:
        self.ready_at: float | None = None
        self.end: Parting | None = None
        self.has_stalled = False
        # True if the broker hung up, with no reason given, before it had taken one message.
        self.was_turned_away = False
        self._contact = contact
        self._agent = agent
        self._inbox = inbox
        self._on_message = on_message
        self._service = Service()
        self._progress_at = time.monotonic()
        self._network: threading.Thread | None = None
        self._client = client = contact.new_client()
        client.on_socket_open = _send_without_delay
        client.on_connect = lambda _c, _u, _f, code, connack: self._post(
            self._connected, code, connack, threading.current_thread()
        )
        client.on_subscribe = lambda _c, _u, _m, codes, _p: self._post(self._subscribed, codes)
        client.on_publish = lambda _c, _u, mid, code, _p: self._post(self._answered, mid, not code.is_failure)
        client.on_unsubscribe = lambda _c, _u, mid, _r, _p: self._post(self._answered, mid, True)
        client.on_disconnect = lambda _c, _u, _f, code, said: self._post(self._disconnected, code, said)
        client.on_message = self._hear

    def start(self, will: bytes, service: Service, keepalive: float) -> None:
        """Begin to connect, in a thread, with this last will."""
        self._service = service
        self._progress_at = time.monotonic()
        self._client.will_set(topics.status(self._agent), will, service.qos, service.retains)
        arguments = (*self._contact.next_endpoint(), round(keepalive))
        threading.Thread(target=self._connect, args=arguments, name="connect", daemon=True).start()

    @property
    def has_room(self) -> bool:
        """Whether a message can be published now."""
        return self.ready_at is not None and self.end is None and self.outgoing.has_room

    @property
    def has_had_answer(self) -> bool:
        """Whether the broker has taken at least one message."""
        return self.ready_at is not None and self.outgoing.has_had_answer

    def publish(self, topic: str, payload: bytes, retain: bool = False, on_ack: OnAck | None = None) -> None:
        """Send a message. `on_ack` is told whether the broker accepted it."""
        if self.outgoing.is_idle:
            self._progress_at = time.monotonic()
        self.outgoing.publish(topic, payload, retain, on_ack)

    def hear_own_status(self, is_wanted: bool) -> None:
        """Subscribe to the agent's own status topic, or unsubscribe."""
        if is_wanted:
            self._client.subscribe(topics.status(self._agent))
        else:
            self._client.unsubscribe(topics.status(self._agent))

    def look_for_stall(self) -> None:
        """End the session if it hangs. paho goes on saying that it is connected after its thread has died."""
        is_waiting = self.ready_at is None or not self.outgoing.is_idle
        if self._network and not self._network.is_alive():
            # Behind whatever the thread reported before it ended.
            self._post(self._stalled, "the MQTT network thread died")
        elif is_waiting and time.monotonic() - self._progress_at > _STALL_SECONDS:
            self._stalled(f"the broker acknowledged nothing for {_STALL_SECONDS:.0f} s")

    def close(self, withdraw_will: bool = False) -> None:
        """Drop the connection. The broker publishes the will unless it is withdrawn."""
        self.end = self.end or Parting("closed")
        client = self._client
        if withdraw_will and self._network:
            client.disconnect()
            self._network.join(1)
        with contextlib.suppress(OSError):
            if isinstance(channel := client.socket(), socket.socket):
                socket.socket.shutdown(channel, socket.SHUT_RDWR)
        # The callbacks tie the client to this object; without them its sockets are freed at once.
        client.on_connect = client.on_subscribe = client.on_unsubscribe = client.on_publish = None
        client.on_disconnect = client.on_message = None

    def _post(self, handler: Callable[..., None], *arguments: object) -> None:
        """Have the agent's own thread call the handler, unless the session has ended by then."""
        self._inbox.put(functools.partial(self._handle, handler, arguments))

    def _handle(self, handler: Callable[..., None], arguments: tuple[object, ...]) -> None:
        if self.end is None:
            handler(*arguments)

    def _connect(self, host: str, port: int, keepalive: int) -> None:
        try:
            self._client.connect(host, port, keepalive)
        except (OSError, ValueError) as error:
            self._post(self._unreachable, error)
            return
        self._client.loop_start()
        if self.end:
            self.close()

    def _hear(self, _client: mqtt.Client, _userdata: Any, message: mqtt.MQTTMessage) -> None:
        # A flood must not use up the memory; the host repeats a command that gets no reply.
        if self._inbox.qsize() < _MOST_WAITING_TASKS:
            with contextlib.suppress(UnicodeDecodeError):
                self._post(self._on_message, message.topic, message.payload, bool(message.retain))

    def _connected(self, code: ReasonCode, connack: Any, network: threading.Thread) -> None:
        if code.is_failure:
            self.end = self._contact.refused(code, connack)
            return
        self._network = network
        self.outgoing = self._contact.accepted(self._client, connack)
        self.outgoing.lower(*self._service)
        self._client.subscribe([(topics.commands(self._agent), 1), (topics.status(self._agent), 0)])

    def _subscribed(self, codes: list[ReasonCode]) -> None:
        if self.ready_at is not None:
            return
        self.ready_at = self._progress_at = time.monotonic()
        if codes[0].is_failure:
            self.outgoing.denied.add(topics.commands(self._agent))
        else:
            self.outgoing.lower(qos=codes[0].value)
        if self.outgoing.limits.has_wildcards:
            # A short subscription shows what is still retained, so that what is outdated can be emptied.
            alerts = (topics.alert(self._agent, asset, "+") for asset in ("+", None))
            retained = [topics.state(self._agent, "+"), *alerts]
            self._client.subscribe([(topic, 0) for topic in retained])
            self._client.unsubscribe(retained)

    def _answered(self, number: int, is_accepted: bool) -> None:
        self._progress_at = time.monotonic()
        self.outgoing.answered(number, is_accepted)

    def _unreachable(self, error: Exception) -> None:
        self.end = self._contact.unreachable(error)

    def _disconnected(self, code: ReasonCode, properties: Any) -> None:
        self.end = self._contact.disconnected(code, properties, self.outgoing if self._network else None)
        self.was_turned_away = self.end.reason is None and not self.has_had_answer

    def _stalled(self, how: str) -> None:
        self.has_stalled = self.ready_at is not None
        self.end = Parting(how)


def _send_without_delay(_client: mqtt.Client, _userdata: Any, channel: Any) -> None:
    channel.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
