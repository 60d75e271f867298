"""The work due as an iCalendar feed (RFC 5545)."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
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
    """An all-day event for each of the most urgent jobs. What is overdue stands on the present day."""
    calendar = Calendar()
    calendar.add("prodid", f"-//ASTD//ASTD {__version__}//EN")
    calendar.add("version", "2.0")
    calendar.add("x-wr-calname", "ASTD work due")
    calendar.add("x-published-ttl", "PT1H")
    for job in jobs[:MOST_EVENTS]:
        calendar.add_component(_event(job, now, base_url))
    if not jobs:
        # A calendar must hold at least one component.
        calendar.add_component(Timezone.from_ical(_UTC))
    feed: bytes = calendar.to_ical()
    return feed


def _event(job: Job, now: datetime, base_url: str) -> Event:
    start = (now if job.due_now else job.due).astimezone(UTC).date()
    lines = [f"{job.why}.", f"Due {'since' if job.due_now else 'about'} {day(job.due)}."]
    if job.deadline:
        lines.append(f"Until {day(job.deadline)}, each parameter has under a 5 % chance of wearing out.")
    if why := job.describe_safe(now)[1]:
        lines.append(f"That is before the due date, as {why}.")
    if job.stale:
        lines.append("The rack has not reported lately, so this may be out of date.")
    event = Event()
    # The same job keeps its UID as its forecast moves, so that clients move the event and add no second one.
    event.add("uid", f"{quote(job.label)}/{job.kind}@astd")
    event.add("dtstamp", now.replace(microsecond=0))
    event.add("dtstart", start)
    event.add("dtend", start + timedelta(days=1))
    event.add("summary", printable(f"{job.kind.capitalize()}: {job.label}"))
    event.add("location", printable(job.agent))
    event.add("description", "\n".join(map(printable, lines)))
    event.add("url", base_url + quote(f"assets/{job.label}" if job.asset else "racks"))
    event.add("transp", "TRANSPARENT")
    return event
