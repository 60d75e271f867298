"""The work due as an iCalendar feed (RFC 5545)."""

from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta
from urllib.parse import quote

from icalendar import Calendar, Event, Timezone

from astd_common.textsafe import printable
from astd_common.version import __version__
from astd_host.fleet.due import Job
from astd_host.fleet.wording import day

MOST_EVENTS = 2000
_UTC = """BEGIN:VTIMEZONE
TZID:UTC
BEGIN:STANDARD
DTSTART:19700101T000000
TZOFFSETFROM:+0000
TZOFFSETTO:+0000
END:STANDARD
END:VTIMEZONE"""


def calendar_feed(jobs: Sequence[Job], now: datetime, base_url: str) -> bytes:
    """Return a calendar with an all-day event for each of the soonest jobs."""
    calendar = Calendar()
    calendar.add("prodid", f"-//ASTD//ASTD {__version__}//EN")
    calendar.add("version", "2.0")
    calendar.add("x-wr-calname", "ASTD work due")
    calendar.add("x-published-ttl", "PT1H")
    soonest_first = sorted(jobs, key=lambda job: _date(job, now))
    for job in soonest_first[:MOST_EVENTS]:
        calendar.add_component(_event(job, now, base_url))
    if not jobs:
        # A calendar must hold at least one component.
        calendar.add_component(Timezone.from_ical(_UTC))
    feed: bytes = calendar.to_ical()
    return feed


def _date(job: Job, now: datetime) -> date:
    """Return the earlier of the job's due date and its safe date, or today if that has passed."""
    return max(job.plan_date, now).astimezone(UTC).date()


def _event(job: Job, now: datetime, base_url: str) -> Event:
    start = _date(job, now)
    summary = f"{job.kind.capitalize()}: {job.label}"
    if job.goes_by_safe_date:
        # Few clients show an event's status, so the title says it too.
        summary += " (may fall due)" if job.may_fall_due else " (safe date)"
    page = f"assets/{job.label}" if job.asset else "racks"
    event = Event()
    # The same job keeps its UID as its forecast moves, so that clients move the event and add no second one.
    event.add("uid", f"{quote(job.label)}/{job.kind}@astd")
    event.add("dtstamp", now.replace(microsecond=0))
    event.add("dtstart", start)
    event.add("dtend", start + timedelta(days=1))
    event.add("status", "TENTATIVE" if job.goes_by_safe_date else "CONFIRMED")
    event.add("summary", printable(summary))
    event.add("location", printable(job.agent))
    event.add("description", "\n".join(map(printable, _description(job, now))))
    event.add("url", base_url + quote(page))
    event.add("transp", "TRANSPARENT")
    return event


def _description(job: Job, now: datetime) -> list[str]:
    lines = [f"{job.why}.", f"Due {'since' if job.due_now else 'about'} {day(job.due)}."]
    if job.deadline:
        lines.append(f"Until {day(job.deadline)}, each parameter has under a 5 % chance of wearing out.")
    _, reason = job.describe_safe(now)
    if reason:
        lines.append(f"That is before the due date, as {reason}.")
    if job.may_fall_due:
        lines.append(f"Its chance of falling due within this calendar's period is {job.describe_chance()}.")
    if job.stale:
        lines.append("The rack has not reported lately, so this may be out of date.")
    return lines
