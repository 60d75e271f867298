"""The commands that wait for their turn on one connection, fitted to what the broker takes."""

import logging
from collections import deque
from collections.abc import Iterable, Iterator

from astd_common.wire import topics
from astd_common.wire.brokerlimits import Outgoing, packet_bytes
from astd_common.wire.messages import Peers, Reply, decode_command, encode, to_time

log = logging.getLogger(__name__)

# The store sends a command again until it has a reply, so those that overflow are not lost.
_MOST_WAITING = 5000


class Outbox:
    """Publishes commands within the broker's limits."""

    def __init__(self, outgoing: Outgoing) -> None:
        self.outgoing = outgoing
        self._waiting: deque[tuple[str, bytes]] = deque(maxlen=_MOST_WAITING)

    def add(self, commands: Iterable[tuple[str, bytes]]) -> None:
        """Queue these (agent, payload) pairs."""
        self._waiting.extend(commands)

    def send(self) -> Iterator[Reply]:
        """Send what there is room for. Yield a refusal, in the agent's name, of each that is too large."""
        while self._waiting and self.outgoing.has_room:
            agent, payload = self._waiting.popleft()
            topic = topics.commands(agent)
            payload = _with_fewer_peers(topic, payload, self.outgoing.comfortable_packet)
            if self.outgoing.fits(topic, payload):
                self.outgoing.publish(topic, payload)
                continue
            size = packet_bytes(topic, payload)
            why = f"the command is too large for the broker; shorten it, or allow packets of {size:,} bytes"
            log.warning("%s: %s", agent, why)
            command_id = decode_command(payload).id
            yield Reply(agent=agent, id=command_id, time=to_time(0), outcome="refused", message=why)


def _with_fewer_peers(topic: str, payload: bytes, largest_packet: int) -> bytes:
    """Return a `peers` command with as many histories as fit. Any other command is left as it is."""
    while packet_bytes(topic, payload) > largest_packet:
        command = decode_command(payload)
        if not isinstance(command, Peers) or len(command.histories) < 2:
            break
        command.histories.pop()
        payload = encode(command)
    return payload
