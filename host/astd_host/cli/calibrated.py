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
from astd_host.reports.output import deliver, sample_option
from astd_host.store import open_store


def _moment(_context: click.Context, _option: click.Parameter, text: str | None) -> datetime | None:
    if text is None:
        return None
    if text in ("now", "today"):
        now = datetime.now(UTC).replace(microsecond=0)
        return now if text == "now" else now.replace(hour=0, minute=0, second=0)
    try:
        moment = datetime.fromisoformat(text)
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        raise click.BadParameter(f"{text!r} is not a date; write it like 2026-03-01, or today") from None


@click.command()
@click.argument("instrument", metavar="[AGENT/INSTRUMENT]", required=False)
@click.option("--sent", metavar="DATE", callback=_moment, help="When it left: 2026-03-01, today or now.")
@click.option("--returned", metavar="DATE", callback=_moment, help="When it came back; now, unless given.")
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
    if remove:
        sent = given.pop("sent")
        if not (instrument and sent) or file or any(given.values()):
            raise InputError("--remove takes just an instrument and its date, as in dmm --sent 2025-03-03")
        with open_store(database) as store:
            known = store.calibrations.all(*calibrations.split_name(instrument))
            record = calibrations.sent_on(instrument, known, sent)
            store.calibrations.remove(record.agent, record.instrument, record.sent)
            report = calibrations.calibration_report(f"Removed from {store.name}.", [record])
        return deliver([record], report, as_json, None)
    is_entry = any(value is not None for key, value in given.items() if key != "type")
    if (file and (instrument or is_entry or given["type"])) or (is_entry and not instrument):
        raise InputError(
            "name one instrument with its dates, such as rack-07/dmm --sent today, or give --file alone"
        )
    now, notes = datetime.now(UTC).replace(microsecond=0), list[str]()
    if file:
        records, notes = calibrations.read_calibrations(file, table_options, now)
    with open_store(database, create=bool(file or is_entry)) as store:
        known = store.calibrations.all(*(calibrations.split_name(instrument) if instrument else ()))
        if instrument and is_entry:
            records = [calibrations.entered(instrument, known, now, **given)]
        if file or is_entry:
            store.calibrations.record(*records)
            answer = f"Recorded {counted(len(records), 'calibration')} in {store.name}."
        else:
            records = [record for record in known if given["type"] in (None, record.type)]
            away = counted(len(calibrations.still_away(records)), "instrument")
            answer = f"{away} away." if records else "No such calibration is recorded; see --help."
    return deliver(records, calibrations.calibration_report(answer, records, notes), as_json, None)
