"""The CSV form of stored readings, the same for an agent and for the host."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TextIO

from astd_common.textsafe import printable, spreadsheet_cell
from astd_common.wire.messages import LoggedReading

COLUMNS = (
    *("agent", "asset", "parameter", "time", "value", "quality"),
    *("kind", "uncalibrated", "count", "min", "max", "raw"),
)
# The labels of each (agent, asset).
AssetLabels = Mapping[tuple[str, str], Mapping[str, str]]


def write_rows(file: TextIO, rows: Iterable[Sequence[object]]) -> None:
    """Write CSV in which no text can run as a spreadsheet's formula."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerows([_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)


def write_export(file: TextIO, rows: Iterable[Sequence[Any]], labels: AssetLabels | None = None) -> None:
    """Write a header and `rows`, which have the COLUMNS. Each label in use adds a column."""
    labels = labels or {}
    keys = sorted({key for some in labels.values() for key in some})
    write_rows(file, [(*COLUMNS, *(f"label_{key}" for key in keys))])

    def with_labels(row: Sequence[Any]) -> tuple[object, ...]:
        agent, asset = row[:2]
        own = labels.get((agent, asset), {})
        return (*row, *map(own.get, keys))

    write_rows(file, map(with_labels, rows))


def write_readings(
    file: TextIO, readings: Iterable[tuple[str, LoggedReading]], labels: AssetLabels | None = None
) -> None:
    """Write the export of these (agent, reading) pairs."""
    write_export(file, (_row(agent, reading) for agent, reading in readings), labels)


def _row(agent: str, reading: LoggedReading) -> tuple[object, ...]:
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
