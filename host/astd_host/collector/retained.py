"""Gets every retained status and state, though a broker drops all that overflows its queue for one client.

One subscription brings 1,020 messages from mosquitto under MQTT 3.1.1. At QoS 0 the network's buffers come
on top, which is enough to learn of the racks; each rack's messages are then fetched by themselves.
"""

import time
from collections import deque
from collections.abc import Callable

import paho.mqtt.client as mqtt

from astd_common.wire import topics
from astd_common.wire.brokerlimits import NO_TOPIC

_RACKS_AT_ONCE = 5
# No broker's queue is so short that it cuts a fetch off before this many messages.
_SURELY_ALL = 100
_ASK_AGAIN_SECONDS = 1.0


def _filters_for(agent: str) -> list[str]:
    return [topics.status(agent), topics.state(agent, "+")]


class RetainedFetcher:
    """Fetches the retained messages for one connection.

    `subscribe` makes the lasting subscription. That waits, as the first fetch could crowd out its answer.
    """

    def __init__(self, client: mqtt.Client, subscribe: Callable[[], None]) -> None:
        self._client = client
        self._subscribe: Callable[[], None] | None = subscribe
        self._payload_hashes: dict[str, int] = {}
        self._racks: set[str] = set()
        self._waiting: deque[str] = deque()
        self._requests: set[int | None] = set()
        self._ask_again_at = 0.0
        self._filters: list[str] = []
        self._fetch(_filters_for("+"))

    def is_news(self, topic: str, payload: bytes, is_retained: bool) -> bool:
        """Note a message's rack, and return False if it is a retained one that was fetched before."""
        agent = topic.removeprefix(f"{topics.ROOT}/").partition("/")[0]
        if agent not in self._racks and topics.is_name(agent):
            self._racks.add(agent)
            self._waiting.append(agent)
        if not is_retained:
            self._payload_hashes.pop(topic, None)
            return True
        before = self._payload_hashes.get(topic)
        self._payload_hashes[topic] = hash(payload)
        return before != hash(payload)

    def fetch_again(self) -> None:
        """Start to fetch every known rack's messages again, unless that is under way."""
        self._waiting = self._waiting or deque(self._racks)

    def unsubscribed(self, number: int) -> None:
        """Take the answer to an unsubscription, which comes behind all that the subscription brought."""
        if number not in self._requests:
            return
        self._requests.clear()
        if subscribe := self._subscribe:
            self._subscribe = None
            subscribe()
            if len(self._payload_hashes) < _SURELY_ALL:
                self._waiting.clear()
            # That subscription fills the queue anew, so the next fetch waits for an answer behind it.
            self._filters = [NO_TOPIC]
            self._unsubscribe()

    def step(self) -> None:
        """Fetch the next racks, or ask again for an answer that has not come."""
        if not self._requests and self._waiting:
            agents = [self._waiting.popleft() for _ in range(min(len(self._waiting), _RACKS_AT_ONCE))]
            self._fetch([each for agent in agents for each in _filters_for(agent)])
        elif self._requests and time.monotonic() >= self._ask_again_at:
            # A broker whose queue is full drops its own answers too.
            self._unsubscribe()

    def _fetch(self, filters: list[str]) -> None:
        self._filters = filters
        self._client.subscribe([(each, 0) for each in filters])
        self._unsubscribe()

    def _unsubscribe(self) -> None:
        self._requests.add(self._client.unsubscribe(self._filters)[1])
        self._ask_again_at = time.monotonic() + _ASK_AGAIN_SECONDS
