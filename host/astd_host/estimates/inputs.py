"""Each planner's inputs, as far as a history of visits shows them."""

from collections.abc import Callable
from datetime import datetime
from statistics import fmean

from astd_common.errors import InputError
from astd_common.wording import counted, listed, number
from astd_host.estimates.intervals import mean_interval, rate_interval, share_interval, variance_of_mean
from astd_host.estimates.model import Estimate, Estimates
from astd_host.estimates.visits import History, asset_history, lab_history
from astd_host.fleet.soundness import UnitForecast
from astd_host.planning.preparation import UNITS
from astd_host.store import FleetState, Store

_RECORD_STAYS = "`astd maintained --begin`, then `astd maintained --found`"


def estimate_queue(store: Store, now: datetime, type_name: str | None) -> Estimates:
    history, estimates, _ = _assets(store, type_name)
    estimates.count("fleet", history.units, counted(history.units, "asset"))
    exposure = history.days_in_use
    for name, noun, events in (
        ("period", "maintenance", history.count("sound", "hidden", "planned")),
        ("mtbf", "open failure", history.count("open")),
    ):
        if events and exposure:
            low, high = rate_interval(events, exposure)
            basis = f"{counted(events, noun)} in {counted(exposure, 'unit-day')}"
            estimates.found.append(Estimate(name, exposure / events, events, basis, (1 / high, 1 / low)))
        else:
            estimates.unknown[name] = _none_seen(noun, exposure)
    history = history.settled()
    _hidden_share(estimates, "hidden-share", history, _RECORD_STAYS)
    _times(estimates, "maintenance-time", history, _RECORD_STAYS)
    return estimates


def estimate_priority(store: Store, now: datetime, type_name: str | None) -> Estimates:
    history, estimates, states = _assets(store, type_name)
    estimates.units = [UnitForecast(state, state.reported_status, state.stale, now) for state in states]
    if history.units <= UNITS.most:
        estimates.count("units", history.units, counted(history.units, "asset"))
    else:
        estimates.unknown["units"] = f"rules are compared for {UNITS.most:,.0f} units at most"
    failures, exposure = history.count("hidden", "open"), history.days_in_use
    lives = [state.mean_life_days for state in states if state.mean_life_days]
    if failures and exposure:
        basis = f"{counted(failures, 'failure')} in {counted(exposure, 'unit-day')}"
        interval = rate_interval(failures, exposure)
        estimates.found.append(Estimate("failure-rate", failures / exposure, failures, basis, interval))
    elif lives:
        basis = f"the forecast lives of {counted(len(lives), 'asset')}; no failure is recorded"
        estimates.found.append(Estimate("failure-rate", 1 / fmean(lives), len(lives), basis))
    else:
        estimates.unknown["failure-rate"] = _none_seen("failure", exposure)
    return estimates


def estimate_fund(store: Store, now: datetime, type_name: str | None) -> Estimates:
    """From the instruments' calibrations; where there are none, from the assets' stays in the shop."""
    every = store.calibrations.all()
    records = [record for record in every if type_name in (None, record.type)]
    if records:
        history, how = lab_history(records, now), "`astd calibrated`"
        estimates = _scoped("calibrations", history, type_name)
        # Those sent on the first day only mark where the count begins.
        arrivals = sum(one.outcome != "failed-in-service" and one.sent > records[0].sent for one in records)
        if len(records) == history.units:
            estimates.warnings.append(
                "No instrument has been sent twice, so the records may span less than one period, and the "
                "arrivals be far off. If so, give --arrivals."
            )
    else:
        history, estimates, _ = _assets(store, type_name, {record.type for record in every})
        arrivals, how = history.count("sound", "hidden", "planned"), _RECORD_STAYS
        estimates.warnings.append(
            "No calibration is recorded for these, so the fund is one of whole assets, with maintenance in "
            "the place of verification. Record instruments with `astd calibrated`."
        )
    if history.units:
        estimates.count("in-use", history.units, counted(history.units, "instrument" if records else "asset"))
    if arrivals and history.days_in_use and history.units:
        days = history.days_in_use / history.units
        basis = f"{counted(arrivals, 'arrival')} in {counted(days, 'day')}"
        estimates.found.append(
            Estimate("arrivals", arrivals / days, arrivals, basis, rate_interval(arrivals, days))
        )
    else:
        estimates.unknown["arrivals"] = f"too few visits are recorded ({how})"
    history = history.settled()
    _hidden_share(estimates, "reject-share", history, how)
    _failure_share(estimates, history)
    _times(estimates, "verify-time", history, how)
    return estimates


