"""Turns what the broker delivers into messages that are safe to store. Identity comes from the topic."""

import re
from datetime import UTC, datetime, timedelta
from typing import Literal, NamedTuple

from astd_common.durations import DAY, LONGEST
from astd_common.textsafe import printable
from astd_common.wire import messages, topics
from astd_common.wire.messages import (
    AgentStatus,
    Alert,
    AssetState,
    BadMessageError,
    Head,
    LogBatch,
    LoggedReading,
    ParameterState,
    Reply,
    SignalState,
)
from astd_host.store.database import storable
from astd_host.store.schema.times import EARLIEST, LATEST

Message = AgentStatus | AssetState | LogBatch | Reply
Source = Literal["live", "retained", "backup"]

MAX_HEADS = 100
MAX_NAME = 64
MAX_TYPE = 200

_TOPIC = re.compile(rf"{topics.ROOT}/([^/]*)/(?:(status|log|replies)|assets/([^/]*)/state)")
_KINDS: dict[str | None, type[Message]] = {
    "status": AgentStatus,
    "log": LogBatch,
    "replies": Reply,
    None: AssetState,
}


class Delivery(NamedTuple):
    """One MQTT message, and the host's time when it came."""

    topic: str
    payload: bytes
    time: float
    retained: bool = False
    broker: str | None = None


class Arrival(NamedTuple):
    """A checked message. `faults` gathers what had to be left out of it."""

    message: Message
    time: float
    source: Source
    faults: list[str]
    broker: str | None = None


def topic_of(message: Message) -> str:
    if isinstance(message, AssetState):
        return topics.state(message.agent, message.asset)
    topic = {AgentStatus: topics.status, LogBatch: topics.log, Reply: topics.replies}[type(message)]
    return topic(message.agent)


def validate(delivery: Delivery, from_backup: bool = False) -> Arrival:
    """Raises BadMessageError for a message of which nothing can be taken."""
    match = _TOPIC.fullmatch(delivery.topic)
    if not match or not all(topics.is_name(name) for name in match.group(1, 3) if name is not None):
        raise BadMessageError("bad-topic", f"in an agent's or asset's name, {topics.NAME_RULE}")
    message: Message = messages.decode(delivery.payload, _KINDS[match[2]])  # type: ignore[type-var]
    message.agent = match[1]
    faults: list[str] = []
    if isinstance(message, AssetState):
        message.asset = match[3]
        _check_state(message)
    elif isinstance(message, AgentStatus):
        _check_status(message)
    elif isinstance(message, LogBatch):
        _check_batch(message, faults)
    source: Source = "backup" if from_backup else "retained" if delivery.retained else "live"
    return Arrival(message, delivery.time, source, faults, delivery.broker)


def _past(time: datetime) -> datetime:
    if not EARLIEST <= time <= LATEST:
        raise BadMessageError("malformed", f"the time {time.isoformat()} is out of range")
    return time if time.tzinfo is UTC else time.astimezone(UTC)


def _forecast(time: datetime) -> datetime:
    """A date too far ahead means "never", and must not cost the warning that comes with it."""
    return _past(time) if time < LATEST else LATEST


def _check_name(name: str | None) -> None:
    if name and not topics.is_name(name):
        raise BadMessageError("malformed", f"{name!r} is not a name; {topics.NAME_RULE}")


def _check_alerts(alerts: list[Alert]) -> None:
    for alert in alerts:
        alert.since = _past(alert.since)
        alert.acknowledged = alert.acknowledged and _past(alert.acknowledged)


def _check_signals(signals: dict[str, SignalState]) -> None:
    for signal in signals.values():
        signal.time = signal.time and _past(signal.time)


def _heads(heads: list[Head]) -> list[Head]:
    return [Head(_epoch(head.epoch), head.last) for head in heads[:MAX_HEADS]]


def _check_state(state: AssetState) -> None:
    _check_name(state.asset)
    # Here a parameter's name is only shown, so an odd one must not cost the state's warning.
    state.parameters = {printable(name)[:MAX_NAME]: each for name, each in state.parameters.items()}
    _check_alerts(state.alerts)
    state.type = storable(state.type)[:MAX_TYPE]
    state.epoch = state.epoch and _epoch(state.epoch)
    state.time, state.next_check = _past(state.time), _forecast(state.next_check)
    state.last_check = state.last_check and _past(state.last_check)
    state.last_maintenance = state.last_maintenance and _past(state.last_maintenance)
    state.next_overhaul = state.next_overhaul and _forecast(state.next_overhaul)
    state.idle_since = state.idle_since and _past(state.idle_since)
    _check_signals(state.signals)
    fill_in_failed(state)
    for parameter in state.parameters.values():
        parameter.time = parameter.time and _past(parameter.time)
        parameter.cycle_start = parameter.cycle_start and _past(parameter.cycle_start)
        due_at = parameter.due_at or _implied_due(parameter, state.last_check or state.time)
        parameter.due_at = due_at and _forecast(due_at)


def fill_in_failed(state: AssetState) -> None:
    """Set each parameter's `failed` where the rack is too old to send it, from the open `limit-reached`."""
    failures = [alert for alert in state.alerts if alert.kind == "limit-reached"]
    for name, parameter in state.parameters.items():
        if parameter.failed is None:
            parameter.failed = any(name in alert.parameters for alert in failures)


def _implied_due(parameter: ParameterState, checked: datetime) -> datetime | None:
    """For a state that gives a life and no date: wear is taken as even from here to the limit."""
    u, life = parameter.u, parameter.life_days
    if u is None or life is None:
        return None
    share = min(max((parameter.maintain_at - u) / (1 - u), 0.0), 1.0) if u < 1 else 0.0
    return checked + timedelta(seconds=min(max(share * life.p50 * DAY, 0.0), LONGEST))


def _epoch(name: str) -> str:
    if "\0" in name:
        raise BadMessageError("malformed", f"{name!r} is not an epoch's name")
    return name


def _check_status(status: AgentStatus) -> None:
    _check_alerts(status.alerts)
    _check_signals(status.signals)
    status.epoch = status.epoch and _epoch(status.epoch)
    status.log = _heads(status.log)
    status.time = status.time and _past(status.time)
    for health in status.instruments.values():
        health.calibration_due = health.calibration_due and _forecast(health.calibration_due)


def _check_batch(batch: LogBatch, faults: list[str]) -> None:
    """A bad record is left out alone: refusing its batch would lose the good ones with it, for ever."""
    if not 1 <= batch.first <= batch.last:
        raise BadMessageError("malformed", f"records {batch.first} to {batch.last} are not a range")
    batch.epoch, batch.earlier = _epoch(batch.epoch), _heads(batch.earlier)
    # From here on a signal's reading is one of the readings.
    batch.readings += [
        LoggedReading(
            s.seq, s.asset or "", s.signal, s.time, s.value, s.quality, "signal", raw=s.raw, summary=s.summary
        )
        for s in batch.signals
    ]
    checks, batch.checks = batch.checks, []
    for check in checks:
        try:
            check.state.agent = batch.agent
            _check_state(check.state)
            batch.checks.append(check)
        except BadMessageError as error:
            faults.append(f"record {check.seq}: {error}")
    events, batch.events = batch.events, []
    for event in events:
        try:
            _check_name(event.asset)
            _check_name(event.was)
            event.time = _past(event.time)
            for span in event.dismissed:
                span.since, span.until = _past(span.since), _past(span.until)
            batch.events.append(event)
        except BadMessageError as error:
            faults.append(f"record {event.seq}: {error}")
