"""Keeps a session with the broker, and sends alerts, states, replies and records, in that order."""

import contextlib
import logging
import math
import queue
import time
from collections.abc import Callable

from astd_agent.clock import Inbox
from astd_agent.config.model import Config
from astd_agent.store.committer import Committer
from astd_agent.uplink.commands import CarryOut, Commands
from astd_agent.uplink.health import LinkHealth
from astd_agent.uplink.homeassistant import discovery_messages
from astd_agent.uplink.oversize import Oversize
from astd_agent.uplink.repeats import Repeats
from astd_agent.uplink.retained import Retained
from astd_agent.uplink.sender import Sender
from astd_agent.uplink.service import ServiceSearch
from astd_agent.uplink.session import Session
from astd_common.durations import MINUTE
from astd_common.errors import InputError, SettingError
from astd_common.version import __version__
from astd_common.wire import topics
from astd_common.wire.brokercontact import BrokerContact, Parting
from astd_common.wire.brokerlimits import OnAck
from astd_common.wire.messages import FEATURES, AgentStatus, AssetState, encode

log = logging.getLogger(__name__)

# Short, so that a gap is repaired within seconds of the broker's return.
_LONGEST_PAUSE = 4.0
_NEWS_SECONDS = 1.0
_LAST_WORDS_SECONDS = 2.0
_SECOND_LOOK = Parting("the broker seems to lack retained messages or QoS 1; trying once more to be sure")


