"""Turns what the broker delivers into messages that are safe to store. Identity comes from the topic."""

import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import Literal, NamedTuple, TypeVar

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
    LoggedCheck,
    LoggedEvent,
    LoggedReading,
    LoggedSignal,
    ParameterState,
    Reply,
    SignalState,
)
from astd_host.store.database import storable
from astd_host.store.figures import fill_in_failed
from astd_host.store.schema.times import EARLIEST, LATEST

Message = AgentStatus | AssetState | LogBatch | Reply
Source = Literal["live", "retained", "backup"]
_Record = TypeVar("_Record", LoggedCheck, LoggedEvent)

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
    """Return the topic on which an agent publishes this message."""
    if isinstance(message, AssetState):
        return topics.state(message.agent, message.asset)
    topic = {AgentStatus: topics.status, LogBatch: topics.log, Reply: topics.replies}[type(message)]
    return topic(message.agent)


def validate(delivery: Delivery, from_backup: bool = False) -> Arrival:
    """Return the checked message. Raises BadMessageError if nothing of it can be taken."""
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
    source: Source = "retained" if delivery.retained else "live"
    if from_backup:
        source = "backup"
    return Arrival(message, delivery.time, source, faults, delivery.broker)


def _past(time: datetime) -> datetime:
    """Return a time in UTC. Raises BadMessageError if the store cannot hold it."""
    if not EARLIEST <= time <= LATEST:
        raise BadMessageError("malformed", f"the time {time.isoformat()} is out of range")
    return time if time.tzinfo is UTC else time.astimezone(UTC)


def _forecast(time: datetime) -> datetime:
    """Return a forecast time in UTC. One too far ahead means "never", and does not spoil its message."""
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
    state.time = _past(state.time)
    state.next_check = _forecast(state.next_check)
    state.last_check = state.last_check and _past(state.last_check)
    state.last_maintenance = state.last_maintenance and _past(state.last_maintenance)
    state.next_overhaul = state.next_overhaul and _forecast(state.next_overhaul)
    state.idle_since = state.idle_since and _past(state.idle_since)
    _check_signals(state.signals)
    state.serial = state.serial and _serial(state.serial)
    state.paused_since = state.paused_since and _past(state.paused_since)
    state.paused_until = state.paused_until and _forecast(state.paused_until)
    fill_in_failed(state)
    for parameter in state.parameters.values():
        parameter.time = parameter.time and _past(parameter.time)
        parameter.cycle_start = parameter.cycle_start and _past(parameter.cycle_start)
        due_at = parameter.due_at or _implied_due(parameter, state.last_check or state.time)
        parameter.due_at = due_at and _forecast(due_at)


def _implied_due(parameter: ParameterState, checked: datetime) -> datetime | None:
    """Return the due date for a state that gives only a life, with even wear from here to the limit."""
    wear = parameter.u
    life = parameter.life_days
    if wear is None or life is None:
        return None
    share = min(max((parameter.maintain_at - wear) / (1 - wear), 0.0), 1.0) if wear < 1 else 0.0
    return checked + timedelta(seconds=min(max(share * life.p50 * DAY, 0.0), LONGEST))


def _serial(serial: str) -> str:
    return storable(serial)[:MAX_NAME]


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
    """Check a batch, and leave out its bad records. Refusing it whole would lose the good ones for ever."""
    if not 1 <= batch.first <= batch.last:
        raise BadMessageError("malformed", f"records {batch.first} to {batch.last} are not a range")
    batch.epoch = _epoch(batch.epoch)
    batch.earlier = _heads(batch.earlier)
    # From here on a signal's reading is one of the readings.
    batch.readings += map(_as_reading, batch.signals)
    for check in batch.checks:
        check.state.agent = batch.agent
    batch.checks = _sound_records(batch.checks, lambda check: _check_state(check.state), faults)
    batch.events = _sound_records(batch.events, _check_event, faults)


def _as_reading(signal: LoggedSignal) -> LoggedReading:
    return LoggedReading(
        seq=signal.seq,
        asset=signal.asset or "",
        parameter=signal.signal,
        time=signal.time,
        value=signal.value,
        quality=signal.quality,
        kind="signal",
        raw=signal.raw,
        summary=signal.summary,
    )


def _sound_records(
    records: list[_Record], check: Callable[[_Record], None], faults: list[str]
) -> list[_Record]:
    """Return the records that pass `check`, and add a line to `faults` for each of the others."""
    sound = []
    for record in records:
        try:
            check(record)
            sound.append(record)
        except BadMessageError as error:
            faults.append(f"record {record.seq}: {error}")
    return sound


def _check_event(event: LoggedEvent) -> None:
    _check_name(event.asset)
    _check_name(event.was)
    event.time = _past(event.time)
    for span in event.dismissed:
        span.since = _past(span.since)
        span.until = _past(span.until)
    for numbers in event.undone_readings:
        numbers.epoch = _epoch(numbers.epoch)
        numbers.since = _past(numbers.since)
        numbers.until = _past(numbers.until)
    event.serial = event.serial and _serial(event.serial)
