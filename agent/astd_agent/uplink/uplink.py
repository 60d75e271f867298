"""Keeps a session with the broker, and sends alerts, states, replies and records, in that order."""

import logging
import math
import queue
import random
import time

from astd_agent.clock import Inbox
from astd_agent.config.model import Config
from astd_agent.store.committer import Committer
from astd_agent.uplink.commands import CarryOut, Commands
from astd_agent.uplink.health import LinkHealth
from astd_agent.uplink.homeassistant import discovery_messages
from astd_agent.uplink.retained import Retained
from astd_agent.uplink.sender import Sender
from astd_agent.uplink.session import Session
from astd_common.errors import InputError, SettingError
from astd_common.version import __version__
from astd_common.wire import topics
from astd_common.wire.messages import AgentStatus, AssetState, encode

log = logging.getLogger(__name__)

# Short, so that a gap is repaired within seconds of the broker's return.
_LONGEST_PAUSE = 4.0
_NEWS_SECONDS = 1.0
_LAST_WORDS_SECONDS = 2.0


class Uplink:
    def __init__(self, config: Config, committer: Committer, inbox: Inbox, carry_out: CarryOut) -> None:
        assert config.mqtt
        self._settings, self._agent, self._committer, self._inbox = config.mqtt, config.id, committer, inbox
        self._retained = Retained(config.id)
        self._commands = Commands(committer, carry_out)
        self._health = LinkHealth(committer)
        self._discovered: tuple[Config | None, set[str]] = (None, set())
        self._trouble: str | None = "connecting"
        self._declared = b""
        self._failures = 0
        self._start_at, self._status_at, self._review_at = -math.inf, -math.inf, -math.inf
        try:
            self._open_session()
        except SettingError as error:
            raise InputError(f"{config.path}: mqtt.{error}") from None

    def describe(self) -> str:
        return f"{self._settings.url}: {self._trouble or 'connected'}"

    def release(self, states: list[AssetState]) -> None:
        """Takes what a commit has made durable."""
        rack = self._committer.rack
        for state in states:
            self._retained.set_state(state)
        self._retained.set_alerts(None, rack.alerts.open)
        if (declared := encode((rack.alerts.open, list(rack.assets)))) != self._declared:
            self._declared, self._status_at = declared, -math.inf
        if self._discovered[0] is not rack.config:
            self._retained.retire_all_but(rack.assets)
            messages = discovery_messages(rack.config) if self._settings.home_assistant else {}
            for topic in self._discovered[1] | messages.keys():
                self._retained.set(topic, messages.get(topic, b""))
            self._discovered = (rack.config, set(messages))

    def step(self) -> float:
        """Returns the seconds until it has more to do, short of what the inbox brings."""
        now = time.monotonic()
        if now >= self._start_at:
            self._start_at = math.inf
            self._session.start()
        if self._start_at < math.inf:
            return self._start_at - now
        if now >= self._review_at:
            self._review_at = now + 1
            self._session.look_for_stall()
            self._health.review(self._session, self._settings.protocol)
        if self._session.end:
            self._replace_session(now)
            return self._start_at - now
        if self._session.ready_at is None:
            return math.inf
        if self._trouble:
            log.info("connected to %s", self._settings.url)
            self._trouble, self._status_at = None, -math.inf
            self._retained.send_again()
        return self._send(now)

    def close(self) -> None:
        """Sends what it can in a moment, then says that the agent is offline."""
        deadline = time.monotonic() + _LAST_WORDS_SECONDS
        while self._session.ready_at and not self._session.end and (left := deadline - time.monotonic()) > 0:
            wait = self._send(time.monotonic())
            if self._session.is_idle and (not self._committer.log.unsent() or wait > left):
                break
            try:
                self._inbox.get(timeout=min(wait, left, 0.1))()
            except queue.Empty:
                continue
        farewell = self._status()
        farewell.status = "offline"
        self._session.close(encode(farewell))

    def _open_session(self) -> None:
        epoch = self._committer.log.epoch
        will = encode(AgentStatus(agent=self._agent, status="offline", version=__version__, epoch=epoch))
        self._session = Session(self._settings, self._agent, will, self._inbox, self._hear)
        self._sender = Sender(self._committer.log, self._session)

    def _replace_session(self, now: float) -> None:
        ended = self._session
        ended.close()
        self._health.session_ended(ended)
        has_lasted = ended.ready_at is not None and now - ended.ready_at > _LONGEST_PAUSE
        self._failures = 0 if has_lasted else min(self._failures + 1, 10)
        # At random, so that a fleet does not return to a restarted broker all at once.
        self._start_at = now + min(0.2 * 2**self._failures, _LONGEST_PAUSE) * random.uniform(0.5, 1)
        trouble = ended.end
        try:
            self._open_session()
        except SettingError as error:
            # A certificate or password file may be missing for a moment, as it is renewed.
            trouble = ended.end = f"mqtt.{error}"
            ended.ready_at, ended.has_stalled = None, False
        if trouble != self._trouble:
            self._trouble = trouble
            log.warning("%s. Records wait in the database meanwhile", self.describe())

    def _send(self, now: float) -> float:
        session = self._session
        # The heartbeat leads where it declares a change, such as records that are in memory only.
        if self._status_at == -math.inf:
            self._send_status(now)
        while session.has_room and (retained := self._retained.take()):
            session.publish(*retained, retain=True)
        while session.has_room and self._commands.replies:
            session.publish(topics.replies(self._agent), self._commands.replies.popleft())
        if self._sender.has_news:
            # The heartbeat names the newest record, so that the host can tell if the last batch went missing.
            self._sender.has_news, self._status_at = False, min(self._status_at, now + _NEWS_SECONDS)
        if now >= self._status_at:
            self._send_status(now)
        return min(self._sender.step(), self._status_at - now if session.has_room else math.inf)

    def _send_status(self, now: float) -> None:
        if self._session.has_room:
            self._status_at = now + self._settings.heartbeat
            payload = encode(self._status())
            self._session.publish(topics.status(self._agent), payload, True, self._health.status_taken)
            self._retained.send_again(self._session.denied)

    def _status(self) -> AgentStatus:
        status = self._committer.status()
        status.heartbeat_seconds = float(self._settings.heartbeat)
        return status

    def _hear(self, topic: str, payload: bytes, is_retained: bool) -> None:
        if topic == topics.commands(self._agent):
            if payload:
                self._commands.receive(payload, self._sender)
        elif topic == topics.status(self._agent):
            self._health.status_heard(payload, is_retained)
        elif is_retained and topic not in (
            topics.state(self._agent, name) for name in self._committer.rack.assets
        ):
            self._retained.clear_if_unknown(topic)
