"""Groups the coming work into as few trips to each site as keep every job before its safe date.

A job may be done from `max_early` before its due date until its safe date. Going as late as the most pressing
job allows, and taking along every job that may be done by then, gives the fewest trips.
"""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from typing import TextIO, Unpack

import msgspec

from astd_common.csvexport import write_rows
from astd_common.durations import DAY, describe_duration
from astd_common.errors import InputError
from astd_common.wording import counted, percent
from astd_host.fleet.due import LONGEST_HORIZON, Job, check_horizon, jobs_due
from astd_host.fleet.wording import day, describe_labels
from astd_host.store import AssetFilters, Store


class TripJob(Job, kw_only=True):
    """`life_lost` is `days_early` as a share of the unit's time from one maintenance to the next."""

    days_early: float
    life_lost: float | None

    def describe_cost(self) -> str:
        if self.days_early < 1:
            return ""
        share = "" if self.life_lost is None else f", {percent(self.life_lost, 2)} of its life"
        return f"{describe_duration(self.days_early * DAY)} early{share}"


class Trip(msgspec.Struct):
    """`site` is a rack's name where its assets have no such label."""

    number: int
    site: str
    date: datetime
    work: list[TripJob]

    def title(self, now: datetime) -> str:
        return f"Trip {self.number}: {self.site}, {'now' if self.date <= now else f'by {day(self.date)}'}"


class Itinerary(msgspec.Struct):
    time: datetime
    until: datetime
    visits: list[Trip]

    def headline(self) -> str:
        span = describe_duration((self.until - self.time).total_seconds())
        if not self.visits:
            return f"No trip is needed within {span}"
        jobs = counted(sum(len(trip.work) for trip in self.visits), "job")
        return f"{counted(len(self.visits), 'trip')} for {jobs} within {span}"

    def only(self, number: int | None) -> "Itinerary":
        if number is None:
            return self
        if not 1 <= number <= len(self.visits):
            raise InputError(f"there is no trip {number}; the work takes {counted(len(self.visits), 'trip')}")
        return Itinerary(self.time, self.until, [self.visits[number - 1]])


def plan_visits(
    store: Store, within: float, max_early: float | None = None, **filters: Unpack[AssetFilters]
) -> Itinerary:
    check_horizon(within)
    now = store.now()
    until = now + timedelta(seconds=within)
    # A job whose safe date is within the time counts too, however late it is expected to fall due.
    jobs = [job for job in jobs_due(store, LONGEST_HORIZON, **filters) if _best_date(job) <= until]
    places: dict[tuple[str, bool], list[Job]] = {}
    for job in jobs:
        site = job.labels.get("site") if job.asset else _site_of_rack(store, job.agent)
        places.setdefault((site or job.agent, bool(site)), []).append(job)
    trips = [
        (date, name, work)
        for (name, _), jobs in places.items()
        for date, work in group_jobs(jobs, now, max_early)
    ]
    trips.sort(key=lambda trip: trip[:2])
    visits = [
        Trip(number, name, date, [_brought_forward(job, date) for job in work])
        for number, (date, name, work) in enumerate(trips, start=1)
    ]
    return Itinerary(now, until, visits)


def group_jobs(
    jobs: Sequence[Job], now: datetime, max_early: float | None
) -> Iterator[tuple[datetime, list[Job]]]:
    """One site's trips, each with its date."""

    def latest(job: Job) -> datetime:
        return now if job.due_now else max(job.deadline or job.due, now)

    def earliest(job: Job) -> datetime:
        return (
            now if max_early is None else max(min(job.due - timedelta(seconds=max_early), latest(job)), now)
        )

    while jobs:
        last_chance = min(map(latest, jobs))
        work = [job for job in jobs if earliest(job) <= last_chance]
        jobs = [job for job in jobs if earliest(job) > last_chance]
        # The trip waits past a due date only for a job that could not be done sooner.
        yield max(min(map(_best_date, work)), *map(earliest, work)), work


def _best_date(job: Job) -> datetime:
    return min(job.due, job.deadline or job.due)


def _site_of_rack(store: Store, agent: str) -> str | None:
    """An instrument has no labels, and stands where its rack's assets do."""
    sites = {state.labels.get("site") for state in store.fleet.states(agent=agent, brief=True)} - {None}
    return sites.pop() if len(sites) == 1 else None


def _brought_forward(job: Job, date: datetime) -> TripJob:
    early = max((job.due - date).total_seconds(), 0.0)
    life = (job.due - job.cycle_start).total_seconds() if job.cycle_start else 0.0
    share = round(min(early / life, 1.0), 4) if life > 0 else None
    return TripJob(**msgspec.structs.asdict(job), days_early=round(early / DAY, 2), life_lost=share)


def write_work_list(file: TextIO, itinerary: Itinerary) -> None:
    """As CSV, with a row for each job."""
    header = ("trip", "site", "date", "work", "agent", "name", "type", "labels")
    write_rows(file, [(*header, "due", "safe_until", "days_early", "life_lost", "why")])
    for trip in itinerary.visits:
        for job in trip.work:
            what = (job.kind, job.agent, job.asset or job.instrument, job.type, describe_labels(job.labels))
            when = (day(job.due), job.deadline and day(job.deadline), job.days_early, job.life_lost)
            write_rows(file, [(trip.number, trip.site, day(trip.date), *what, *when, job.why)])
