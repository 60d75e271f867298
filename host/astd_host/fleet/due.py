"""The work of a coming period. The list, the trips, the calendar and the digest all take it from here.

Work is "due" if it is expected within the period. It "may fall due" if it is expected later, but its safe
date is within the period. Until the safe date, each parameter has under a 5 % chance of reaching its limit.
"""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Unpack

import msgspec

from astd_common.durations import YEAR, describe_duration
from astd_common.errors import InputError
from astd_common.ranking import leading_parameter
from astd_common.statewording import describe_pause
from astd_common.wording import counted, percent, relative_time
from astd_host.fleet.lookup import check_filters
from astd_host.fleet.shopload import ShopLoad, chances_of_falling_due, shop_load
from astd_host.fleet.status import after_check, bounded, deadline, shown_status
from astd_host.fleet.wording import (
    are,
    day,
    describe_deadline,
    describe_parameter,
    have,
    label,
)
from astd_host.store import AssetFilters, FleetState, Store, Work

LONGEST_HORIZON = 5 * YEAR
# The `type` of a calibration job. No asset needs to have it.
INSTRUMENT = "instrument"


class Job(msgspec.Struct, kw_only=True):
    """Work on an asset or an instrument. `due` is the expected date, and `deadline` the safe date."""

    kind: str
    agent: str
    asset: str | None
    instrument: str | None
    type: str
    status: str | None
    stale: bool
    due: datetime
    due_now: bool
    deadline: datetime | None
    why: str
    labels: dict[str, str]
    # When the wear that calls for this work began.
    cycle_start: datetime | None
    # True if only the safe date is within the period. `chance` and `decide_by` are null for other work.
    may_fall_due: bool = False
    # The chance that it does fall due within the period.
    chance: float | None = None
    # The safe date less the asset's lead time, where its rack reports that.
    decide_by: datetime | None = None
    # The unit in place, and a pause in words, as in `astd status`.
    serial: str | None = None
    pause: str = ""

    @property
    def label(self) -> str:
        return f"{self.agent}/{self.asset or self.instrument}"

    @property
    def goes_by_safe_date(self) -> bool:
        """Whether the work is still to come, and its safe date is before its expected date."""
        return not self.due_now and self.deadline is not None and self.deadline < self.due

    @property
    def plan_date(self) -> datetime:
        """The earlier of the expected date and the safe date."""
        return min(self.due, self.deadline or self.due)

    def describe_due(self, now: datetime) -> str:
        return "now" if self.due_now else relative_time(self.due, now)

    def describe_safe(self, now: datetime) -> tuple[str, str]:
        """Return the safe date in words, and the reason if it is before the expected date."""
        safe = describe_deadline(self.deadline, now)
        reason = "the forecast is still uncertain" if safe and self.goes_by_safe_date else ""
        return safe, reason

    def describe_chance(self) -> str:
        """Return the chance in whole per cent, or "" for work that is due."""
        if self.chance is None:
            return ""
        return "under 1 %" if self.chance < 0.01 else percent(round(self.chance, 2))

    def describe(self, now: datetime) -> str:
        """Return the job as one line of a message."""
        if self.may_fall_due:
            facts = [f"{self.kind} may fall due (chance {self.describe_chance()})"]
        elif self.due_now:
            facts = [f"{self.kind} now"]
        else:
            facts = [f"{self.kind} about {day(self.due)}"]
        safe, reason = self.describe_safe(now)
        if safe and self.deadline and self.deadline > now:
            facts.append(f"safe until {safe}")
        note = f" ({reason})" if reason else ""
        pause = f"; {self.pause}" if self.pause else ""
        return f"{self.label}: {', '.join(facts)}{note}; {self.why}{pause}."


class Agenda(msgspec.Struct, kw_only=True):
    """`work` is due within the period. `safe_date_only` has the names of the assets in `may_fall_due`.

    `doubtful` counts the assets that are stale or cannot be read, whose dates may be wrong.
    """

    time: datetime
    until: datetime
    work: list[Job]
    may_fall_due: list[Job]
    shop_load: ShopLoad
    doubtful: int
    safe_date_only: list[str]

    @property
    def span(self) -> str:
        return describe_duration((self.until - self.time).total_seconds())

    def headline(self) -> str:
        due_now = sum(job.due_now for job in self.work)
        later = len(self.work) - due_now
        if due_now and later:
            text = f"{are(due_now, 'job')} due now, and {later:,} more within {self.span}"
        elif due_now:
            text = f"{are(due_now, 'job')} due now"
        elif later:
            text = f"{are(later, 'job')} due within {self.span}"
        else:
            text = f"Nothing is due within {self.span}"
        if self.may_fall_due:
            text += f"; {counted(len(self.may_fall_due), 'job')} may fall due"
        return text

    def caveats(self) -> list[str]:
        """Return the reasons why work may be missing from the lists."""
        found = []
        if self.doubtful:
            found.append(
                f"{are(self.doubtful, 'asset')} stale or cannot be read, so work may be missing here."
            )
        if self.shop_load.without_forecast:
            found.append(f"{have(self.shop_load.without_forecast, 'asset')} no forecast of wear yet.")
        return found

    def explain_may_fall_due(self) -> str:
        return (
            "These are expected later, but their safe date is within this time. "
            f"The chance is that of falling due within {self.span}."
        )

    def backlog(self) -> str:
        load = self.shop_load
        return f"On top of {counted(load.due_now, 'unit')} due now and {load.in_shop:,} in the shop."


