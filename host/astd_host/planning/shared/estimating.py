"""The estimates that several planners take from a history of visits."""

from statistics import fmean
from typing import TYPE_CHECKING

from astd_common.errors import InputError
from astd_common.wording import counted, listed, number
from astd_host.planning.shared.estimates import Estimates
from astd_host.planning.shared.model.intervals import mean_interval, share_interval, variance_of_mean
from astd_host.planning.shared.visits import VisitHistory, asset_history

if TYPE_CHECKING:
    from astd_host.store import FleetState, Store

RECORD_STAYS = "`astd maintained --begin`, then `astd maintained --found`"


def from_assets(
    store: "Store", type_name: str | None, other_types: set[str] | None = None
) -> tuple[VisitHistory, Estimates, list["FleetState"]]:
    states = store.fleet.states(type=type_name)
    if not states:
        types = listed(sorted({*store.fleet.types(), *(other_types or ())} - {""}), most=30)
        if type_name is not None and types:
            raise InputError(f"nothing in the fleet store has the type {type_name!r}; its types are {types}")
        raise InputError(
            f"{store.name} holds no assets yet; fill it with `astd collect`, or give flags instead"
        )
    history = asset_history(store, states, type_name)
    estimates = scoped("assets", history, type_name)
    estimates.assumptions.append(
        "The past rates go on. Time in use is time under observation less recorded stays. Where no finding "
        "was recorded, a unit that had reached its limit counts as an open failure."
    )
    return history, estimates, states


def scoped(source: str, history: VisitHistory, type_name: str | None) -> Estimates:
    estimates = Estimates(f"the fleet's {source}" + (f" of type {type_name}" if type_name else ""))
    if len(history.types) > 1:
        types = listed(name or "untyped" for name in history.types)
        estimates.warnings.append(f"This pools the types {types}; for one of them, give --type.")
    return estimates


def none_seen(noun: str, exposure: float) -> str:
    seen = f"no {noun} is recorded in {counted(exposure, 'unit-day')}"
    # The rule of three: a rate that gives three events on average gives none one time in twenty.
    return (
        f"{seen}, which suggests more than {number(exposure / 3, 2)} days for each" if exposure >= 3 else seen
    )


def estimate_hidden_share(estimates: Estimates, name: str, history: VisitHistory, how: str) -> None:
    hidden, known = history.count("hidden"), history.count("hidden", "sound")
    if known:
        basis = f"{hidden:,} of {counted(known, 'finding')}"
        estimates.add(name, hidden / known, known, basis, share_interval(hidden, known))
    else:
        estimates.unknown[name] = f"no finding is recorded ({how})"


def estimate_times(estimates: Estimates, name: str, history: VisitHistory, how: str) -> None:
    """A repair takes what is left of its visit after one maintenance, or two if the first found it."""
    plain = history.lengths("sound") or history.lengths("planned")
    if not plain:
        estimates.unknown[name] = estimates.unknown["repair-time"] = (
            f"no visit without a repair is recorded from its beginning to its end ({how})"
        )
        return
    usual = fmean(plain)
    estimates.add(name, usual, len(plain), counted(len(plain), "visit"), mean_interval(plain))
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
        estimates.add("repair-time", fmean(repairs), len(repairs), basis, interval)
