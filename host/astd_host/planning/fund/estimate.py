"""The fund's inputs, as far as the recorded calibrations or stays show them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from statistics import fmean
from typing import TYPE_CHECKING

from astd_common.wording import counted
from astd_host.planning.shared.estimates import Estimates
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

_BY_OUTCOME: dict[str | None, Route] = {"passed": "sound", "rejected": "hidden", "failed-in-service": "open"}


def fund_types(store: Store) -> list[str]:
    """A fund can be one of instruments, or of whole assets."""
    return sorted({*store.fleet.types(), *(one.type for one in store.calibrations.all() if one.type)})


def estimate_fund(store: Store, type_name: str | None) -> Estimates:
    """From the instruments' calibrations; where there are none, from the assets' stays in the shop."""
    every, now = store.calibrations.all(), store.now()
    # An instrument may have been given its type only at a later calibration.
    type_of = {(one.agent, one.instrument): one.type for one in every if one.type}
    types = defaultdict(list)
    for one in every:
        types[one.type or type_of.get((one.agent, one.instrument), "")].append(one)
    if records := every if type_name is None else types.get(type_name):
        names = sorted(types) if type_name is None else [type_name]
        whole = _from_lab(scoped("calibrations", names, type_name), records, now)
        parts = {name: _from_lab(Estimates(whole.scope), types[name], now) for name in names}
    else:
        history, whole, _ = from_assets(store, type_name, set(types))
        parts = {
            name: _from_shop(Estimates(whole.scope, assumptions=whole.assumptions), own)
            for name, own in history.by_type.items()
        }
        _from_shop(whole, history)
    if len(parts) > 1:
        whole.by_type = {name or UNTYPED: _filled_in(own, whole) for name, own in parts.items()}
    return whole


def _from_shop(estimates: Estimates, history: VisitHistory) -> Estimates:
    estimates.count("in-use", history.units, counted(history.units, "asset"))
    _arrivals(estimates, history.count("sound", "hidden", "planned"), history)
    _shares_and_times(estimates, history.settled())
    estimates.warnings.append(
        "No calibration is recorded for these, so the fund is one of whole assets, and their maintenance "
        "counts as calibration."
    )
    return estimates


def _from_lab(estimates: Estimates, records: Sequence[Calibration], now: datetime) -> Estimates:
    history = _lab_history(records, now)
    estimates.count("in-use", history.units, counted(history.units, "instrument"))
    calibrations = [one for one in records if one.outcome != "failed-in-service"]
    gaps = _gaps(calibrations)
    shows_period = len(gaps) >= max(2, history.units / 2)
    if shows_period and days_between(records[-1].sent, now) > fmean(gaps) > 0:
        # Every instrument would have come again by now, so the days since say nothing of the arrivals.
        shortest, longest = mean_interval(gaps) or (0.0, 0.0)
        interval = (history.units / longest, history.units / shortest) if shortest else None
        basis = f"{counted(len(gaps), 'period')} of {days_text(fmean(gaps), 3)} on average"
        estimates.add("arrivals", history.units / fmean(gaps), len(gaps), basis, interval)
        estimates.assumptions.append(
            "The records ended more than a calibration period ago. The same instruments are still in use, "
            "and are calibrated as often as before."
        )
    else:
        # Those sent on the first day only mark where the count begins.
        _arrivals(estimates, sum(one.sent > records[0].sent for one in calibrations), history)
    if len(records) == history.units:
        estimates.warnings.append(
            "No instrument has been sent twice, so the records may span less than one period, and the "
            "arrivals may be far off. If so, give --period."
        )
    if not history.count("open") and not any(visit.days for visit in history.visits):
        estimates.warnings.append(
            "A list of calibration dates shows no failures in service. Only --failure-share or "
            "--mtbf allows for them."
        )
    _shares_and_times(estimates, history.settled())
    return estimates


def _lab_history(records: Sequence[Calibration], now: datetime) -> VisitHistory:
    """`records` come oldest first. Every instrument in them counts as in use from the first to `now`."""
    visits = [
        Visit(
            _BY_OUTCOME.get(one.outcome, "planned"),
            days_between(one.sent, one.returned or one.sent) or None,
            days_between(one.sent, now),
        )
        for one in records
    ]
    units = len({(one.agent, one.instrument) for one in records})
    return VisitHistory(visits, units, units * days_between(records[0].sent, max(now, records[-1].sent)))


def _gaps(records: Sequence[Calibration]) -> list[float]:
    """The days from each calibration to the same instrument's next."""
    dates = defaultdict(list)
    for one in records:
        dates[one.agent, one.instrument].append(one.sent)
    return [days_between(*pair) for own in dates.values() for pair in pairwise(own)]


def _arrivals(estimates: Estimates, count: int, history: VisitHistory) -> None:
    if count and history.days_in_use:
        days = history.days_in_use / history.units
        basis = f"{counted(count, 'arrival')} in {days_text(days)}"
        estimates.add("arrivals", count / days, count, basis, rate_interval(count, days))
    else:
        estimates.unknown["arrivals"] = "too few visits are recorded"


def _shares_and_times(estimates: Estimates, history: VisitHistory) -> None:
    estimate_hidden_share(estimates, "reject-share", history)
    _failure_share(estimates, history)
    estimate_times(estimates, "verify-time", history)


def _filled_in(own: Estimates, whole: Estimates) -> Estimates:
    """What a type's own records do not show is taken from all types together."""
    share = float(own.values["in-use"]) / float(whole.values["in-use"])
    for pooled in whole.found:
        if own.unknown.pop(pooled.name, None):
            borrowed = replace(pooled, basis=f"{pooled.basis}, of all types together")
            if pooled.name == "arrivals":
                borrowed = replace(borrowed, value=pooled.value * share, interval=None)
            own.found.append(borrowed)
    return own


def _failure_share(estimates: Estimates, history: VisitHistory) -> None:
    failed, planned = history.count("open"), history.count("sound", "hidden", "planned")
    if not planned or failed > planned:
        estimates.unknown["failure-share"] = f"{failed:,} failed in service, and {planned:,} came as planned"
        return
    # Of all visits the failures are binomial, and the share sought is their odds.
    low, high = (share / (1 - share) for share in share_interval(failed, failed + planned))
    basis = f"{counted(failed, 'failure')} to {counted(planned, 'arrival')}"
    estimates.add("failure-share", failed / planned, planned, basis, (low, high))
