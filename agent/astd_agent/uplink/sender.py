"""Sends the numbered records: new ones in order, and old ones again when the host asks."""

import contextlib
import functools
import math
import time

from astd_agent.store.database import UnavailableError
from astd_agent.store.recordlog import RecordLog
from astd_agent.uplink.session import Session
from astd_common.errors import InputError
from astd_common.wire import topics
from astd_common.wire.messages import LogBatch, Replay, encode

# Few batches are on the wire at once, so that an alert never waits long behind them on a slow link.
_IN_FLIGHT = 2
# At most 100 batches a second, well within what a broker queues for a collector.
_PACE_SECONDS = 0.01
_RETRY_SECONDS = 10.0
_MOST_REPLAYS = 256


class Sender:
    """Lives as long as its session; the log remembers what was acknowledged."""

    def __init__(self, log: RecordLog, session: Session) -> None:
        self.has_news = False
        self._log, self._session = log, session
        self._handed: dict[str, int] = {}
        self._replays: list[tuple[str, int, int]] = []
        self._in_flight = 0
        self._round = 0
        self._replay_is_next = False
        self._send_at = -math.inf

    def replay(self, request: Replay) -> None:
        epoch, first, last = request.epoch, request.first, request.last
        if epoch == self._log.epoch:
            last = min(last, self._log.released)
        if not 1 <= first <= last:
            raise InputError(f"records {request.first} to {request.last} do not exist")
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
        """Sends a batch if one may go. Returns the seconds until another may."""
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
        if not any(send() for send in turns):
            return math.inf
        self._send_at = now + _PACE_SECONDS
        return _PACE_SECONDS

    def _send_new(self) -> bool:
        for epoch in self._log.unsent():
            first = max(epoch.sent, self._handed.get(epoch.name, 0)) + 1
            with contextlib.suppress(UnavailableError):
                if first <= epoch.last:
                    batch = self._log.batch(epoch.name, first, epoch.last)
                    self._handed[epoch.name] = batch.last
                    self._publish(batch, is_new=True)
                    return True
        return False

    def _send_replay(self) -> bool:
        if not self._replays:
            return False
        epoch, first, last = self._replays.pop(0)
        # Where the file cannot say just now, the request is dropped, and the host asks again.
        with contextlib.suppress(UnavailableError):
            batch = self._log.batch(epoch, first, last)
            if batch.last < last:
                self._replays.insert(0, (epoch, batch.last + 1, last))
            self._publish(batch, is_new=False)
        return True

    def _publish(self, batch: LogBatch, is_new: bool) -> None:
        self._in_flight += 1
        on_ack = functools.partial(
            self._acknowledged, batch.epoch, batch.last if is_new else None, self._round
        )
        self._session.publish(topics.log(batch.agent), encode(batch), on_ack=on_ack)

    def _acknowledged(self, epoch: str, last: int | None, sent_in_round: int, is_accepted: bool) -> None:
        self._in_flight -= 1
        if not is_accepted:
            self._handed, self._round, self._send_at = {}, self._round + 1, time.monotonic() + _RETRY_SECONDS
        elif last is not None and sent_in_round == self._round:
            self._log.mark_sent(epoch, last)
            self._handed = {name: end for name, end in self._handed.items() if (name, end) != (epoch, last)}
            self.has_news = True
