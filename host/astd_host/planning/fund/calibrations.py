"""Calibration records: entered one at a time or read from a table, and listed."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from astd_common.errors import InputError
from astd_common.tables import Column, Row, TableOptions, UserTable, read_table
from astd_common.wire.messages import MAX_NOTE, to_time
from astd_common.wording import counted
from astd_host.planning.shared.inputs import limited
from astd_host.reports import Cell, Report, Table
from astd_host.store import Calibration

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
_NEEDS_OUTCOME = f"an instrument that is back needs its outcome: {', '.join(OUTCOMES)}"
_ASSET = (
    "asset id",
    "asset no",
    "asset number",
    "equipment",
    "equipment id",
    "instrument id",
    "gage id",
    "tag",
)
_DATE = ("cal date", "calibration date", "date of calibration", "last cal", "last calibrated", "дата")
_COLUMNS = (
    Column("instrument", aliases=("serial", "прилад", "прибор"), required=False),
    Column("asset", aliases=_ASSET, required=False),
    Column("serial_number", aliases=("serial no", "s/n"), required=False),
    Column("sent", "time", ("date sent", "sent date"), required=False),
    Column("returned", "time", ("date returned", "return date"), required=False),
    Column("date", "time", _DATE, required=False),
    Column("result", aliases=("cal result", "pass/fail", "результат"), required=False),
    Column("type", aliases=("model", "тип"), required=False),
    *(Column(name, required=False) for name in ("id", "outcome", "as_found", "note", "agent")),
)
# The words of labs' own lists. A calibration that is failed is a rejection.
_OUTCOME_OF = {outcome: outcome for outcome in OUTCOMES}
_OUTCOME_OF |= dict.fromkeys(("pass", "ok", "in-tolerance", "in-spec", "придатний", "годен"), "passed")
_OUTCOME_OF |= dict.fromkeys(("fail", "failed", "out-of-tolerance", "out-of-spec", "oot", "брак"), "rejected")


def split_name(name: str) -> tuple[str, str]:
    """Return the agent and the instrument of a name. One that belongs to no rack has no agent."""
    agent, _, instrument = name.strip().rpartition("/")
    if not instrument:
        raise InputError(f"{name!r} names no instrument; write AGENT/INSTRUMENT, such as rack-07/dmm")
    return agent, instrument


def name_of(record: Calibration) -> str:
    return f"{record.agent}/{record.instrument}".lstrip("/")


def still_away(records: Sequence[Calibration]) -> list[Calibration]:
    """Return those of `records`, oldest first, that have neither an outcome nor a later record."""
    latest = {name_of(record): record for record in records}
    return [record for record in latest.values() if record.returned is None and record.outcome is None]


def entered(name: str, earlier: Sequence[Calibration], now: datetime, **given: Any) -> Calibration:
    """Return the record that `given` begins or completes. `earlier` are this instrument's, oldest first."""
    agent, instrument = split_name(name)
    given = {key: value for key, value in given.items() if value is not None}
    if "outcome" in given:
        given.setdefault("returned", now)
    if "sent" in given:
        begun = [record for record in earlier if record.sent == given["sent"]]
        # Correcting only the outcome leaves the date of the return as it was.
        if begun and begun[0].returned and given.get("returned") is now:
            del given["returned"]
    elif "returned" in given:
        begun = still_away(earlier)
    else:
        raise InputError("give --sent when the instrument leaves, and --outcome when it is back")
    away = still_away(earlier)
    if away and not begun and "returned" not in given:
        raise InputError(
            f"{name} has been away since {away[-1].sent:%Y-%m-%d}; record its return first, with --outcome"
        )
    known_type = earlier[-1].type if earlier else ""
    # With no record of its leaving, the visit counts, and its length stays unknown.
    fresh = Calibration(agent=agent, instrument=instrument, type=known_type, sent=given.get("returned", now))
    record = replace(begun[-1] if begun else fresh, **given)
    if "returned" in given and not record.outcome:
        raise InputError(_NEEDS_OUTCOME)
    return checked(record, now)


def sent_on(name: str, records: Sequence[Calibration], sent: datetime) -> Calibration:
    """Return the one of an instrument's records that was sent at this moment, or else last on this day."""
    that_day = [record for record in records if record.sent.date() == sent.date()]
    if not that_day:
        raise InputError(f"{name} has no record sent on {sent:%Y-%m-%d}; `astd calibrated` lists the records")
    return next((record for record in that_day if record.sent == sent), that_day[-1])


