"""The CSV form of stored readings, the same for an agent and for the host."""

import csv
from collections.abc import Iterable
from typing import TextIO

from astd_common.textsafe import printable, spreadsheet_cell
from astd_common.wire.messages import LoggedReading

COLUMNS = (
    *("agent", "asset", "parameter", "time", "value", "quality"),
    *("kind", "uncalibrated", "count", "min", "max", "raw"),
)


def write_readings(file: TextIO, readings: Iterable[tuple[str, LoggedReading]]) -> None:
    """Writes a header and one row for each (agent, reading)."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(COLUMNS)
    for agent, reading in readings:
        summary = reading.summary
        writer.writerow(
            (
                _text(agent),
                _text(reading.asset),
                _text(reading.parameter),
                reading.time.isoformat(timespec="milliseconds").replace("+00:00", "Z"),
                reading.value,
                _text(reading.quality),
                _text(reading.kind),
                "yes" if reading.uncalibrated else "",
                *((summary.count, summary.min, summary.max) if summary else ("", "", "")),
                _text(reading.raw or ""),
            )
        )


def _text(text: str) -> str:
    # A spreadsheet set to semicolons would start a new cell after one, whatever the quoting.
    return ";".join(map(spreadsheet_cell, printable(text).split(";")))
