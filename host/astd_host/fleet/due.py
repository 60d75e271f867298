"""The work that is due now or falls due soon, and the load that it puts on the shop."""

from datetime import datetime, timedelta
from typing import Unpack

import msgspec

from astd_common.durations import YEAR, describe_duration
from astd_common.errors import InputError
from astd_common.wording import counted, listed, relative_time
from astd_host.fleet.lookup import check_filters
from astd_host.fleet.shopload import ShopLoad, shop_load
from astd_host.fleet.status import deadline, shown_status
from astd_host.fleet.wording import are, describe_deadline, describe_parameter, have, label
from astd_host.store import AssetFilters, Store, Work
from astd_host.store.urgency import leading_parameter

LONGEST_HORIZON = 5 * YEAR


class Job(msgspec.Struct, kw_only=True):
    """Work on an asset or an instrument. By `deadline` a limit has a 5 % chance of having been reached."""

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

    @property
    def label(self) -> str:
        return f"{self.agent}/{self.asset or self.instrument}"

    def describe_due(self, now: datetime) -> str:
        return "now" if self.due_now else relative_time(self.due, now)

    def describe_safe(self, now: datetime) -> tuple[str, str]:
        """The safe date, and why it stands before the due date, if it does."""
        safe = describe_deadline(self.deadline, now)
        is_early = safe and self.deadline and not self.due_now and self.deadline < self.due
        return safe, "the forecast is still uncertain" if is_early else ""


class Agenda(msgspec.Struct, kw_only=True):
    """`doubtful` counts the assets that are stale or cannot be read, whose dates may be wrong.

    `safe_date_only` names those that are expected to fall due later, but whose safe date is within the time.
    """

    time: datetime
    until: datetime
    work: list[Job]
    shop_load: ShopLoad
    doubtful: int
    safe_date_only: list[str]

    def headline(self) -> str:
        span = describe_duration((self.until - self.time).total_seconds())
        due_now = sum(job.due_now for job in self.work)
        later = len(self.work) - due_now
        if not due_now:
            return f"{are(later, 'job') if later else 'Nothing is'} due within {span}"
        return f"{are(due_now, 'job')} due now" + (f", and {later:,} more within {span}" if later else "")

    def caveats(self) -> list[str]:
        found = []
        if self.safe_date_only:
            found.append(
                "Expected to fall due later, but with a safe date within this time: "
                f"{listed(self.safe_date_only, most=8)}. The trips include such work."
            )
        if self.doubtful:
            found.append(
                f"{are(self.doubtful, 'asset')} stale or cannot be read, so work may be missing here."
            )
        if self.shop_load.without_forecast:
            found.append(f"{have(self.shop_load.without_forecast, 'asset')} no forecast of wear yet.")
        return found

    def backlog(self) -> str:
        load = self.shop_load
        return f"On top of {counted(load.due_now, 'unit')} due now and {load.in_shop:,} in the shop."


def check_horizon(within: float) -> None:
    if within > LONGEST_HORIZON:
        raise InputError("work is forecast at most 5 years ahead; give a shorter time, such as 90d")


def jobs_due(store: Store, within: float, **filters: Unpack[AssetFilters]) -> list[Job]:
    """For a user's own filters, which must name what the fleet has."""
    check_horizon(within)
    check_filters(store, filters)
    return _jobs(store, within, **filters)


def _jobs(store: Store, within: float, **filters: Unpack[AssetFilters]) -> list[Job]:
    """Repairs first, then the rest of what is due now by its deadline, then what is to come."""
    jobs = [_job(work) for work in store.fleet.due(within, filters.get("agent"), filters.get("labels", ()))]
    return sorted((job for job in jobs if filters.get("type") in (None, job.type)), key=_urgency)


def agenda(store: Store, within: float, **filters: Unpack[AssetFilters]) -> Agenda:
    """For a user's own filters, which must name what the fleet has."""
    check_horizon(within)
    check_filters(store, filters)
    return upcoming_work(store, within, **filters)


def upcoming_work(store: Store, within: float, **filters: Unpack[AssetFilters]) -> Agenda:
    jobs, now = _jobs(store, within, **filters), store.now()
    states, until = store.fleet.states(**filters), now + timedelta(seconds=within)
    has_job = {job.label for job in jobs if job.kind in ("repair", "maintenance")}
    safe_dates = sorted(
        (safe, label(state))
        for state in states
        if state.reported_status != "in-maintenance" and (safe := deadline(state)) and safe <= until
    )
    return Agenda(
        time=now,
        until=until,
        work=jobs,
        shop_load=shop_load(states, now, until),
        doubtful=sum(state.status in ("stale", "unknown") for state in states),
        safe_date_only=[name for _, name in safe_dates if name not in has_job],
    )


def _urgency(job: Job) -> tuple[bool, bool, bool, datetime]:
    by = job.deadline if job.due_now else None
    return job.kind != "repair", not job.due_now, by is None, by or job.due


def _job(work: Work) -> Job:
    state = work.state
    if state is None:
        why = f"its calibration {'has run' if work.overdue else 'runs'} out"
    else:
        why = "planned overhaul" if work.kind == "overhaul" else describe_parameter(state)
    return Job(
        kind=work.kind,
        agent=work.agent,
        asset=work.asset,
        instrument=work.instrument,
        type=state.type if state else "instrument",
        status=shown_status(state) if state else None,
        stale=state is not None and state.stale,
        due=work.when,
        due_now=work.overdue,
        deadline=deadline(state) if state and work.kind == "maintenance" else None,
        why=why,
        labels=state.labels if state else {},
        cycle_start=leading_parameter(state)[1].cycle_start if state and work.kind == "maintenance" else None,
    )
