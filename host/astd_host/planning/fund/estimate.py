"""Estimates what sizes a fund of spare instruments, from recorded calibrations or visits to the shop."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from statistics import fmean
from typing import TYPE_CHECKING

from astd_common.wording import counted
from astd_host.planning.shared.estimates import Caution, Estimates
from astd_host.planning.shared.estimating import (
    UNTYPED,
    estimate_hidden_share,
    estimate_times,
    from_assets,
    scoped,
)
from astd_host.planning.shared.model.intervals import mean_interval, rate_interval, share_interval
from astd_host.planning.shared.model.times import days_text
from astd_host.planning.shared.visits import Route, Visit, VisitHistory, days_between

if TYPE_CHECKING:
    from astd_host.store import Calibration, Store

# A hidden failure is found only at a calibration; an open one shows in service.
_BY_OUTCOME: dict[str | None, Route] = {"passed": "sound", "rejected": "hidden", "failed-in-service": "open"}
_NO_CALIBRATIONS = Caution(
    "No calibration is recorded for these, so the fund is one of whole assets, and their maintenance "
    "counts as calibration."
)
_NONE_SENT_TWICE = Caution(
    "No instrument has been sent twice, so the records may span less than one period, and the "
    "arrivals may be far off. ",
    "If so, give {period}.",
)
_ONLY_DATES = Caution(
    "A list of calibration dates shows no failures in service. ",
    "Only {failure-share} or {mtbf} allows for them.",
)


def fund_types(store: Store) -> list[str]:
    """Return the types for which a fund can be estimated: those of instruments and of whole assets."""
    return sorted(
        {*store.fleet.types(), *(record.type for record in store.calibrations.all() if record.type)}
    )


def estimate_fund(store: Store, type_name: str | None) -> Estimates:
    """Estimate from the instruments' calibrations or, where there are none, from the assets' shop visits."""
    all_records = store.calibrations.all()
    records_by_type = _by_type(all_records)
    records = all_records if type_name is None else records_by_type.get(type_name)
    if records:
        now = store.now()
        names = sorted(records_by_type) if type_name is None else [type_name]
        whole = _from_lab(scoped("calibrations", names, type_name), records, now)
        parts = {name: _from_lab(Estimates(whole.scope), records_by_type[name], now) for name in names}
    else:
        history, whole, _ = from_assets(store, type_name, set(records_by_type))
        parts = {
            name: _from_shop(Estimates(whole.scope, assumptions=whole.assumptions), own)
            for name, own in history.by_type.items()
        }
        _from_shop(whole, history)
    if len(parts) > 1:
        whole.by_type = {name or UNTYPED: _filled_in(own, whole) for name, own in parts.items()}
    return whole


def _by_type(records: Sequence[Calibration]) -> dict[str, list[Calibration]]:
    # An instrument may have been given its type only at a later calibration.
    type_of = {(record.agent, record.instrument): record.type for record in records if record.type}
    by_type = defaultdict(list)
    for record in records:
        by_type[record.type or type_of.get((record.agent, record.instrument), "")].append(record)
    return by_type


def _from_shop(estimates: Estimates, history: VisitHistory) -> Estimates:
    """Fill `estimates` from the assets' visits to the shop, and return them."""
    estimates.count("in-use", history.units, counted(history.units, "asset"))
    _add_arrivals(estimates, history.count("sound", "hidden", "planned"), history)
    _add_shares_and_times(estimates, history.settled())
    estimates.cautions.append(_NO_CALIBRATIONS)
    return estimates


