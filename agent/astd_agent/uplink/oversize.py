"""What happens to a message that is too large for the broker, so that it blocks nothing behind it."""

import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import msgspec

from astd_agent.monitor.alerts import Facts
from astd_agent.store.recordlog import RecordLog
from astd_common.durations import DAY, HOUR
from astd_common.ranking import parameter_rank
from astd_common.wire import topics
from astd_common.wire.brokerlimits import Outgoing, packet_bytes
from astd_common.wire.messages import ParameterState, encode
from astd_common.wording import counted, listed

# About 50 kB, stored at each commit that changes them. Records beyond these reach the host only in a backup.
_MOST_RECORDS = 1000
# The host does not ask for such a record, and may be away when it comes; so it is sent several times.
_PAUSES = (5.0, HOUR, DAY)
_SHORT_TEXT = 250
_MEMORY_KEY = "too-large"


class HeldRecord(NamedTuple):
    epoch: str
    seq: int
    size: int
    sendings: int = 0
    due: float = 0.0


class Oversize:
    """Knows what the broker's limit keeps back. Records are remembered across restarts, to be sent later."""

    def __init__(self, log: RecordLog) -> None:
        self._log = log
        self._topics: dict[str, int] = {}
        self._records = log.recall_as(_MEMORY_KEY, list[HeldRecord]) or []

    def fitted(self, topic: str, payload: bytes, outgoing: Outgoing) -> bytes | None:
        """Return the payload, or as much of it as fits, or None if nothing does."""
        if outgoing.fits(topic, payload):
            self._topics.pop(topic, None)
            return payload
        self._topics[topic] = packet_bytes(topic, payload)
        return next((short for short in _shortened(payload) if outgoing.fits(topic, short)), None)

    def hold(self, record: HeldRecord) -> None:
        """Remember a record that is still to be sent."""
        self._keep([*self._without(record), record][-_MOST_RECORDS:])

    def sent(self, record: HeldRecord) -> None:
        """Note that the broker took a held record. It is forgotten after its last repeat."""
        if record.sendings < len(_PAUSES):
            self.hold(
                record._replace(sendings=record.sendings + 1, due=time.time() + _PAUSES[record.sendings])
            )
        else:
            self._keep(self._without(record))

    def record_to_send(self, largest_packet: int) -> HeldRecord | None:
        """Return a held record that fits and is due, if there is one."""
        now = time.time()
        return next((each for each in self._records if each.size <= largest_packet and each.due <= now), None)

    def take_topics_that_fit(self, largest_packet: int) -> list[str]:
        """Return, and forget, the topics that were cut short and would now fit whole."""
        fitting = [topic for topic, size in self._topics.items() if size <= largest_packet]
        for topic in fitting:
            del self._topics[topic]
        return fitting

    def complaint(self) -> Facts | None:
        """Return the facts of the alert `message-too-large`, or None if nothing is kept back."""
        unsent = [record.size for record in self._records if not record.sendings]
        if not (sizes := [*self._topics.values(), *unsent]):
            return None
        own = f"{topics.ROOT}/{self._log.agent}/"
        held = [topic.removeprefix(own) for topic in sorted(self._topics)]
        records = [counted(len(unsent), "record")] if unsent else []
        return {"held": listed(records + held, most=3), "size": max(sizes)}

    def _without(self, record: HeldRecord) -> list[HeldRecord]:
        return [other for other in self._records if (other.epoch, other.seq) != (record.epoch, record.seq)]

    def _keep(self, records: list[HeldRecord]) -> None:
        self._records = records
        self._log.remember(_MEMORY_KEY, encode(records) if records else None)


def _shortened(payload: bytes) -> Iterator[bytes]:
    """Yield ever shorter forms of a message, each still valid. A state keeps its status to the last."""
    message: dict[str, Any] = msgspec.json.decode(payload)
    if message.get("revision"):
        # So that the whole message counts as newer, should it follow.
        message["revision"] -= 1
    for part in (message, *message.get("alerts", ())):
        if len(part.get("message", "")) > _SHORT_TEXT:
            part["message"] = part["message"][:_SHORT_TEXT] + "…"
    yield encode(message)
    for key in ("signals", "instruments", "labels", "parameters", "assets", "alerts"):
        while message.get(key):
            message[key] = _less_of(key, message[key])
            yield encode(message)


def _less_of(key: str, value: Any) -> Any:
    if key == "parameters" and isinstance(value, dict):
        worst_first = sorted(
            value, key=lambda name: parameter_rank(msgspec.convert(value[name], ParameterState))
        )
        return {name: value[name] for name in worst_first[: len(value) // 2]}
    # An empty list of assets would retire them all.
    return None if key == "assets" else type(value)()