ESTIMATORS: dict[str, Callable[[Store, datetime, str | None], Estimates]] = {
    "fund": estimate_fund,
    "queue": estimate_queue,
    "priority": estimate_priority,
}


def _assets(
    store: Store, type_name: str | None, other_types: set[str] | None = None
) -> tuple[History, Estimates, list[FleetState]]:
    states = store.fleet.states(type=type_name)
    if not states:
        types = listed(sorted({*store.fleet.types(), *(other_types or ())} - {""}), most=30)
        if type_name is not None and types:
            raise InputError(f"nothing in the fleet store has the type {type_name!r}; its types are {types}")
        raise InputError(
            f"{store.name} holds no assets yet; fill it with `astd collect`, or give flags instead"
        )
    history = asset_history(store, states, type_name)
    estimates = _scoped("assets", history, type_name)
    estimates.assumptions.append(
        "The past rates go on. Time in use is time under observation less recorded stays. Where no finding "
        "was recorded, a unit that had reached its limit counts as an open failure."
    )
    return history, estimates, states


def _scoped(source: str, history: History, type_name: str | None) -> Estimates:
    estimates = Estimates(f"the fleet's {source}" + (f" of type {type_name}" if type_name else ""))
    if len(history.types) > 1:
        types = listed(name or "untyped" for name in history.types)
        estimates.warnings.append(f"This pools the types {types}; for one of them, give --type.")
    return estimates


def _none_seen(noun: str, exposure: float) -> str:
    seen = f"no {noun} is recorded in {counted(exposure, 'unit-day')}"
    # The rule of three: a rate that gives three events on average gives none one time in twenty.
    return (
        f"{seen}, which suggests more than {number(exposure / 3, 2)} days for each" if exposure >= 3 else seen
    )


def _hidden_share(estimates: Estimates, name: str, history: History, how: str) -> None:
    hidden, known = history.count("hidden"), history.count("hidden", "sound")
    if known:
        basis = f"{hidden:,} of {counted(known, 'finding')}"
        estimates.found.append(Estimate(name, hidden / known, known, basis, share_interval(hidden, known)))
    else:
        estimates.unknown[name] = f"no finding is recorded ({how})"


def _failure_share(estimates: Estimates, history: History) -> None:
    failed, planned = history.count("open"), history.count("sound", "hidden", "planned")
    if not planned or failed > planned:
        estimates.unknown["failure-share"] = f"{failed:,} failed in service, and {planned:,} came as planned"
        return
    # Of all visits the failures are binomial, and the share sought is their odds.
    low, high = (share / (1 - share) for share in share_interval(failed, failed + planned))
    basis = f"{counted(failed, 'failure')} to {counted(planned, 'arrival')}"
    estimates.found.append(Estimate("failure-share", failed / planned, planned, basis, (low, high)))


def _times(estimates: Estimates, name: str, history: History, how: str) -> None:
    """A repair takes what is left of its visit after one maintenance, or two if the first found it."""
    plain = history.lengths("sound") or history.lengths("planned")
    if not plain:
        estimates.unknown[name] = estimates.unknown["repair-time"] = (
            f"no visit without a repair is recorded from its beginning to its end ({how})"
        )
        return
    usual = fmean(plain)
    estimates.found.append(
        Estimate(name, usual, len(plain), counted(len(plain), "visit"), mean_interval(plain))
    )
    opened, hidden = history.lengths("open"), history.lengths("hidden")
    repairs = [days - usual for days in opened] + [days - 2 * usual for days in hidden]
    if not repairs:
        estimates.unknown["repair-time"] = f"no repair is recorded from its beginning to its end ({how})"
    elif fmean(repairs) <= 0:
        estimates.unknown["repair-time"] = (
            f"visits with a repair took {counted(fmean(opened + hidden), 'day')} and those without "
            f"{number(usual)}, which leaves no time for it"
        )
    else:
        taken_off = (1 + len(hidden) / len(repairs)) ** 2 * variance_of_mean(plain)
        basis, interval = counted(len(repairs), "repair"), mean_interval(repairs, taken_off)
        estimates.found.append(Estimate("repair-time", fmean(repairs), len(repairs), basis, interval))
