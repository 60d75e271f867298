"""The CSV form of stored readings, the same for an agent and for the host."""

import csv
from collections.abc import Iterable, Sequence
from typing import TextIO

from astd_common.textsafe import printable, spreadsheet_cell
from astd_common.wire.messages import LoggedReading

COLUMNS = (
    *("agent", "asset", "parameter", "time", "value", "quality"),
    *("kind", "uncalibrated", "count", "min", "max", "raw"),
)


def write_rows(file: TextIO, rows: Iterable[Sequence[object]]) -> None:
    """Writes CSV in which no text can run as a spreadsheet's formula."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerows([_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)


def write_readings(file: TextIO, readings: Iterable[tuple[str, LoggedReading]]) -> None:
    """Writes a header and one row for each (agent, reading)."""
    write_rows(file, [COLUMNS])
    write_rows(file, (reading_row(agent, reading) for agent, reading in readings))


def reading_row(agent: str, reading: LoggedReading) -> tuple[object, ...]:
    summary = reading.summary
    return (
        agent,
        reading.asset,
        reading.parameter,
        reading.time.isoformat(timespec="milliseconds").replace("+00:00", "Z"),
        reading.value,
        reading.quality,
        reading.kind,
        "yes" if reading.uncalibrated else "",
        *((summary.count, summary.min, summary.max) if summary else ("", "", "")),
        reading.raw,
    )


def _text(text: str) -> str:
    # A spreadsheet set to semicolons would start a new cell after one, whatever the quoting.
    return ";".join(map(spreadsheet_cell, printable(text).split(";")))
