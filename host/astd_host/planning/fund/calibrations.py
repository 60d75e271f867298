"""Calibration records: entered one at a time or read from a table, and listed."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from astd_common.errors import InputError
from astd_common.tomlfile import suggest
from astd_common.wire.messages import MAX_NOTE, to_time
from astd_common.wording import counted
from astd_host.planning.shared.planner import limited
from astd_host.reports import Cell, Report, Table
from astd_host.store import Calibration
from astd_host.tables import Column, TableOptions, read_table

OUTCOMES = ("passed", "rejected", "failed-in-service")
MAX_RECORDS = 100_000
SAMPLE = """\
instrument,type,sent,returned,outcome,note
rack-07/dmm,bench meter,2024-02-05,2024-02-14,passed,
rack-08/dmm,bench meter,2024-05-13,2024-06-21,rejected,10 V range out of tolerance
rack-09/dmm,bench meter,2024-09-02,2024-09-13,passed,
rack-09/dmm,bench meter,2024-11-18,2024-12-19,failed-in-service,no display
rack-07/dmm,bench meter,2025-02-10,2025-02-20,passed,
"""

_LONGEST_NAME = 200
_COLUMNS = (
    Column("instrument", aliases=("serial", "прилад", "прибор")),
    Column("sent", "time"),
    Column("returned", "time", required=False),
    *(Column(name, required=False) for name in ("outcome", "type", "note", "agent")),
)


def split_name(name: str) -> tuple[str, str]:
    """The agent and the instrument. One that belongs to no rack has no agent."""
    agent, _, instrument = name.strip().rpartition("/")
    if not instrument:
        raise InputError(f"{name!r} names no instrument; write AGENT/INSTRUMENT, such as rack-07/dmm")
    return agent, instrument


def name_of(record: Calibration) -> str:
    return f"{record.agent}/{record.instrument}".lstrip("/")


def entered(name: str, earlier: Sequence[Calibration], now: datetime, **given: Any) -> Calibration:
    """The record that `given` begins or completes. `earlier` are this instrument's, oldest first."""
    agent, instrument = split_name(name)
    given = {key: value for key, value in given.items() if value is not None}
    if "outcome" in given:
        given.setdefault("returned", now)
    if "sent" in given:
        begun = [record for record in earlier if record.sent == given["sent"]]
        if begun and begun[0].returned and given.get("returned") is now:
            del given["returned"]
    elif "returned" in given:
        begun = [record for record in earlier if record.returned is None]
    else:
        raise InputError("give --sent when the instrument leaves, and --outcome when it is back")
    away = [record for record in earlier if record.returned is None]
    if away and not begun and "returned" not in given:
        raise InputError(
            f"{name} has been away since {away[-1].sent:%Y-%m-%d}; record its return first, with --outcome"
        )
    known_type = earlier[-1].type if earlier else ""
    # With no record of its leaving, the visit counts, and its length stays unknown.
    fresh = Calibration(agent=agent, instrument=instrument, type=known_type, sent=given.get("returned", now))
    return checked(replace(begun[-1] if begun else fresh, **given), now)


def sent_on(name: str, records: Sequence[Calibration], sent: datetime) -> Calibration:
    """Of one instrument's records, that of this moment, or else the last of this day."""
    that_day = [record for record in records if record.sent.date() == sent.date()]
    if not that_day:
        raise InputError(f"{name} has no record sent on {sent:%Y-%m-%d}; `astd calibrated` lists the records")
    return next((record for record in that_day if record.sent == sent), that_day[-1])


def checked(record: Calibration, now: datetime) -> Calibration:
    if record.returned and not record.outcome:
        raise InputError(f"an instrument that is back needs its outcome: {', '.join(OUTCOMES)}")
    if record.returned and record.returned < record.sent:
        raise InputError(f"it cannot be back before it was sent, on {record.sent:%Y-%m-%d}; check the dates")
    # A date is taken as UTC, and the user's own may be a day ahead.
    if (record.returned or record.sent) > now + timedelta(days=1) or record.sent.year < 1971:
        raise InputError("a date lies in the future, or before 1971; record what has happened")
    if (
        max(map(len, (record.agent, record.instrument, record.type))) > _LONGEST_NAME
        or len(record.note) > MAX_NOTE
    ):
        raise InputError(f"a name may have {_LONGEST_NAME} characters and a note {MAX_NOTE}; shorten it")
    return record


def read_calibrations(
    path: Path, options: TableOptions, now: datetime
) -> tuple[list[Calibration], list[str]]:
    """Every row, checked before any is stored; and the reader's notes."""
    table = limited(read_table(path, _COLUMNS, options), MAX_RECORDS)
    records: dict[tuple[str, datetime], Calibration] = {}
    for row in table.rows():
        for key in ("sent", "returned"):
            if row[key] is not None and not table.has_dates(key):
                raise row.error(key, "is not a date; write it like 2026-03-01")
        outcome: Any = row["outcome"] and "-".join(row["outcome"].lower().split())
        if outcome not in (None, *OUTCOMES):
            raise row.error("outcome", f"is not known; {suggest(outcome, OUTCOMES)}")
        try:
            agent, instrument = split_name(row["instrument"])
            record = Calibration(
                agent=row["agent"] or agent,
                instrument=instrument,
                type=row["type"] or "",
                sent=to_time(row["sent"]),
                returned=None if row["returned"] is None else to_time(row["returned"]),
                outcome=outcome,
                note=row["note"] or "",
            )
            if records.setdefault((name_of(record), record.sent), checked(record, now)) is not record:
                raise InputError("an earlier row has the same instrument and date of sending; keep one")
        except InputError as error:
            raise InputError(f"{path}: row {table.row_numbers[row.index]}: {error}") from None
    return list(records.values()), table.notes


def calibration_report(answer: str, records: Sequence[Calibration], notes: Sequence[str] = ()) -> Report:
    rows: list[list[Cell]] = [
        [
            name_of(one),
            one.type,
            f"{one.sent:%Y-%m-%d}",
            f"{one.returned:%Y-%m-%d}" if one.returned else "away",
            one.outcome or "",
            one.note,
        ]
        for one in records
    ]
    table = Table(
        counted(len(rows), "calibration"), ["Instrument", "Type", "Sent", "Back", "Outcome", "Note"], rows
    )
    return Report("Calibrations", answer, [table] if rows else [], assumptions=notes)
