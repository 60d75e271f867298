"""`astd calibrated`."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import click

from astd_common import tables
from astd_common.commandline import json_option
from astd_common.errors import InputError
from astd_common.wording import counted
from astd_host.cli.options import database_option
from astd_host.planning.fund import calibrations
from astd_host.reports import Report
from astd_host.reports.output import deliver, sample_option
from astd_host.store import Calibration, Store, open_store

# The records that a command prints as JSON, and its report for a person.
_Answer = tuple[list[Calibration], Report]


def _now() -> datetime:
    return datetime.now(UTC).replace(microsecond=0)


def _parse_date(_context: click.Context, _option: click.Parameter, text: str | None) -> datetime | None:
    """Return the time that an option gives as a date, a time, "now" or "today"."""
    if text is None:
        return None
    if text == "now":
        return _now()
    if text == "today":
        return _now().replace(hour=0, minute=0, second=0)
    try:
        moment = datetime.fromisoformat(text)
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        raise click.BadParameter(f"{text!r} is not a date; write it like 2026-03-01, or today") from None


@click.command()
@click.argument("instrument", metavar="[AGENT/INSTRUMENT]", required=False)
@click.option("--sent", metavar="DATE", callback=_parse_date, help="When it left: 2026-03-01, today or now.")
@click.option(
    "--returned", metavar="DATE", callback=_parse_date, help="When it came back; now, unless given."
)
@click.option(
    "--outcome", type=click.Choice(calibrations.OUTCOMES), help="Records its return, and how it went."
)
@click.option("--type", metavar="TYPE", help="Instruments of one type share a fund. It is remembered.")
@click.option("--note", metavar="TEXT", help="Such as the certificate's number.")
@click.option("--remove", is_flag=True, help="Take back the record that was --sent on that day.")
@click.option(
    "--file", type=click.Path(allow_dash=True, path_type=Path), help="Take in a table, or a lab's list."
)
@sample_option("--sample", lambda _: calibrations.SAMPLE, "Write a sample of that table, and stop.")
@database_option
@json_option
@tables.table_options
def calibrated(
    instrument: str | None,
    remove: bool,
    file: Path | None,
    database: str,
    as_json: bool,
    table_options: tables.TableOptions,
    **given: Any,
) -> None:
    """Record an instrument's calibration, for `astd fund --from-fleet`. With nothing to record, list them.

    \b
    Example:
      astd calibrated rack-07/dmm --type "bench meter" --sent 2025-03-03
      astd calibrated rack-07/dmm --outcome passed --returned 2025-03-14
      astd calibrated
    """
    options = {name for name, value in given.items() if value is not None}
    is_entry = bool(options - {"type"})
    if remove:
        if not instrument or options != {"sent"} or file:
            raise InputError("--remove takes just an instrument and its date, as in dmm --sent 2025-03-03")
        records, report = _remove(database, instrument, given["sent"])
    elif (file and (instrument or options)) or (is_entry and not instrument):
        raise InputError(
            "name one instrument with its dates, such as rack-07/dmm --sent today, or give --file alone"
        )
    elif file:
        records, report = _import_file(database, file, table_options)
    elif instrument and is_entry:
        records, report = _enter(database, instrument, given)
    else:
        records, report = _list(database, instrument, given["type"])
    deliver(records, report, as_json, None)


def _remove(database: str, instrument: str, sent: datetime) -> _Answer:
    with open_store(database) as store:
        record = calibrations.sent_on(instrument, _records_of(store, instrument), sent)
        store.calibrations.remove(record.agent, record.instrument, record.sent)
        return [record], calibrations.calibration_report(f"Removed from {store.name}.", [record])


def _import_file(database: str, file: Path, options: tables.TableOptions) -> _Answer:
    # The file is read first, so that a bad one creates no store.
    records, notes = calibrations.read_calibrations(file, options, _now())
    with open_store(database, create=True) as store:
        return _record(store, records, notes)


def _enter(database: str, instrument: str, given: dict[str, Any]) -> _Answer:
    with open_store(database, create=True) as store:
        record = calibrations.entered(instrument, _records_of(store, instrument), _now(), **given)
        return _record(store, [record], [])


def _list(database: str, instrument: str | None, instrument_type: str | None) -> _Answer:
    with open_store(database) as store:
        known = _records_of(store, instrument) if instrument else store.calibrations.all()
    records = [record for record in known if instrument_type in (None, record.type)]
    away = counted(len(calibrations.still_away(records)), "instrument")
    answer = f"{away} away." if records else "No such calibration is recorded; see --help."
    return records, calibrations.calibration_report(answer, records)


def _records_of(store: Store, instrument: str) -> list[Calibration]:
    return store.calibrations.all(*calibrations.split_name(instrument))


def _record(store: Store, records: list[Calibration], notes: list[str]) -> _Answer:
    store.calibrations.record(*records)
    answer = f"Recorded {counted(len(records), 'calibration')} in {store.name}."
    return records, calibrations.calibration_report(answer, records, notes)