def _from_lab(estimates: Estimates, records: Sequence[Calibration], now: datetime) -> Estimates:
    """Fill `estimates` from calibration records, oldest first, and return them."""
    history = _lab_history(records, now)
    estimates.count("in-use", history.units, counted(history.units, "instrument"))
    calibrations = [record for record in records if record.outcome != "failed-in-service"]
    periods = _periods(calibrations)
    # The mean period is trusted once about half of the instruments have come twice.
    shows_period = len(periods) >= max(2, history.units / 2)
    records_have_ended = shows_period and days_between(records[-1].sent, now) > fmean(periods) > 0
    if records_have_ended:
        # Every instrument would have come again by now, so the days since say nothing of the arrivals.
        _add_arrivals_by_period(estimates, periods, history.units)
    else:
        # Those sent on the first day only mark where the count begins.
        _add_arrivals(estimates, sum(record.sent > records[0].sent for record in calibrations), history)
    if len(records) == history.units:
        estimates.cautions.append(_NONE_SENT_TWICE)
    if not history.count("open") and not any(visit.days for visit in history.visits):
        estimates.cautions.append(_ONLY_DATES)
    _add_shares_and_times(estimates, history.settled())
    return estimates


def _add_arrivals_by_period(estimates: Estimates, periods: Sequence[float], in_use: int) -> None:
    shortest, longest = mean_interval(periods) or (0.0, 0.0)
    interval = (in_use / longest, in_use / shortest) if shortest else None
    basis = f"{counted(len(periods), 'period')} of {days_text(fmean(periods), 3)} on average"
    estimates.add("arrivals", in_use / fmean(periods), len(periods), basis, interval)
    estimates.assumptions.append(
        "The records ended more than a calibration period ago. The same instruments are still in use, "
        "and are calibrated as often as before."
    )


def _lab_history(records: Sequence[Calibration], now: datetime) -> VisitHistory:
    """Return the records as visits. All instruments count as in use from the oldest record until `now`."""
    visits = [
        Visit(
            _BY_OUTCOME.get(record.outcome, "planned"),
            days_between(record.sent, record.returned or record.sent) or None,
            days_between(record.sent, now),
        )
        for record in records
    ]
    units = len({(record.agent, record.instrument) for record in records})
    return VisitHistory(visits, units, units * days_between(records[0].sent, max(now, records[-1].sent)))


def _periods(records: Sequence[Calibration]) -> list[float]:
    """Return the days from each calibration to the same instrument's next."""
    dates = defaultdict(list)
    for record in records:
        dates[record.agent, record.instrument].append(record.sent)
    return [days_between(*pair) for own in dates.values() for pair in pairwise(own)]


def _add_arrivals(estimates: Estimates, count: int, history: VisitHistory) -> None:
    if count and history.shows_rates:
        days = history.days_in_use / history.units
        basis = f"{counted(count, 'arrival')} in {days_text(days)}"
        estimates.add("arrivals", count / days, count, basis, rate_interval(count, days))
    else:
        estimates.unknown["arrivals"] = "the record is too short" if count else "too few visits are recorded"


def _add_shares_and_times(estimates: Estimates, history: VisitHistory) -> None:
    """Add the shares of instruments that are rejected or fail, and the times that their visits take."""
    estimate_hidden_share(estimates, "reject-share", history)
    _add_failure_share(estimates, history)
    estimate_times(estimates, "verify-time", history)


def _filled_in(own: Estimates, whole: Estimates) -> Estimates:
    """Complete a type's estimates from those of all types together, and return them."""
    share = float(own.values["in-use"]) / float(whole.values["in-use"])
    for pooled in whole.found:
        if own.unknown.pop(pooled.name, None):
            borrowed = replace(pooled, basis=f"{pooled.basis}, of all types together")
            if pooled.name == "arrivals":
                borrowed = replace(borrowed, value=pooled.value * share, interval=None)
            own.found.append(borrowed)
    return own


def _add_failure_share(estimates: Estimates, history: VisitHistory) -> None:
    """Add the failures in service for each planned arrival."""
    failed = history.count("open")
    planned = history.count("sound", "hidden", "planned")
    if not planned or failed > planned:
        estimates.unknown["failure-share"] = f"{failed:,} failed in service, and {planned:,} came as planned"
        return
    # Of all visits the failures are binomial, and the share sought is their odds.
    low, high = (share / (1 - share) for share in share_interval(failed, failed + planned))
    basis = f"{counted(failed, 'failure')} to {counted(planned, 'arrival')}"
    estimates.add("failure-share", failed / planned, planned, basis, (low, high))
