"""Groups the coming work into as few trips to each site as keep every job before its safe date.

A job may be done from `max_early` before its due date until its safe date. Going as late as the most pressing
job allows, and taking along every job that may be done by then, gives the fewest trips.
"""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import TextIO, Unpack

import msgspec

from astd_common.csvexport import write_rows
from astd_common.durations import DAY, describe_duration
from astd_common.errors import InputError
from astd_common.wording import counted, percent
from astd_host.fleet.due import Job, jobs_due
from astd_host.fleet.wording import day, describe_labels
from astd_host.store import AssetFilters, Store


class TripJob(Job, kw_only=True):
    """`life_lost` is `days_early` as a share of the unit's time from one maintenance to the next."""

    days_early: float
    life_lost: float | None

    def describe_cost(self) -> str:
        """Return what doing the job on this trip gives up, or "" if that is under a day."""
        if self.days_early < 1:
            return ""
        early = f"{describe_duration(self.days_early * DAY)} early"
        if self.life_lost is None:
            return early
        return f"{early}, {percent(self.life_lost, 2)} of its life"


class Trip(msgspec.Struct):
    """`site` is a rack's name where its assets have no such label.

    A trip is `provisional` if none of its work is due yet. It then has the day to `decide_by`.
    """

    number: int
    site: str
    date: dt.datetime
    work: list[TripJob]
    provisional: bool
    decide_by: dt.datetime | None

    @property
    def due(self) -> list[TripJob]:
        return [job for job in self.work if not job.may_fall_due]

    @property
    def may_fall_due(self) -> list[TripJob]:
        return [job for job in self.work if job.may_fall_due]

    def title(self, now: dt.datetime) -> str:
        title = f"Trip {self.number}: {self.site}, {_by(self.date, now)}"
        if self.decide_by is None:
            return title
        return f"{title} (provisional: decide {_by(self.decide_by, now)})"


class Itinerary(msgspec.Struct):
    time: dt.datetime
    until: dt.datetime
    visits: list[Trip]

    def headline(self) -> str:
        span = describe_duration((self.until - self.time).total_seconds())
        provisional = sum(trip.provisional for trip in self.visits)
        firm = len(self.visits) - provisional
        due = sum(len(trip.due) for trip in self.visits)
        possible = sum(len(trip.may_fall_due) for trip in self.visits)
        if firm:
            text = f"{counted(firm, 'trip')} for {counted(due, 'job')} due within {span}"
        else:
            text = f"No job is due within {span}"
        if possible:
            text += f"; {counted(possible, 'job')} may fall due"
        if provisional:
            text += f", with {counted(provisional, 'provisional trip')}"
        return text

    def only(self, number: int | None) -> "Itinerary":
        """Return the itinerary with only the trip of this number, or whole for None."""
        if number is None:
            return self
        if not 1 <= number <= len(self.visits):
            raise InputError(f"there is no trip {number}; the work takes {counted(len(self.visits), 'trip')}")
        return Itinerary(self.time, self.until, [self.visits[number - 1]])

    def to_site(self, site: str, date: dt.date | None) -> "Itinerary":
        """Return the itinerary with only this site's trips, and of those only the ones nearest to `date`.

        A trip's number changes with work elsewhere, and its date moves with the forecasts.
        """
        trips = [trip for trip in self.visits if trip.site == site]
        if trips and date:
            days = (trip.date.date() for trip in trips)
            nearest = min(days, key=lambda other: abs(other - date))
            trips = [trip for trip in trips if trip.date.date() == nearest]
        return Itinerary(self.time, self.until, trips)


