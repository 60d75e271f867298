"""Sends the numbered records: new ones in order, and old ones again when the host asks."""

import contextlib
import functools
import math
import time
import zlib
from collections.abc import Callable

import msgspec

from astd_agent.store.database import UnavailableError
from astd_agent.store.recordlog import RecordLog
from astd_agent.uplink.oversize import HeldRecord, Oversize
from astd_agent.uplink.session import Session
from astd_common.errors import InputError
from astd_common.wire import topics
from astd_common.wire.brokerlimits import packet_bytes
from astd_common.wire.messages import LogBatch, Replay, encode

# Few batches are on the wire at once, so that an alert never waits long behind them on a slow link.
_IN_FLIGHT = 2
# At most 100 batches a second, well within what a broker queues for a collector.
_PACE_SECONDS = 0.01
_RETRY_SECONDS = 10.0
_MOST_REPLAYS = 256
# Records differ in length, so a batch aims short of the limit.
_FILL = 0.9
# Batches that vanish are halved down to this size, at which their heading takes a tenth.
_SMALLEST_HALVED = 2000
_GZIP = 16 + zlib.MAX_WBITS


class Sender:
    """Lives as long as its session. The log remembers what was acknowledged."""

    def __init__(self, log: RecordLog, session: Session, oversize: Oversize, compress: bool) -> None:
        self.has_news = False
        self._log = log
        self._session = session
        self._oversize = oversize
        self._compress = compress
        self._topic = topics.log(log.agent)
        # By epoch, the last record that was handed to the broker and is not yet acknowledged.
        self._handed: dict[str, int] = {}
        self._replays: list[tuple[str, int, int]] = []
        # The sizes of the batches that the broker took in answer to the host, by epoch and first record.
        self._replayed: dict[tuple[str, int], int] = {}
        self._largest_batch = math.inf
        self._records_a_batch = math.inf
        self._in_flight = 0
        # Raised when the broker refuses a batch, so that answers to the batches behind it are ignored.
        self._round = 0
        self._replay_is_next = False
        self._send_at = -math.inf

    def replay(self, request: Replay) -> None:
        """Queue records that the host asks for again. Raises InputError if that cannot be done."""
        epoch = request.epoch
        first = request.first
        last = request.last
        if epoch == self._log.epoch:
            last = min(last, self._log.released)
        if not 1 <= first <= last:
            raise InputError(f"records {request.first} to {request.last} do not exist")
        if size := self._replayed.pop((epoch, first), None):
            # Under MQTT 3.1.1 a broker may acknowledge a message that is too large, and drop it.
            self._largest_batch = min(self._largest_batch, max(size // 2, _SMALLEST_HALVED))
        for index, (other, start, end) in enumerate(self._replays):
            if other == epoch and first <= end and start <= last:
                self._replays[index] = (epoch, start, max(end, last))
                if first >= start:
                    return
                last = start - 1
        if len(self._replays) >= _MOST_REPLAYS:
            raise InputError(f"{_MOST_REPLAYS} replays wait already; ask again later")
        self._replays.append((epoch, first, last))

    def step(self) -> float:
        """Send a batch if one may go, and return the seconds until another may."""
        if self._in_flight >= _IN_FLIGHT or not self._session.has_room:
            return math.inf
        now = time.monotonic()
        if now < self._send_at:
            return self._send_at - now
        # Taking turns, a long replay does not hold back new records, nor a long backlog a replay.
        self._replay_is_next = not self._replay_is_next
        turns = (
            (self._send_replay, self._send_new)
            if self._replay_is_next
            else (self._send_new, self._send_replay)
        )
        if not any(send() for send in (*turns, self._send_held)):
            return math.inf
        self._send_at = now + _PACE_SECONDS
        return _PACE_SECONDS

    def _send_new(self) -> bool:
        """Send the oldest records that were never sent, and return whether there were any."""
        for epoch in self._log.unsent():
            first = max(epoch.sent, self._handed.get(epoch.name, 0)) + 1
            with contextlib.suppress(UnavailableError):
                if first <= epoch.last:
                    last, payload = self._pack(epoch.name, first, epoch.last)
                    self._handed[epoch.name] = last
                    self._publish(payload, functools.partial(self._sent, epoch.name, last, self._round))
                    return True
        return False

    def _send_replay(self) -> bool:
        """Send a batch of the oldest replay, and return whether there was one."""
        if not self._replays:
            return False
        epoch, first, last = self._replays.pop(0)
        # Where the file cannot say just now, the request is dropped, and the host asks again.
        with contextlib.suppress(UnavailableError):
            end, payload = self._pack(epoch, first, last)
            if end < last:
                self._replays.insert(0, (epoch, end + 1, last))
            self._publish(payload, functools.partial(self._note_replayed, epoch, first, len(payload)))
        return True

    def _send_held(self) -> bool:
        """Send a record that was too large and now fits, and return whether there was one."""
        record = self._oversize.record_to_send(self._session.outgoing.largest_packet)
        if record and not self._in_flight:
            with contextlib.suppress(UnavailableError):
                payload = self._encode(self._log.batch(record.epoch, record.seq, record.seq))
                if self._session.outgoing.fits(self._topic, payload):
                    self._publish(payload, functools.partial(self._oversize.sent, record))
                else:
                    self._oversize.hold(record._replace(size=packet_bytes(self._topic, payload)))
                return True
        return False

    def _pack(self, epoch: str, first: int, last: int) -> tuple[int, bytes]:
        """Return the last number and the payload of the largest batch from `first` that the broker takes."""
        outgoing = self._session.outgoing
        room = min(outgoing.comfortable_packet, self._largest_batch)
        while True:
            batch = self._log.batch(epoch, first, int(min(last, first + self._records_a_batch - 1)))
            payload = self._encode(batch)
            size = packet_bytes(self._topic, payload)
            count = batch.last - first + 1
            self._records_a_batch = max(int(count * _FILL * room / size), 1)
            if size <= room or count == 1:
                break
        if not outgoing.fits(self._topic, payload):
            self._oversize.hold(HeldRecord(epoch, first, size))
            # An empty batch stops the host from asking, and it still accepts the record later.
            empty = LogBatch(
                agent=batch.agent, epoch=epoch, first=first, last=first, earlier=batch.earlier[:1]
            )
            payload = self._encode(empty)
        return batch.last, payload

    def _encode(self, batch: LogBatch) -> bytes:
        # A reading's time, which stands before its value, is to the millisecond but written with six digits.
        readings = msgspec.Raw(encode(batch.readings).replace(b'000Z","value"', b'Z","value"'))
        text = encode(msgspec.structs.replace(batch, readings=readings))
        return zlib.compress(text, wbits=_GZIP) if self._compress else text

    def _publish(self, payload: bytes, on_accepted: Callable[[], None]) -> None:
        self._in_flight += 1
        self._session.publish(self._topic, payload, on_ack=functools.partial(self._answered, on_accepted))

    def _answered(self, on_accepted: Callable[[], None], is_accepted: bool) -> None:
        self._in_flight -= 1
        if is_accepted:
            on_accepted()
        else:
            self._handed = {}
            self._round = self._round + 1
            self._send_at = time.monotonic() + _RETRY_SECONDS

    def _sent(self, epoch: str, last: int, sent_in_round: int) -> None:
        if sent_in_round == self._round:
            self._log.mark_sent(epoch, last)
            self._handed = {name: end for name, end in self._handed.items() if (name, end) != (epoch, last)}
            self.has_news = True

    def _note_replayed(self, epoch: str, first: int, size: int) -> None:
        if len(self._replayed) < _MOST_REPLAYS:
            self._replayed[epoch, first] = size
