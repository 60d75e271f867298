"""Notices the faults of an MQTT link that neither the broker nor paho reports plainly."""

import contextlib
import math
import time

from astd_agent.store.committer import Committer
from astd_agent.uplink.session import Session
from astd_common.wire.messages import AgentStatus, BadMessageError, decode

_SHORT_SESSION_SECONDS = 15.0
_EVICTIONS = 3
_ECHO_SECONDS = 5.0
# How long a session must last before the troubles of earlier ones are taken to be over.
_CALM_SECONDS = 120.0


class LinkHealth:
    def __init__(self, committer: Committer) -> None:
        self._rack, self._log = committer.rack, committer.log
        self._evictions = 0
        self._echo_awaited_since: float | None = None
        self._heard_at = -math.inf

    def session_ended(self, session: Session) -> None:
        self._echo_awaited_since = None
        if session.has_stalled:
            self._rack.alert("uplink-stalled", f"{session.end}, so the connection was made anew")
            return
        # A broker that takes each connection at once and soon drops it is not down.
        was_short = (
            session.ready_at is not None and time.monotonic() - session.ready_at < _SHORT_SESSION_SECONDS
        )
        self._evictions = self._evictions + 1 if was_short else 0
        if self._evictions >= _EVICTIONS:
            self._report_twin("the broker keeps dropping this agent, as it does when two clients have one id")

    def status_taken(self, is_accepted: bool) -> None:
        if is_accepted and self._echo_awaited_since is None:
            self._echo_awaited_since = time.monotonic()

    def status_heard(self, payload: bytes, is_retained: bool) -> None:
        with contextlib.suppress(BadMessageError):
            epoch = decode(payload, AgentStatus).epoch
            if epoch == self._log.epoch and not is_retained:
                self._heard_at = time.monotonic()
            # What is retained at the first connection may be from the card that this one replaced.
            elif not self._log.is_own_epoch(epoch) and self._evictions:
                self._report_twin("another agent publishes under this id")

    def review(self, session: Session, protocol: str) -> None:
        if session.ready_at is None:
            return
        now = time.monotonic()
        denied = ", ".join(sorted(session.denied)[:3])
        # MQTT 3.1.1 cannot refuse a publish; only the missing echo of the agent's own status shows it.
        awaited = self._echo_awaited_since
        if awaited is not None and self._heard_at > awaited - _ECHO_SECONDS:
            self._echo_awaited_since = awaited = None
        if protocol != "5" and awaited is not None and now - awaited > _ECHO_SECONDS:
            denied = "its status, which never came back"
        if denied:
            fix = f"let this login read and write astd/v1/{self._rack.config.id}/# in the broker's ACL"
            self._rack.alert("publish-denied", f"the broker denied {denied}; {fix}")
        elif now - session.ready_at > 2 * _ECHO_SECONDS:
            self._rack.alert("publish-denied", None)
        if now - session.ready_at > _CALM_SECONDS:
            self._rack.alert("duplicate-id", None)
            self._rack.alert("uplink-stalled", None)

    def _report_twin(self, sign: str) -> None:
        fix = "give each rack its own agent.id, also on a copied card"
        self._rack.alert("duplicate-id", f"{sign} ({self._rack.config.id}); {fix}")
