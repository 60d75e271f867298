"""The track record as a report that a manager can read in two minutes."""

from collections.abc import Sequence

from astd_common.durations import DAY, describe_duration
from astd_common.wording import counted, listed, number
from astd_host.fleet.wording import are, day, label
from astd_host.reports import Cell, Chart, Level, Report, Series, Table
from astd_host.review.forecasts import DAYS_AHEAD
from astd_host.review.outcomes import AlarmOutcome
from astd_host.review.savings import Savings
from astd_host.review.summary import ScoredCycle, TrackRecord, TypeRecord
from astd_host.store import AssetFilters

_MOST_ALARMS = 12
_MOST_POINTS = 500
# An error of years would flatten all the others on the chart.
_LARGEST_ERROR_DRAWN = 365


def review_report(record: TrackRecord, filters: AssetFilters) -> Report:
    """Return the report on a record that was made with these filters."""
    labels = [f"{key}={value}" for key, value in filters.get("labels", ())]
    scope = ", ".join(filter(None, [filters.get("agent"), filters.get("type"), *labels]))
    title = f"Track record of {scope or 'the fleet'}"
    if not record.assets:
        return Report(title, "No asset has been heard yet, so there is nothing to review.")
    parts: list[Table | Chart] = [_verdict_table(record.types)]
    if record.savings:
        parts.append(_savings_table(record.savings))
    parts.append(_counts_table(record.types))
    if any(cycle.error_days for cycle in (*record.arrivals, *record.past_their_date)):
        parts += [_error_chart(record), _forecast_table(record)]
    if record.alarms:
        parts.append(_alarm_table(record.alarms))
    return Report(title, headline(record), parts, _cautions(record), _assumptions(record))


def headline(record: TrackRecord) -> str:
    """Return the period's story in a few sentences."""
    period = f"Since {day(record.since)}" if record.since else "So far"
    warnings = counted(record.warned, "warning") if record.warned else "no warning"
    sentences = [f"{period}, ASTD gave {warnings} on {counted(record.assets, 'asset')}."]
    if record.late_warnings:
        sentences.append(f"Of those, {record.late_warnings:,} left less notice than the lead time.")
    failures = []
    if record.unwarned_failures:
        failures.append(f"{counted(record.unwarned_failures, 'failure')} with no warning")
    if record.warned_failures:
        failures.append(f"{counted(record.warned_failures, 'failure')} after a warning")
    false_alarms = counted(record.false_alarms, "false alarm") if record.false_alarms else "no false alarm"
    sentences.append(f"They had {listed([*(failures or ['no failure']), false_alarms])}.")
    if record.savings:
        rounded = _money(float(f"{abs(record.savings.saved):.2g}"))
        if record.savings.saved >= 0:
            sentences.append(f"That saved about {rounded} against running to failure.")
        else:
            sentences.append(f"That cost about {rounded} more than running to failure.")
    return " ".join(sentences)


def _cautions(record: TrackRecord) -> list[str]:
    cautions = []
    if record.past_their_date:
        names = dict.fromkeys(map(label, record.past_their_date))
        cautions.append(
            f"{are(len(names), 'unit')} still in service past a date that was forecast: {listed(names, 6)}."
        )
    if unknown := sum(alarm.warned and alarm.lead_time_days is None for alarm in record.alarms):
        cautions.append(
            f"The lead time is not known for {counted(unknown, 'warning')}, as racks before version 0.3.0 do "
            "not report it. To judge their notice, give the lead time."
        )
    return cautions


def _assumptions(record: TrackRecord) -> list[str]:
    return [
        "A date is scored against the day on which the unit reached its maintenance level, since good "
        "maintenance hides the day of failure. A unit that outlasted a date without reaching that level "
        "shows the date to have been early.",
        "Each parameter's wear cycle counts once. Dismissed alarms count only as false alarms.",
        "A unit is out of service from its failure, or from being taken out, until its maintenance.",
        *(record.savings.assumptions if record.savings else []),
    ]


def _type_name(record: TypeRecord) -> str:
    return record.type or "(no type)"


def _verdict_table(types: Sequence[TypeRecord]) -> Table:
    rows = [[_type_name(record), record.verdict] for record in types]
    return Table("Can the dates be planned by?", ["Type", "Verdict"], rows)


def _counts_table(types: Sequence[TypeRecord]) -> Table:
    columns = [
        "Type",
        "Assets",
        "Warnings",
        "With short notice",
        "Failures after a warning",
        "Failures with no warning",
        "False alarms",
        "Safe dates broken",
        "Days out of service",
    ]
    rows: list[list[Cell]] = [
        [
            _type_name(record),
            record.assets,
            record.warned,
            record.late_warnings,
            record.warned_failures,
            record.unwarned_failures,
            record.false_alarms,
            record.broken_safe_dates,
            round(record.days_out_of_service, 1),
        ]
        for record in types
    ]
    return Table("Warnings and failures", columns, rows)