def checked(record: Calibration, now: datetime) -> Calibration:
    """Return `record`, or refuse it if its dates cannot be right or its texts are too long."""
    if record.returned and record.returned < record.sent:
        raise InputError(f"it cannot be back before it was sent, on {record.sent:%Y-%m-%d}; check the dates")
    # A date is taken as UTC, and the user's own may be a day ahead.
    if (record.returned or record.sent) > now + timedelta(days=1) or record.sent.year < 1971:
        raise InputError("a date lies in the future, or before 1971; record what has happened")
    longest_name = max(len(record.agent), len(record.instrument), len(record.type))
    if longest_name > _LONGEST_NAME or len(record.note) > MAX_NOTE:
        raise InputError(f"a name may have {_LONGEST_NAME} characters and a note {MAX_NOTE}; shorten it")
    return record


@dataclass(frozen=True)
class _Layout:
    """The columns of one table that give the instrument, its two dates and its outcome."""

    name: str
    start: str
    end: str
    outcome: str


def read_calibrations(
    path: Path, options: TableOptions, now: datetime
) -> tuple[list[Calibration], list[str]]:
    """Return a table's records, all checked, and the reader's notes."""
    table = limited(read_table(path, _COLUMNS, options), MAX_RECORDS)
    layout = _layout_of(table, path)
    records: dict[tuple[str, datetime], Calibration] = {}
    for row in table.rows():
        _check_cells(row, layout)
        outcome = _outcome_of(row, layout)
        try:
            record = checked(_record_of(row, layout, outcome), now)
            if (name_of(record), record.sent) in records:
                raise InputError("an earlier row has the same instrument and date; keep one")
        except InputError as error:
            raise InputError(f"{path}: row {table.row_numbers[row.index]}: {error}") from None
        records[name_of(record), record.sent] = record
    notes = list(table.notes)
    if layout.start == layout.end:
        notes.append(
            "The list has one date for each calibration, so `astd fund` will ask how long one takes."
        )
    return list(records.values()), notes


def _layout_of(table: UserTable, path: Path) -> _Layout:
    name = _first_of(table, "instrument", "asset", "serial_number", "id")
    start = _first_of(table, "sent", "date")
    # An instrument that was adjusted passes in the end, so how it was found says more than the result.
    outcome = _first_of(table, "outcome", "as_found", "result")
    for column in (name, start):
        if column not in table:
            raise InputError(f"{path}: has no column {column}; name it with --column {column}=HEADER")
    # A lab's list has one date for a calibration that is over. Its length stays unknown.
    end = "date" if start == "date" and "returned" not in table else "returned"
    return _Layout(name, start, end, outcome)


def _first_of(table: UserTable, *names: str) -> str:
    """Return the first of these equivalent columns that the table has, and leave the others unused."""
    present = [name for name in names if name in table] or [names[0]]
    for name in present[1:]:
        table.leave_unused(name)
    return present[0]


def _check_cells(row: Row, layout: _Layout) -> None:
    for column in (layout.name, layout.start):
        if row[column] is None:
            raise row.error(column, "is empty; fill it in, or remove the row")
    for column in (layout.start, layout.end):
        if row[column] is not None and not row.table.has_dates(column):
            raise row.error(column, "is not a date; write it like 2026-03-01")


def _outcome_of(row: Row, layout: _Layout) -> str | None:
    """Return the one of OUTCOMES that the row's own word stands for, if it has one."""
    text = row[layout.outcome]
    if not text:
        if layout.start != layout.end and row[layout.end] is not None:
            raise row.error(layout.outcome, _NEEDS_OUTCOME)
        return None
    word = "-".join(text.lower().split())
    if word not in _OUTCOME_OF:
        raise row.error(layout.outcome, f"{text!r:.40} is not known; write Pass, Fail or failed-in-service")
    return _OUTCOME_OF[word]


def _record_of(row: Row, layout: _Layout, outcome: Any) -> Calibration:
    agent, instrument = split_name(row[layout.name])
    return Calibration(
        agent=row["agent"] or agent,
        instrument=instrument,
        type=row["type"] or "",
        sent=to_time(row[layout.start]),
        returned=None if row[layout.end] is None else to_time(row[layout.end]),
        outcome=outcome,
        note=row["note"] or "",
    )


def calibration_report(answer: str, records: Sequence[Calibration], notes: Sequence[str] = ()) -> Report:
    oldest_first = sorted(records, key=lambda record: record.sent)
    away = {(name_of(record), record.sent) for record in still_away(oldest_first)}

    def back(record: Calibration) -> Cell:
        if record.returned:
            return f"{record.returned:%Y-%m-%d}"
        return "away" if (name_of(record), record.sent) in away else None

    rows = [
        [
            name_of(record),
            record.type,
            f"{record.sent:%Y-%m-%d}",
            back(record),
            record.outcome or "",
            record.note,
        ]
        for record in records
    ]
    columns = ["Instrument", "Type", "Sent", "Back", "Outcome", "Note"]
    table = Table(counted(len(rows), "calibration"), columns, rows)
    return Report("Calibrations", answer, [table] if rows else [], notes)