def jobs_due(store: Store, within: float, **filters: Unpack[AssetFilters]) -> list[Job]:
    """Return the jobs that are due and then those that may fall due, after checking a user's filters."""
    _check_request(store, within, filters)
    return _jobs(store, store.fleet.states(**filters), within, filters)


def agenda(store: Store, within: float, **filters: Unpack[AssetFilters]) -> Agenda:
    """Return the period's work and the shop's load, after checking a user's filters."""
    _check_request(store, within, filters)
    return upcoming_work(store, within, **filters)


def upcoming_work(store: Store, within: float, **filters: Unpack[AssetFilters]) -> Agenda:
    """Return the period's work and the shop's load. Filters that match nothing give no work."""
    states = store.fleet.states(**filters)
    jobs = _jobs(store, states, within, filters)
    now = store.now()
    until = now + timedelta(seconds=within)
    may_fall_due = [job for job in jobs if job.may_fall_due]
    return Agenda(
        time=now,
        until=until,
        work=[job for job in jobs if not job.may_fall_due],
        may_fall_due=may_fall_due,
        shop_load=shop_load(states, now, until),
        doubtful=sum(state.status in ("stale", "unknown") for state in states),
        safe_date_only=[job.label for job in may_fall_due],
    )


def _check_request(store: Store, within: float, filters: AssetFilters) -> None:
    if within > LONGEST_HORIZON:
        raise InputError("work is forecast at most 5 years ahead; give a shorter time, such as 90d")
    if filters.get("type") == INSTRUMENT:
        filters = filters | {"type": None}
    check_filters(store, filters)


def _jobs(store: Store, states: Sequence[FleetState], within: float, filters: AssetFilters) -> list[Job]:
    """Return the jobs that are due, most urgent first, and then those that may fall due, by safe date."""
    expected = store.fleet.due(within, filters.get("agent"), filters.get("labels", ()))
    due = [job for job in map(_due_job, expected) if filters.get("type") in (None, job.type)]
    due.sort(key=_urgency)

    until = store.now() + timedelta(seconds=within)
    listed = {job.label for job in due if job.kind in ("repair", "maintenance")}
    at_risk = [state for state in states if label(state) not in listed and _is_unsafe_by(state, until)]
    possible = list(map(_possible_job, at_risk, chances_of_falling_due(at_risk, until)))
    possible.sort(key=lambda job: (job.plan_date, job.label))
    return due + possible


def _is_unsafe_by(state: FleetState, until: datetime) -> bool:
    safe_date = deadline(state)
    return state.reported_status != "in-maintenance" and safe_date is not None and safe_date <= until


def _urgency(job: Job) -> tuple[bool, bool, bool, datetime]:
    """Sort repairs first, then the rest of what is due now by its safe date, then what is to come."""
    safe_date = job.deadline if job.due_now else None
    return job.kind != "repair", not job.due_now, safe_date is None, safe_date or job.due


def _due_job(work: Work) -> Job:
    if work.state is not None:
        return _asset_job(work.state, work.kind, work.when, work.overdue)
    return Job(
        kind=work.kind,
        agent=work.agent,
        asset=None,
        instrument=work.instrument,
        type=INSTRUMENT,
        status=None,
        stale=False,
        due=work.when,
        due_now=work.overdue,
        deadline=None,
        why="its calibration has run out" if work.overdue else "its calibration runs out",
        labels={},
        cycle_start=None,
    )


def _possible_job(state: FleetState, chance: float) -> Job:
    job = _asset_job(state, "maintenance", _expected_date(state), due_now=False)
    job.may_fall_due = True
    job.chance = round(chance, 3)
    job.decide_by = bounded(job.plan_date.timestamp() - (state.lead_time_seconds or 0.0))
    return job


def _expected_date(state: FleetState) -> datetime:
    """Return when the first parameter falls due. One with no such date counts at its median life."""
    dates = []
    for parameter in state.parameters.values():
        if parameter.due_at:
            dates.append(bounded(parameter.due_at.timestamp()))
        elif parameter.life_days:
            dates.append(after_check(state, parameter.life_days.p50))
    return min(dates)


def _asset_job(state: FleetState, kind: str, due: datetime, due_now: bool) -> Job:
    is_for_wear = kind == "maintenance"
    _, parameter = leading_parameter(state)
    return Job(
        kind=kind,
        agent=state.agent,
        asset=state.asset,
        instrument=None,
        type=state.type,
        status=shown_status(state),
        stale=state.stale,
        due=due,
        due_now=due_now,
        deadline=deadline(state) if is_for_wear else None,
        why="planned overhaul" if kind == "overhaul" else describe_parameter(state),
        labels=state.labels,
        cycle_start=parameter.cycle_start if is_for_wear else None,
        serial=state.serial,
        pause=describe_pause(state),
    )
