"""The group and its failure rate, as the fleet store shows them."""

from statistics import fmean
from typing import TYPE_CHECKING

from astd_common.wording import counted
from astd_host.fleet.soundness import UnitForecast
from astd_host.planning.priority.model.group import UNITS
from astd_host.planning.shared.estimates import Estimates
from astd_host.planning.shared.estimating import events_in, from_assets, why_no_rate
from astd_host.planning.shared.model.intervals import rate_interval

if TYPE_CHECKING:
    from astd_host.store import Store


def estimate_priority(store: "Store", type_name: str | None) -> Estimates:
    history, estimates, states = from_assets(store, type_name)
    now = store.now()
    estimates.units = [UnitForecast(state, state.reported_status, state.stale, now) for state in states]
    if history.units <= UNITS.most:
        estimates.count("units", history.units, counted(history.units, "asset"))
    else:
        estimates.unknown["units"] = f"rules are compared for {UNITS.most:,.0f} units at most"
    failures = history.count("hidden", "open")
    exposure = history.days_in_use
    lives = [state.mean_life_days for state in states if state.mean_life_days]
    if failures and history.shows_rates:
        basis = events_in(failures, "failure", exposure)
        interval = rate_interval(failures, exposure)
        estimates.add("failure-rate", failures / exposure, failures, basis, interval)
    elif lives:
        reason = "the record is too short" if failures else "no failure is recorded"
        basis = f"the forecast lives of {counted(len(lives), 'asset')}; {reason}"
        estimates.add("failure-rate", 1 / fmean(lives), len(lives), basis)
    else:
        estimates.unknown["failure-rate"] = why_no_rate(failures, "failure", exposure)
    return estimates
