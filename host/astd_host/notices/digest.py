"""The weekly notice of the work that is coming."""

from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta

from astd_common.durations import DAY, describe_duration
from astd_common.wording import counted
from astd_host.fleet.due import Job, upcoming_work
from astd_host.notices.composing import MOST_NAMED, and_more, make_notice
from astd_host.notices.routes import Route, unmatched_routes
from astd_host.store import Notice, Store

_SPAN = 30 * DAY
_MONDAY_HOUR = 6


def start_of_week(now: datetime) -> float:
    """Return the Unix time of the last Monday morning."""
    shifted = now - timedelta(hours=_MONDAY_HOUR)
    monday = shifted - timedelta(days=shifted.weekday())
    return monday.replace(hour=_MONDAY_HOUR, minute=0, second=0, microsecond=0).timestamp()


def write_digest(store: Store, routes: Sequence[Route], dashboard_url: str) -> Notice:
    """Return the digest of the work on the assets that these routes select."""
    agendas = [upcoming_work(store, _SPAN, labels=route.labels) for route in routes]
    due = _distinct(job for agenda in agendas for job in agenda.work)
    possible = _distinct(job for agenda in agendas for job in agenda.may_fall_due)
    caveats = [caveat for agenda in agendas for caveat in agenda.caveats()]
    caveats += [f"Check this receiver's route: {why}." for _, why in unmatched_routes(store, routes)]

    work = counted(len(due), "job") if due else "no work"
    title = f"Weekly digest: {work} due within {describe_duration(_SPAN)}"
    paragraphs = [_describe_jobs(due, store.now()) or ["Nothing is due."]]
    if possible:
        title += f"; {counted(len(possible), 'job')} may fall due"
        paragraphs.append(["May fall due:", *_describe_jobs(possible, store.now())])
    paragraphs.append(list(dict.fromkeys(caveats)))
    paragraphs.append([f"{dashboard_url}/due"])
    return make_notice(title, paragraphs, "info")


def _distinct(jobs: Iterable[Job]) -> list[Job]:
    """Return each job once, though several routes may select it."""
    return list({(job.label, job.kind): job for job in jobs}.values())


def _describe_jobs(jobs: Sequence[Job], now: datetime) -> list[str]:
    return [job.describe(now) for job in jobs[:MOST_NAMED]] + and_more(len(jobs))