class Uplink:
    def __init__(self, config: Config, committer: Committer, inbox: Inbox, carry_out: CarryOut) -> None:
        assert config.mqtt
        self._settings = config.mqtt
        self._agent = config.id
        self._committer = committer
        self._inbox = inbox
        self._contact = BrokerContact(config.mqtt, f"astd-agent-{config.id}", _LONGEST_PAUSE)
        self._search = ServiceSearch()
        self._retained = Retained(config.id)
        self._repeats = Repeats(config)
        self._oversize = Oversize(committer.log)
        self._commands = Commands(committer, carry_out)
        self._health = LinkHealth(committer, self._oversize, config.mqtt.protocol)
        self._config: Config | None = None
        self._discovery_topics: set[str] = set()
        self._trouble: str | None = "connecting"
        self._declared = b""
        # When the session is to be started, the next heartbeat sent, and the link's health reviewed.
        self._start_at = -math.inf
        self._status_at = -math.inf
        self._review_at = -math.inf
        try:
            self._open_session()
        except SettingError as error:
            raise InputError(f"{config.path}: mqtt.{error}") from None

    def describe(self) -> str:
        """Return the broker's address and the state of the link, in words."""
        return f"{self._settings.url}: {self._trouble or 'connected'}"

    def release(self, states: list[AssetState]) -> None:
        """Queue the states that a commit has made durable, and the agent's own alerts."""
        rack = self._committer.rack
        session = self._session
        if self._config is not rack.config:
            self._configure(rack.config)
        # Where nothing is retained, a repeat is all that a new subscriber gets.
        repeats_all = session.ready_at is not None and not session.outgoing.limits.retains
        for state in states:
            if self._repeats.admit(state) or repeats_all:
                self._retained.set_state(state)
        self._retained.set_alerts(None, rack.alerts.open)
        if (declared := encode((rack.alerts.open, list(rack.assets)))) != self._declared:
            self._declared = declared
            self._status_at = -math.inf

    def step(self) -> float:
        """Connect or send what is due. Returns the seconds until more is, unless the inbox brings it."""
        now = time.monotonic()
        session = self._session
        if now >= self._start_at:
            self._start_at = math.inf
            if not session.end:
                session.start(self._will(), self._search.service, self._settings.keepalive)
        if self._start_at < math.inf:
            return self._start_at - now
        if self._search.is_guess and session.has_had_answer:
            self._settle_guess()
        if now >= self._review_at and not session.end:
            self._review_at = now + 1
            self._review()
        if session.end:
            self._replace_session(session.end, now)
            return self._start_at - now
        if session.ready_at is None:
            return math.inf
        if self._trouble:
            log.info("connected to %s", self._settings.url)
            self._trouble = None
            self._status_at = -math.inf
            self._retained.send_again()
        return self._send(now)

    def flush(self, seconds: float) -> bool:
        """Work until the broker has taken all that waits, and return whether that took under `seconds`."""
        if not self._wait_for(self._step_to_idle, seconds):
            return False
        self._status_at = -math.inf
        return self._wait_for(self._step_to_idle, seconds)

    def drop(self) -> None:
        """End the session as a power cut does, so that the broker publishes the will."""
        self._session.close()

    def close(self) -> None:
        """Send what can go in a moment, and then say that the agent is offline, or leave that to the will."""
        session = self._session
        taken = list[bool]()
        if session.ready_at is not None:
            self._wait_for(lambda: session.end or self._step_to_idle(), _LAST_WORDS_SECONDS)
            self._wait_for(lambda: session.end or session.has_room, _LAST_WORDS_SECONDS)
        if session.has_room:
            farewell = self._status()
            farewell.status = "offline"
            self._publish(topics.status(self._agent), encode(farewell), True, taken.append)
            self._wait_for(lambda: session.end or taken, _LAST_WORDS_SECONDS)
        session.close(withdraw_will=any(taken))

    def _step_to_idle(self) -> bool:
        """Take a step, and return whether nothing is left to send."""
        self.step()
        return self._session.has_room and self._session.outgoing.is_idle and not self._committer.log.unsent()

    def _wait_for(self, condition: Callable[[], object], seconds: float) -> bool:
        """Run the inbox's tasks until the condition holds, and return whether it did within `seconds`."""
        deadline = time.monotonic() + seconds
        while not condition():
            if time.monotonic() > deadline:
                return False
            with contextlib.suppress(queue.Empty):
                self._inbox.get(timeout=0.01)()
        return True

    def _configure(self, config: Config) -> None:
        self._config = config
        self._repeats = Repeats(config)
        self._retained.retire_all_but(config.assets)
        messages = discovery_messages(config) if self._settings.home_assistant else {}
        for topic in self._discovery_topics | messages.keys():
            self._retained.set(topic, messages.get(topic, b""))
        self._discovery_topics = set(messages)

    def _will(self) -> bytes:
        epoch = self._committer.log.epoch
        will = AgentStatus(agent=self._agent, status="offline", version=__version__, epoch=epoch)
        will.features = list(FEATURES)
        return encode(will)

    def _open_session(self) -> None:
        self._session = Session(self._contact, self._agent, self._inbox, self._hear)
        self._sender = Sender(self._committer.log, self._session, self._oversize, self._settings.compress)

    def _settle_guess(self) -> None:
        """Keep a lower level of service that was guessed, once it has been needed twice."""
        if self._search.settle():
            # So it was not for their size that the earlier attempts failed.
            self._contact.hidden_limit.forget()
        else:
            self._session.end = _SECOND_LOOK

    def _review(self) -> None:
        """Look for a stall, review the link's alerts, and send whole what now fits the broker's limit."""
        self._session.look_for_stall()
        if self._session.has_had_answer:
            self._health.review(self._session)
            if fitting := self._oversize.take_topics_that_fit(self._session.outgoing.largest_packet):
                self._retained.send_again(fitting)
                self._status_at = -math.inf

    def _replace_session(self, end: Parting, now: float) -> None:
        """Close a session that has ended, and prepare the next one by what its end showed."""
        ended = self._session
        ended.close()
        self._health.session_ended(ended, end_is_own=end is _SECOND_LOOK)
        has_lasted = ended.ready_at is not None and now - ended.ready_at > _LONGEST_PAUSE
        if end.reason in ("Retain not supported", "QoS not supported"):
            self._search.try_next(is_guess=False)
        elif ended.was_turned_away and self._settings.protocol != "5":
            self._search.try_next(is_guess=True)
        elif has_lasted or not (ended.ready_at or end.reason):
            # The broker may have been restarted with other settings.
            self._search.start_over()
        self._start_at = now + self._contact.pause(has_lasted)
        try:
            self._open_session()
        except SettingError as error:
            # A certificate or password file may be missing for a moment, as it is renewed.
            end = ended.end = Parting(f"mqtt.{error}")
            ended.ready_at = None
            ended.has_stalled = False
            ended.was_turned_away = False
        if end.sentence != self._trouble:
            self._trouble = end.sentence
            log.warning("%s. Records wait in the database meanwhile", self.describe())

    def _send(self, now: float) -> float:
        """Send in order of urgency while there is room, and return the seconds until more is due."""
        session = self._session
        # The heartbeat leads where it declares a change, such as records that are in memory only.
        if self._status_at == -math.inf:
            self._send_status(now)
        while session.has_room and (retained := self._retained.take()):
            self._publish(*retained, retain=True)
        while session.has_room and self._commands.replies:
            self._publish(topics.replies(self._agent), self._commands.replies.popleft())
        if self._sender.has_news and self._settings.heartbeat <= MINUTE:
            # The heartbeat names the newest record, so that the host can tell if the last batch went missing.
            # One who has asked for few heartbeats would rather wait for that.
            self._sender.has_news = False
            self._status_at = min(self._status_at, now + _NEWS_SECONDS)
        if now >= self._status_at:
            self._send_status(now)
        return min(self._sender.step(), self._status_at - now if session.has_room else math.inf)

    def _publish(self, topic: str, payload: bytes, retain: bool = False, on_ack: OnAck | None = None) -> None:
        if (fitted := self._oversize.fitted(topic, payload, self._session.outgoing)) is not None:
            self._session.publish(topic, fitted, retain, on_ack)

    def _send_status(self, now: float) -> None:
        if self._session.has_room:
            self._status_at = now + self._settings.heartbeat
            self._health.before_heartbeat(self._session)
            self._publish(topics.status(self._agent), encode(self._status()), True, self._health.status_taken)
            self._retained.send_again(self._session.outgoing.denied)

    def _status(self) -> AgentStatus:
        status = self._committer.status()
        status.heartbeat_seconds = float(self._settings.heartbeat)
        return status

    def _hear(self, topic: str, payload: bytes, is_retained: bool) -> None:
        """Take a message from the broker."""
        if topic == topics.commands(self._agent):
            if payload:
                self._commands.receive(payload, self._sender)
        elif topic == topics.status(self._agent):
            self._health.status_heard(self._session, payload, is_retained)
        elif is_retained:
            # An asset's state is replaced by its next one, and must not be emptied meanwhile.
            own_states = [topics.state(self._agent, name) for name in self._committer.rack.assets]
            if topic not in own_states:
                self._retained.clear_if_unknown(topic)
