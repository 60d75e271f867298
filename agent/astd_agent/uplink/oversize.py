"""What happens to a message that is too large for the broker, so that it blocks nothing behind it."""

import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import msgspec

from astd_agent.store.recordlog import RecordLog
from astd_common.durations import DAY, HOUR
from astd_common.wire import topics
from astd_common.wire.brokerlimits import Outgoing, packet_bytes
from astd_common.wire.messages import encode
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
        """The payload, or as much of it as fits, or None."""
        if outgoing.fits(topic, payload):
            self._topics.pop(topic, None)
            return payload
        self._topics[topic] = packet_bytes(topic, payload)
        return next((short for short in _shortened(payload) if outgoing.fits(topic, short)), None)

    def hold(self, record: HeldRecord) -> None:
        self._keep([*self._without(record), record][-_MOST_RECORDS:])

    def sent(self, record: HeldRecord) -> None:
        if record.sendings < len(_PAUSES):
            self.hold(
                record._replace(sendings=record.sendings + 1, due=time.time() + _PAUSES[record.sendings])
            )
        else:
            self._keep(self._without(record))

    def record_to_send(self, largest_packet: int) -> HeldRecord | None:
        now = time.time()
        return next((each for each in self._records if each.size <= largest_packet and each.due <= now), None)

    def take_topics_that_fit(self, largest_packet: int) -> list[str]:
        fitting = [topic for topic, size in self._topics.items() if size <= largest_packet]
        for topic in fitting:
            del self._topics[topic]
        return fitting

    def complaint(self) -> str | None:
        unsent = [record.size for record in self._records if not record.sendings]
        if not (sizes := [*self._topics.values(), *unsent]):
            return None
        own = f"{topics.ROOT}/{self._log.agent}/"
        held = [topic.removeprefix(own) for topic in sorted(self._topics)]
        records = [counted(len(unsent), "record")] if unsent else []
        return (
            f"the broker's limit keeps back part or all of {listed(records + held, most=3)}; "
            f"let it take packets of {max(sizes):,} bytes or more (in mosquitto, max_packet_size)"
        )

    def _without(self, record: HeldRecord) -> list[HeldRecord]:
        return [other for other in self._records if (other.epoch, other.seq) != (record.epoch, record.seq)]

    def _keep(self, records: list[HeldRecord]) -> None:
        self._records = records
        self._log.remember(_MEMORY_KEY, encode(records) if records else None)


def _shortened(payload: bytes) -> Iterator[bytes]:
    """Ever shorter forms of a message, each still valid. A state keeps its status to the last."""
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
        return dict(sorted(value.items(), key=lambda item: _urgency(item[1]))[: len(value) // 2])
    # An empty list of assets would retire them all.
    return None if key == "assets" else type(value)()


def _urgency(parameter: dict[str, Any]) -> tuple[bool, bool, str, float]:
    """Sorts first the parameters that set the asset's status and its date of maintenance."""
    due_at = parameter["due_at"]
    return not parameter["due"], due_at is None, due_at or "", -(parameter["u"] or 0.0)