def _savings_table(savings: Savings) -> Table:
    rows = [
        [f"{counted(savings.failures_avoided, 'failure')} avoided", _money(savings.failures_avoided_cost)],
        ["The planned work in their place", _money(-savings.planned_work_cost)],
        ["The life that those units had left", _money(-savings.life_given_up_cost)],
        ["Visits for false alarms", _money(-savings.false_alarms_cost)],
        ["Checks", _money(-savings.checks_cost)],
        ["Saved", _money(savings.saved)],
    ]
    return Table("What the warnings saved", ["Item", "Amount"], rows, marked=[len(rows) - 1])


def _money(amount: float) -> str:
    return number(amount, 3)


def _forecast_table(record: TrackRecord) -> Table:
    columns = [
        "Days ahead",
        "Dates scored",
        "Median error, days",
        "No date shown",
        "In service past the date",
    ]
    rows: list[list[Cell]] = [
        [score.days_ahead, score.count, score.median_error_days, score.without_date, score.past_date]
        for score in record.forecasts
    ]
    note = "An error below zero is a date that was too early. The median is of the dates scored alone."
    return Table("The dates, by how far ahead they were shown", columns, rows, note=note)


def _error_chart(record: TrackRecord) -> Chart:
    series = []
    for colour, days in enumerate(DAYS_AHEAD):
        points = [(cycle, cycle.error_days[days]) for cycle in record.arrivals if days in cycle.error_days]
        series.append(_points(f"Shown {days} days ahead", points, colour))
    outlasted = [(cycle, min(cycle.error_days.values())) for cycle in record.past_their_date]
    series.append(_points("Still in service: at least this early", outlasted, colour=6))
    return Chart(
        "The dates that were forecast against those that came, to at most a year off",
        "The day on which the unit reached its maintenance level",
        "Days late (+) or early (−)",
        [one for one in series if one.x],
        [Level("right", 0.0)],
    )


def _points(name: str, errors: Sequence[tuple[ScoredCycle, float]], colour: int) -> Series:
    drawn = errors[:: len(errors) // _MOST_POINTS + 1]
    dates = [day(cycle.time) for cycle, _ in drawn]
    days = [max(-_LARGEST_ERROR_DRAWN, min(error, _LARGEST_ERROR_DRAWN)) for _, error in drawn]
    return Series(name, dates, days, "points", colour=colour)


def _alarm_table(alarms: Sequence[AlarmOutcome]) -> Table:
    worst_first = sorted(alarms, key=lambda alarm: (alarm.warned, not _went_wrong(alarm)))
    shown = worst_first[:_MOST_ALARMS]
    rows = [
        [
            f"{label(alarm)} {alarm.parameter}".strip(),
            day(alarm.time),
            _describe_notice(alarm),
            None if alarm.lead_time_days is None else _describe_days(alarm.lead_time_days),
            _describe_outcome(alarm),
        ]
        for alarm in shown
    ]
    note = (
        "Notice is the time from the warning to the limit. Where the limit never came, it is a forecast (~)."
    )
    if len(shown) < len(alarms):
        note += f" These are the worst and the newest of {len(alarms):,}; the JSON has them all."
    marked = [at for at, alarm in enumerate(shown) if _went_wrong(alarm)]
    return Table("Alarms", ["Unit", "Raised", "Notice", "Lead time", "Outcome"], rows, marked, note)


def _went_wrong(alarm: AlarmOutcome) -> bool:
    return alarm.in_time is False or alarm.outcome == "failed"


def _describe_days(days: float) -> str:
    return describe_duration(days * DAY) if days else "0 days"


def _describe_notice(alarm: AlarmOutcome) -> str | None:
    if alarm.notice_days is None:
        return None
    notice = _describe_days(alarm.notice_days)
    return f"~{notice}" if alarm.notice_is_forecast else notice


def _describe_outcome(alarm: AlarmOutcome) -> str:
    if alarm.failed_at:
        text = f"failed on {day(alarm.failed_at)}" if alarm.warned else "failed with no warning"
        if alarm.broken_safe_date:
            text += f", though shown as safe until {day(alarm.broken_safe_date)}"
        return text
    if alarm.serviced_at:
        return f"serviced on {day(alarm.serviced_at)}"
    return "still due" if alarm.outcome == "open" else "cleared"