def plan_visits(
    store: Store, within: float, max_early: float | None = None, **filters: Unpack[AssetFilters]
) -> Itinerary:
    """Return the trips for the work that is due or may fall due, soonest first."""
    # The key tells a site from a rack that has the same name.
    jobs_by_place: dict[tuple[str, bool], list[Job]] = defaultdict(list)
    for job in jobs_due(store, within, **filters):
        site = job.labels.get("site") if job.asset else _site_of_rack(store, job.agent)
        jobs_by_place[site or job.agent, bool(site)].append(job)

    now = store.now()
    groups = [
        (date, place, work)
        for (place, _), jobs in jobs_by_place.items()
        for date, work in group_jobs(jobs, now, max_early)
    ]
    groups.sort(key=lambda group: group[:2])
    trips = [_trip(number, place, date, work) for number, (date, place, work) in enumerate(groups, start=1)]
    return Itinerary(now, now + dt.timedelta(seconds=within), trips)


def group_jobs(
    jobs: Sequence[Job], now: dt.datetime, max_early: float | None
) -> Iterator[tuple[dt.datetime, list[Job]]]:
    """Yield the date and the jobs of each trip to one site."""

    def latest(job: Job) -> dt.datetime:
        if job.due_now:
            return now
        return max(job.deadline or job.due, now)

    def earliest(job: Job) -> dt.datetime:
        if max_early is None:
            return now
        first_allowed = job.due - dt.timedelta(seconds=max_early)
        return max(min(first_allowed, latest(job)), now)

    while jobs:
        last_chance = min(map(latest, jobs))
        work = [job for job in jobs if earliest(job) <= last_chance]
        jobs = [job for job in jobs if earliest(job) > last_chance]
        # The trip waits past a due date only for a job that could not be done sooner.
        first_wanted = min(job.plan_date for job in work)
        yield max(first_wanted, *map(earliest, work)), work


def write_work_list(file: TextIO, itinerary: Itinerary) -> None:
    """Write the trips as CSV, with a row for each job."""
    write_rows(file, [_WORK_LIST_HEADER])
    write_rows(file, [_work_list_row(trip, job) for trip in itinerary.visits for job in trip.work])


_WORK_LIST_HEADER = (
    "trip",
    "site",
    "date",
    "work",
    "agent",
    "name",
    "type",
    "labels",
    "due",
    "safe_until",
    "days_early",
    "life_lost",
    "why",
    "list",
    "chance",
    "decide_by",
    "serial",
)


def _work_list_row(trip: Trip, job: TripJob) -> tuple[object, ...]:
    return (
        trip.number,
        trip.site,
        day(trip.date),
        job.kind,
        job.agent,
        job.asset or job.instrument,
        job.type,
        describe_labels(job.labels),
        day(job.due),
        job.deadline and day(job.deadline),
        job.days_early,
        job.life_lost,
        job.why,
        "may fall due" if job.may_fall_due else "due",
        job.chance,
        trip.decide_by and day(trip.decide_by),
        job.serial,
    )


def _by(moment: dt.datetime, now: dt.datetime) -> str:
    return "now" if moment <= now else f"by {day(moment)}"


def _site_of_rack(store: Store, agent: str) -> str | None:
    """Return the one site of a rack's assets, if there is one. An instrument has no labels of its own."""
    sites = {state.labels.get("site") for state in store.fleet.states(agent=agent, brief=True)} - {None}
    return sites.pop() if len(sites) == 1 else None


def _trip(number: int, site: str, date: dt.datetime, jobs: list[Job]) -> Trip:
    provisional = all(job.may_fall_due for job in jobs)
    decide_by = min(job.decide_by or date for job in jobs) if provisional else None
    return Trip(number, site, date, [_brought_forward(job, date) for job in jobs], provisional, decide_by)


def _brought_forward(job: Job, date: dt.datetime) -> TripJob:
    early = max((job.due - date).total_seconds(), 0.0)
    life = (job.due - job.cycle_start).total_seconds() if job.cycle_start else 0.0
    share = round(min(early / life, 1.0), 4) if life > 0 else None
    return TripJob(**msgspec.structs.asdict(job), days_early=round(early / DAY, 2), life_lost=share)
