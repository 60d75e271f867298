"""Calibration records: entered one at a time or read from a table, and listed."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from astd_common.errors import InputError
from astd_common.tables import Column, TableOptions, UserTable, read_table
from astd_common.wire.messages import MAX_NOTE, to_time
from astd_common.wording import counted
from astd_host.planning.shared.planner import limited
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
    """The agent and the instrument. One that belongs to no rack has no agent."""
    agent, _, instrument = name.strip().rpartition("/")
    if not instrument:
        raise InputError(f"{name!r} names no instrument; write AGENT/INSTRUMENT, such as rack-07/dmm")
    return agent, instrument


def name_of(record: Calibration) -> str:
    return f"{record.agent}/{record.instrument}".lstrip("/")


def still_away(records: Sequence[Calibration]) -> list[Calibration]:
    """`records` come oldest first. An outcome or a later record shows that an instrument came back."""
    latest = {name_of(one): one for one in records}
    return [one for one in latest.values() if one.returned is None and one.outcome is None]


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
    """Of one instrument's records, that of this moment, or else the last of this day."""
    that_day = [record for record in records if record.sent.date() == sent.date()]
    if not that_day:
        raise InputError(f"{name} has no record sent on {sent:%Y-%m-%d}; `astd calibrated` lists the records")
    return next((record for record in that_day if record.sent == sent), that_day[-1])


def checked(record: Calibration, now: datetime) -> Calibration:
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
    named = _first_of(table, "instrument", "asset", "serial_number", "id")
    start = _first_of(table, "sent", "date")
    # An instrument that was adjusted passes in the end, so how it was found says more than the result.
    verdict = _first_of(table, "outcome", "as_found", "result")
    for name in (named, start):
        if name not in table:
            raise InputError(f"{path}: has no column {name}; name it with --column {name}=HEADER")
    # A lab's list has one date for a calibration that is over. Its length stays unknown.
    end = "date" if start == "date" and "returned" not in table else "returned"
    records: dict[tuple[str, datetime], Calibration] = {}
    for row in table.rows():
        for key in (named, start):
            if row[key] is None:
                raise row.error(key, "is empty; fill it in, or remove the row")
        for key in (start, end):
            if row[key] is not None and not table.has_dates(key):
                raise row.error(key, "is not a date; write it like 2026-03-01")
        word = row[verdict] and "-".join(row[verdict].lower().split())
        if word and word not in _OUTCOME_OF:
            raise row.error(
                verdict, f"{row[verdict]!r:.40} is not known; write Pass, Fail or failed-in-service"
            )
        outcome: Any = _OUTCOME_OF.get(word)
        if not outcome and start != end and row[end] is not None:
            raise row.error(verdict, _NEEDS_OUTCOME)
        try:
            agent, instrument = split_name(row[named])
            record = Calibration(
                agent=row["agent"] or agent,
                instrument=instrument,
                type=row["type"] or "",
                sent=to_time(row[start]),
                returned=None if row[end] is None else to_time(row[end]),
                outcome=outcome,
                note=row["note"] or "",
            )
            if records.setdefault((name_of(record), record.sent), checked(record, now)) is not record:
                raise InputError("an earlier row has the same instrument and date; keep one")
        except InputError as error:
            raise InputError(f"{path}: row {table.row_numbers[row.index]}: {error}") from None
    if start == end:
        notes = ["The list has one date for each calibration, so `astd fund` will ask how long one takes."]
        return list(records.values()), [*table.notes, *notes]
    return list(records.values()), table.notes


def _first_of(table: UserTable, *names: str) -> str:
    """Of columns that say the same, the first that the table has. The others are left unused."""
    present = [name for name in names if name in table] or [names[0]]
    for name in present[1:]:
        table.leave_unused(name)
    return present[0]


def calibration_report(answer: str, records: Sequence[Calibration], notes: Sequence[str] = ()) -> Report:
    away = {id(one) for one in still_away(sorted(records, key=lambda one: one.sent))}
    rows: list[list[Cell]] = [
        [
            name_of(one),
            one.type,
            f"{one.sent:%Y-%m-%d}",
            f"{one.returned:%Y-%m-%d}" if one.returned else "away" if id(one) in away else None,
            one.outcome or "",
            one.note,
        ]
        for one in records
    ]
    table = Table(
        counted(len(rows), "calibration"), ["Instrument", "Type", "Sent", "Back", "Outcome", "Note"], rows
    )
    return Report("Calibrations", answer, [table] if rows else [], notes)
