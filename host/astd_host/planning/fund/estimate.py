"""The fund's inputs, as far as the recorded calibrations or stays show them."""

from collections.abc import Sequence
from datetime import datetime
from typing import TYPE_CHECKING

from astd_common.wording import counted
from astd_host.planning.shared.estimates import Estimates
from astd_host.planning.shared.estimating import (
    RECORD_STAYS,
    estimate_hidden_share,
    estimate_times,
    from_assets,
    scoped,
)
from astd_host.planning.shared.model.intervals import rate_interval, share_interval
from astd_host.planning.shared.visits import Route, Visit, VisitHistory, days_between

if TYPE_CHECKING:
    from astd_host.store import Calibration, Store

_BY_OUTCOME: dict[str | None, Route] = {"passed": "sound", "rejected": "hidden", "failed-in-service": "open"}


def fund_types(store: "Store") -> list[str]:
    """A fund can be one of instruments, or of whole assets."""
    return sorted({*store.fleet.types(), *(one.type for one in store.calibrations.all() if one.type)})


def estimate_fund(store: "Store", type_name: str | None) -> Estimates:
    """From the instruments' calibrations; where there are none, from the assets' stays in the shop."""
    every = store.calibrations.all()
    records = [record for record in every if type_name in (None, record.type)]
    if records:
        history, how = _lab_history(records, store.now()), "`astd calibrated`"
        estimates = scoped("calibrations", history, type_name)
        # Those sent on the first day only mark where the count begins.
        arrivals = sum(one.outcome != "failed-in-service" and one.sent > records[0].sent for one in records)
        if len(records) == history.units:
            estimates.warnings.append(
                "No instrument has been sent twice, so the records may span less than one period, and the "
                "arrivals be far off. If so, give --arrivals."
            )
    else:
        history, estimates, _ = from_assets(store, type_name, {record.type for record in every})
        arrivals, how = history.count("sound", "hidden", "planned"), RECORD_STAYS
        estimates.warnings.append(
            "No calibration is recorded for these, so the fund is one of whole assets, with maintenance in "
            "the place of verification. Record instruments with `astd calibrated`."
        )
    if history.units:
        estimates.count("in-use", history.units, counted(history.units, "instrument" if records else "asset"))
    if arrivals and history.days_in_use and history.units:
        days = history.days_in_use / history.units
        basis = f"{counted(arrivals, 'arrival')} in {counted(days, 'day')}"
        estimates.add("arrivals", arrivals / days, arrivals, basis, rate_interval(arrivals, days))
    else:
        estimates.unknown["arrivals"] = f"too few visits are recorded ({how})"
    history = history.settled()
    estimate_hidden_share(estimates, "reject-share", history, how)
    _failure_share(estimates, history)
    estimate_times(estimates, "verify-time", history, how)
    return estimates


def _lab_history(records: Sequence["Calibration"], now: datetime) -> VisitHistory:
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
    days = days_between(records[0].sent, max(now, records[-1].sent))
    return VisitHistory(visits, units, units * days, sorted({one.type for one in records}))


def _failure_share(estimates: Estimates, history: VisitHistory) -> None:
    failed, planned = history.count("open"), history.count("sound", "hidden", "planned")
    if not planned or failed > planned:
        estimates.unknown["failure-share"] = f"{failed:,} failed in service, and {planned:,} came as planned"
        return
    # Of all visits the failures are binomial, and the share sought is their odds.
    low, high = (share / (1 - share) for share in share_interval(failed, failed + planned))
    basis = f"{counted(failed, 'failure')} to {counted(planned, 'arrival')}"
    estimates.add("failure-share", failed / planned, planned, basis, (low, high))
