"""Encodes and decodes the MQTT messages, and gathers their definitions for both ends to import.

docs/mqtt.md is the written form. Within one schema number fields are only added, each with a default, and
readers skip unknown fields. A reader refuses a whole message for an unknown word in a `Literal`, so those
never gain one.
"""

from typing import TypeVar

import msgspec
from msgspec import Struct

from astd_common.wire.commands import (
    Acknowledge,
    AcknowledgeSeen,
    BaseCommand,
    CheckNow,
    Command,
    Dismiss,
    DismissSeen,
    Instruction,
    Learn,
    Maintained,
    NameUnit,
    NoteWork,
    Pause,
    PeerHistory,
    Peers,
    RecogniseUnit,
    RecordReading,
    ReplaceUnit,
    Replay,
    Reply,
    Resume,
    Undo,
)
from astd_common.wire.fields import (
    MAX_LABELS,
    MAX_LEARNT_READINGS,
    MAX_MESSAGE_BYTES,
    MAX_NOTE,
    MAX_PAUSE_SECONDS,
    MAX_PEER_POINTS,
    MAX_PEERS,
    SCHEMA,
    Action,
    AssetStatus,
    Finding,
    Labels,
    Name,
    Note,
    Number,
    Outcome,
    Serial,
    Time,
    to_time,
)
from astd_common.wire.records import (
    DismissedSpan,
    LimitChange,
    LogBatch,
    LoggedCheck,
    LoggedEvent,
    LoggedReading,
    LoggedSignal,
    Maintenance,
    Record,
    RecordRange,
    Summary,
)
from astd_common.wire.states import (
    ALERT_KINDS,
    FEATURES,
    AgentStatus,
    Alert,
    AlertMessage,
    AssetState,
    ConditionEffect,
    Head,
    InstrumentHealth,
    LastEntry,
    Life,
    ParameterState,
    SeenAlert,
    SignalState,
    distinct_alerts,
)
from astd_common.wire.unitwear import ParameterWear, UnitWear

__all__ = [
    "ALERT_KINDS",
    "FEATURES",
    "MAX_LABELS",
    "MAX_LEARNT_READINGS",
    "MAX_MESSAGE_BYTES",
    "MAX_NOTE",
    "MAX_PAUSE_SECONDS",
    "MAX_PEERS",
    "MAX_PEER_POINTS",
    "SCHEMA",
    "Acknowledge",
    "AcknowledgeSeen",
    "Action",
    "AgentStatus",
    "Alert",
    "AlertMessage",
    "AssetState",
    "AssetStatus",
    "BadMessageError",
    "BaseCommand",
    "CheckNow",
    "Command",
    "ConditionEffect",
    "Dismiss",
    "DismissSeen",
    "DismissedSpan",
    "Finding",
    "Head",
    "Instruction",
    "InstrumentHealth",
    "Labels",
    "LastEntry",
    "Learn",
    "Life",
    "LimitChange",
    "LogBatch",
    "LoggedCheck",
    "LoggedEvent",
    "LoggedReading",
    "LoggedSignal",
    "Maintained",
    "Maintenance",
    "Message",
    "Name",
    "NameUnit",
    "Note",
    "NoteWork",
    "Number",
    "Outcome",
    "ParameterState",
    "ParameterWear",
    "Pause",
    "PeerHistory",
    "Peers",
    "RecogniseUnit",
    "Record",
    "RecordRange",
    "RecordReading",
    "ReplaceUnit",
    "Replay",
    "Reply",
    "Resume",
    "SeenAlert",
    "Serial",
    "SignalState",
    "Summary",
    "Time",
    "Undo",
    "UnitWear",
    "decode",
    "decode_command",
    "distinct_alerts",
    "encode",
    "to_time",
]  # fmt: skip


class BadMessageError(ValueError):
    """`reason` is "oversized", "malformed" or "newer-version"."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(f"{reason}: {detail}")
        self.reason = reason


class _SchemaNumber(Struct):
    schema: int = SCHEMA


Message = TypeVar("Message", AgentStatus, AssetState, AlertMessage, LogBatch, Reply)

encode = msgspec.json.Encoder().encode


def decode(payload: bytes, kind: type[Message]) -> Message:
    """Return the message in `payload`. Raises BadMessageError, and nothing else, whatever the bytes."""
    message: Message = _decode(payload, kind)  # type: ignore[assignment]
    return message


def decode_command(payload: bytes) -> Command:
    """Return the command in `payload`. Raises BadMessageError, and nothing else, whatever the bytes."""
    command: Command = _decode(payload, Command)  # type: ignore[assignment]
    return command


def _decode(payload: bytes, kind: object) -> object:
    if len(payload) > MAX_MESSAGE_BYTES:
        raise BadMessageError("oversized", f"{len(payload)} bytes, and the limit is {MAX_MESSAGE_BYTES}")
    try:
        schema = msgspec.json.decode(payload, type=_SchemaNumber).schema
        if schema <= SCHEMA:
            return msgspec.json.decode(payload, type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise BadMessageError("malformed", str(error)[:300]) from None
    raise BadMessageError("newer-version", f"schema {schema}, and this release reads {SCHEMA}; upgrade it")
