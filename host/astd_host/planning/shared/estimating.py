"""The estimates that several planners take from a history of visits."""

from collections.abc import Collection
from statistics import fmean
from typing import TYPE_CHECKING

from astd_common.errors import InputError
from astd_common.wording import counted, listed
from astd_host.planning.shared.estimates import Caution, Estimates
from astd_host.planning.shared.model.intervals import mean_interval, share_interval, variance_of_mean
from astd_host.planning.shared.model.times import days_text
from astd_host.planning.shared.visits import VisitHistory, asset_history

if TYPE_CHECKING:
    from astd_host.store import FleetState, Store

UNTYPED = "untyped"


def from_assets(
    store: "Store", type_name: str | None, other_types: set[str] | None = None
) -> tuple[VisitHistory, Estimates, list["FleetState"]]:
    """Return the visits and states of the assets of one type or of all, and estimates yet to be filled.

    `other_types` are offered too, if there is no asset of this type.
    """
    states = store.fleet.states(type=type_name)
    if not states:
        types = listed(sorted({*store.fleet.types(), *(other_types or ())} - {""}), most=30)
        if type_name is not None and types:
            raise InputError(f"nothing in the fleet store has the type {type_name!r}; its types are {types}")
        raise InputError("the fleet store holds no assets yet; connect a rack, or give the figures yourself")
    history = asset_history(store, states, type_name)
    estimates = scoped("assets", history.by_type, type_name)
    estimates.assumptions.append(
        "The past rates go on. A unit counts as in use whenever it was not in the shop. Where no finding was "
        "recorded, a unit that had reached its limit counts as an open failure; a dismissed alarm does not."
    )
    return history, estimates, states


def scoped(source: str, types: Collection[str], type_name: str | None) -> Estimates:
    """Return empty estimates that name their source, with a caution if that pools several types."""
    of_type = f" of type {type_name}" if type_name else ""
    estimates = Estimates(f"the fleet's {source}{of_type}")
    if len(types) > 1:
        names = listed(name or UNTYPED for name in types)
        estimates.cautions.append(Caution(f"This pools the types {names}; ", "for one of them, give {type}."))
    return estimates


def events_in(count: int, noun: str, days: float) -> str:
    """Return an estimate's basis, such as "3 failures in 900 days of use"."""
    return f"{counted(count, noun)} in {days_text(days)} of use"


def why_no_rate(count: int, noun: str, days: float) -> str:
    """Return why the records give no rate of an event that happened `count` times."""
    if count:
        return f"{days_text(days)} of use are too short a record"
    seen = f"no {noun} is recorded in {days_text(days)} of use"
    # The rule of three: a rate that gives three events on average gives none one time in twenty.
    return f"{seen}, which suggests more than {days_text(days / 3, 2)} for each" if days >= 3 else seen


def estimate_hidden_share(estimates: Estimates, name: str, history: VisitHistory) -> None:
    """Add, as the input `name`, the share of planned visits that found a hidden failure."""
    hidden = history.count("hidden")
    known = history.count("hidden", "sound")
    if known:
        basis = f"{hidden:,} of {counted(known, 'finding')}"
        estimates.add(name, hidden / known, known, basis, share_interval(hidden, known))
    else:
        estimates.unknown[name] = "no finding is recorded"


def estimate_times(estimates: Estimates, name: str, history: VisitHistory) -> None:
    """Add the time of a maintenance, as the input `name`, and the time of a repair.

    A repair takes what is left of its visit after one maintenance, or after two if the first found it.
    """
    plain = history.lengths("sound") or history.lengths("planned")
    if not plain:
        estimates.unknown[name] = "the records give no time away for a visit that needed no repair"
        estimates.unknown["repair-time"] = "it follows from the time of such a visit, which is not known"
        return
    usual = fmean(plain)
    estimates.add(name, usual, len(plain), counted(len(plain), "visit"), mean_interval(plain))
    opened = history.lengths("open")
    hidden = history.lengths("hidden")
    repairs = [days - usual for days in opened] + [days - 2 * usual for days in hidden]
    if not repairs:
        estimates.unknown["repair-time"] = "no repair has both its beginning and its end recorded"
    elif fmean(repairs) <= 0:
        estimates.unknown["repair-time"] = (
            f"visits with a repair took {days_text(fmean(opened + hidden))} and those without "
            f"{days_text(usual)}, which leaves no time for it"
        )
    else:
        # The maintenance time that was subtracted is itself uncertain.
        subtracted_variance = (1 + len(hidden) / len(repairs)) ** 2 * variance_of_mean(plain)
        interval = mean_interval(repairs, subtracted_variance)
        estimates.add("repair-time", fmean(repairs), len(repairs), counted(len(repairs), "repair"), interval)
