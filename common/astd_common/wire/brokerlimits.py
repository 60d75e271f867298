"""What a broker will take, and publishing within that, for both ends."""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import paho.mqtt.client as mqtt

from astd_common.durations import HOUR
from astd_common.wire import topics
from astd_common.wire.messages import MAX_MESSAGE_BYTES

# For a broker that does not say how many messages may be in flight, as under MQTT 3.1.1: HiveMQ's default.
_MODEST_WINDOW = 10
# mosquitto's default. More would only put more bytes in the way of an alert.
_WIDEST_WINDOW = 20
# A packet's type, length, topic length, id and empty properties, at their longest.
_FRAME_BYTES = 10
# Logging in takes packets of nearly this size, so a lost connection is never blamed on one.
_HARMLESS_BYTES = 512
_DROPS_TO_BE_SURE = 3
# Unsubscribing from this changes nothing. The broker answers after all that it took or sent before.
NO_TOPIC = f"{topics.ROOT}/none"

# Told whether the broker took the message.
OnAck = Callable[[bool], None]


def packet_bytes(topic: str, payload: bytes) -> int:
    return _FRAME_BYTES + len(topic.encode()) + len(payload)


class BrokerLimits(NamedTuple):
    """The limits that a broker announces. paho obeys its keep-alive time by itself."""

    window: int = _MODEST_WINDOW
    largest_packet: int = MAX_MESSAGE_BYTES
    qos: int = 1
    retains: bool = True
    has_wildcards: bool = True
    has_shared_subscriptions: bool = True

    @classmethod
    def announced(cls, connack: Any) -> Self:
        """Return the limits in the properties of a CONNACK packet."""
        return cls(
            min(getattr(connack, "ReceiveMaximum", _MODEST_WINDOW), _WIDEST_WINDOW),
            min(getattr(connack, "MaximumPacketSize", MAX_MESSAGE_BYTES), MAX_MESSAGE_BYTES),
            min(getattr(connack, "MaximumQoS", 1), 1),
            bool(getattr(connack, "RetainAvailable", True)),
            bool(getattr(connack, "WildcardSubscriptionAvailable", True)),
            bool(getattr(connack, "SharedSubscriptionAvailable", True)),
        )

    @property
    def shortcoming(self) -> str | None:
        """Return a sentence on what the broker lacks and what to do, or None if it lacks nothing."""
        found = []
        if not self.retains:
            found.append(
                "the broker keeps no retained messages, so a subscriber sees a state or an alert only when "
                "it is next sent; allow them (in mosquitto, retain_available true)"
            )
        if not self.qos:
            found.append(
                "the broker takes no QoS 1, so a message can be lost and must be sent again; "
                "allow it (in mosquitto, max_qos 1)"
            )
        return ". Also, ".join(found) or None


class HiddenSizeLimit:
    """Finds a limit on packets that the broker does not announce, from what is in flight when it hangs up.

    A link can break for other reasons, so what is found here is dropped after an hour.
    """

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._carried = 0
        self._drops = 0
        self._suspect: float = math.inf
        self._expires = math.inf

    @property
    def ceiling(self) -> float:
        """Return the size of the largest packet that is worth trying."""
        if time.monotonic() > self._expires:
            self.forget()
        # A tenth lower, or each of many states of nearly one size would cost a connection.
        return self._below_suspect(0.9) if self._drops >= _DROPS_TO_BE_SURE else math.inf

    @property
    def comfortable(self) -> float:
        """Return the size for a message that can be split. One lost connection already lowers it."""
        return self._below_suspect(0.5)

    def carried(self, size: int) -> None:
        """Note that the broker took a packet of this size."""
        self._carried = max(self._carried, size)
        if size >= self._suspect:
            self._suspect = math.inf
            self._drops = 0

    def dropped(self, size: int) -> bool:
        """Note a lost connection, and return whether a packet of this size may have caused it."""
        if size <= _HARMLESS_BYTES:
            return False
        if size <= self._carried:
            # The limit may have been lowered since, which the next drop would show.
            self._carried = 0
            return False
        self._suspect = min(self._suspect, size)
        self._drops += 1
        self._expires = time.monotonic() + HOUR
        return True

    def _below_suspect(self, share: float) -> float:
        return max(share * self._suspect, self._carried, _HARMLESS_BYTES)


class InFlight(NamedTuple):
    topic: str
    size: int
    on_ack: OnAck | None


class Outgoing:
    """One connection's messages to the broker. paho's `on_publish` and `on_unsubscribe` call `answered`."""

    def __init__(self, client: mqtt.Client, limits: BrokerLimits, hidden: HiddenSizeLimit) -> None:
        self.limits = limits
        self.has_had_answer = False
        # Topics that the broker refused, when it was last offered a message on them.
        self.denied: set[str] = set()
        self._client = client
        self._hidden = hidden
        self._in_flight: dict[int | None, InFlight] = {}

    @property
    def has_room(self) -> bool:
        """Return whether another message may be published now."""
        # The first message goes alone. If the broker then hangs up, that message was the cause.
        window = self.limits.window if self.has_had_answer else 1
        return len(self._in_flight) < window

    @property
    def is_idle(self) -> bool:
        return not self._in_flight

    @property
    def largest_packet(self) -> int:
        return int(min(self.limits.largest_packet, self._hidden.ceiling))

    @property
    def comfortable_packet(self) -> int:
        return int(min(self.largest_packet, self._hidden.comfortable))

    def lower(self, qos: int, retains: bool = True) -> None:
        """Lower the limits to what the broker turned out to allow. MQTT 3.1.1 announces none."""
        limits = self.limits
        self.limits = limits._replace(qos=min(limits.qos, qos), retains=limits.retains and retains)

    def fits(self, topic: str, payload: bytes) -> bool:
        return packet_bytes(topic, payload) <= self.largest_packet

    def publish(self, topic: str, payload: bytes, retain: bool = False, on_ack: OnAck | None = None) -> None:
        """Publish within the broker's limits. Check `has_room` and `fits` first."""
        limits = self.limits
        number: int | None = self._client.publish(topic, payload, limits.qos, retain and limits.retains).mid
        if not limits.qos:
            # Nothing acknowledges QoS 0, so this answer stands in for that.
            _, number = self._client.unsubscribe(NO_TOPIC)
        self._in_flight[number] = InFlight(topic, packet_bytes(topic, payload), on_ack)

    def answered(self, number: int, is_accepted: bool = True) -> None:
        """Take the broker's answer to the message with this packet number."""
        if message := self._in_flight.pop(number, None):
            self.has_had_answer = True
            self._hidden.carried(message.size)
            if is_accepted:
                self.denied.discard(message.topic)
            else:
                self.denied.add(message.topic)
            if message.on_ack:
                message.on_ack(is_accepted)

    def blame_size(self) -> str | None:
        """Return a sentence if the broker may have hung up because a message was too large."""
        size = max((message.size for message in self._in_flight.values()), default=0)
        if self._hidden.dropped(size):
            return f"the broker hung up on a packet of {size:,} bytes, which may be over its limit"
        return None
