"""Says in one sentence whether a type's dates can be planned by."""

from collections import Counter
from collections.abc import Sequence
from typing import Literal

from astd_common.wording import counted
from astd_host.review.forecasts import PLANNING_DAYS, CycleScore

DatesVerdict = Literal["reliable", "early", "late", "scattered", "too-soon"]

# Six errors on one side are the fewest that chance gives less than one time in twenty.
FEWEST_CASES = 6
# A date is good if it is off by no more than this share of the time ahead.
_TOLERANCE = 1 / 3
_RELIABLE_SHARE = 2 / 3


def judge_dates(cycles: Sequence[CycleScore]) -> tuple[DatesVerdict, str]:
    """Return the verdict on the dates of these cycles, and its reason in counts and never in a rate."""
    tallies = {days: _tally(cycles, days) for days in PLANNING_DAYS}
    for days, tally in tallies.items():
        if tally.total() >= FEWEST_CASES:
            return _judge(tally, days)
    most = max(tally.total() for tally in tallies.values())
    cases = f"only {counted(most, 'date')}" if most else "no date"
    return "too-soon", f"It is too soon to say: {cases} can be scored yet, and it takes {FEWEST_CASES}."


def _tally(cycles: Sequence[CycleScore], days_ahead: int) -> Counter[str]:
    """Count the dates that were good, early and late. An unfinished cycle can only show one to be early."""
    tolerance = _TOLERANCE * days_ahead
    tally = Counter[str]()
    for cycle in cycles:
        error = cycle.errors.get(days_ahead)
        if error is None:
            continue
        if error < -tolerance:
            tally["early"] += 1
        elif cycle.ending == "arrived":
            tally["late" if error > tolerance else "good"] += 1
    return tally


def _judge(tally: Counter[str], days_ahead: int) -> tuple[DatesVerdict, str]:
    total = tally.total()
    of_dates = f"of {total:,} dates shown {days_ahead} days ahead"
    tolerance = f"{_TOLERANCE * days_ahead:.0f} days"
    good = f"{tally['good']:,} {of_dates} were right to within {tolerance}"
    if tally["good"] >= _RELIABLE_SHARE * total:
        return "reliable", f"Its dates can be planned by: {good}."
    if tally["early"] > total / 2:
        reason = f"{tally['early']:,} {of_dates} were over {tolerance} too soon"
        return "early", f"Its dates run early, so units last longer than shown: {reason}."
    if tally["late"] > total / 2:
        reason = f"{tally['late']:,} {of_dates} were over {tolerance} too late"
        return "late", f"Its dates run late, so plan by the safe date: {reason}."
    return "scattered", f"Its dates are too uncertain to plan by, so go by the safe date: only {good}."
