"""Notices the faults of an MQTT link that neither the broker nor paho reports plainly."""

import contextlib
import time

from astd_agent.monitor.alerts import Facts
from astd_agent.store.committer import Committer
from astd_agent.uplink.oversize import Oversize
from astd_agent.uplink.session import Session
from astd_common.wire.messages import AgentStatus, BadMessageError, decode

_SHORT_SESSION_SECONDS = 15.0
_EVICTIONS = 3
_ECHO_SECONDS = 5.0
# To hear every heartbeat come back would double its cost.
_HEARTBEATS_AN_ECHO = 120
# How long a session must last before the troubles of earlier ones are taken to be over.
_CALM_SECONDS = 120.0


class LinkHealth:
    def __init__(self, committer: Committer, oversize: Oversize, protocol: str) -> None:
        self._rack = committer.rack
        self._log = committer.log
        self._oversize = oversize
        self._protocol = protocol
        self._evictions = 0
        self._echo_awaited_since: float | None = None
        # Since one last came back; None while the agent listens for one, as each session does at first.
        self._heartbeats_unheard: int | None = None

    def session_ended(self, session: Session, end_is_own: bool) -> None:
        """Raise an alert if the session hung, or if it is one of several that were soon dropped."""
        assert session.end
        self._echo_awaited_since = self._heartbeats_unheard = None
        if session.has_stalled:
            self._rack.alert("uplink-stalled", {"cause": session.end.sentence})
        elif not (end_is_own or session.end.is_size_suspected):
            # A broker that takes each connection at once and soon drops it is not down.
            age = time.monotonic() - (session.ready_at or 0.0)
            was_short = session.has_had_answer and age < _SHORT_SESSION_SECONDS
            is_eviction = was_short and session.end.reason in (None, "Session taken over")
            self._evictions = self._evictions + 1 if is_eviction else 0
            if self._evictions >= _EVICTIONS:
                self._report_twin(
                    "the broker keeps dropping this agent, as it does when two clients have one id"
                )

    def before_heartbeat(self, session: Session) -> None:
        """Now and then, listen for the heartbeat to come back, where nothing else shows a denial."""
        if self._heartbeats_unheard is not None and not self._hears_of_denials(session):
            self._heartbeats_unheard += 1
            if self._heartbeats_unheard >= _HEARTBEATS_AN_ECHO:
                self._heartbeats_unheard = None
                session.hear_own_status(True)

    def status_taken(self, is_accepted: bool) -> None:
        """Note the broker's answer to a heartbeat."""
        if is_accepted and self._echo_awaited_since is None and self._heartbeats_unheard is None:
            self._echo_awaited_since = time.monotonic()

    def status_heard(self, session: Session, payload: bytes, is_retained: bool) -> None:
        """Take a message on the agent's own status topic: its echo, or another agent's."""
        with contextlib.suppress(BadMessageError):
            status = decode(payload, AgentStatus)
            if status.epoch == self._log.epoch and status.status == "online" and not is_retained:
                self._echo_awaited_since = None
                self._heartbeats_unheard = 0
                session.hear_own_status(False)
            # What is retained at the first connection may be from the card that this one replaced.
            elif not self._log.is_own_epoch(status.epoch) and self._evictions:
                self._report_twin("another agent publishes under this id")

    def review(self, session: Session) -> None:
        """Bring the link's alerts in line with the present session."""
        if session.ready_at is None:
            return
        now = time.monotonic()
        outgoing = session.outgoing
        is_settled = now - session.ready_at > 2 * _ECHO_SECONDS
        denied = ", ".join(sorted(outgoing.denied)[:3])
        awaited = self._echo_awaited_since
        if not self._hears_of_denials(session) and awaited is not None and now - awaited > _ECHO_SECONDS:
            denied = "its status, which never came back"
        shortcoming = outgoing.limits.shortcoming
        faults: dict[str, Facts | None] = {
            "publish-denied": {"denied": denied, "agent": self._rack.config.id} if denied else None,
            "message-too-large": self._oversize.complaint(),
            "broker-limited": {"shortcoming": shortcoming} if shortcoming else None,
        }
        for kind, facts in faults.items():
            if facts or is_settled:
                self._rack.alert(kind, facts)
        if now - session.ready_at > _CALM_SECONDS:
            self._rack.alert("duplicate-id", None)
            self._rack.alert("uplink-stalled", None)

    def _hears_of_denials(self, session: Session) -> bool:
        """Return whether the broker says when it refuses a publish. If not, only a missing echo shows it."""
        return self._protocol == "5" and session.outgoing.limits.qos > 0

    def _report_twin(self, sign: str) -> None:
        self._rack.alert("duplicate-id", {"sign": sign, "agent": self._rack.config.id})
