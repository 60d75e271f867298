"""Checks the histories of like units, and keeps the stretches of them that show wear."""

from collections.abc import Iterable
from itertools import islice

from astd_agent.forecast import constants
from astd_agent.forecast.checks import finite
from astd_agent.forecast.levels import bounded
from astd_agent.forecast.series import running_median
from astd_agent.forecast.stretches import History, Stretch, stretches_of
from astd_common.errors import InputError
from astd_common.thinning import thinned

__all__ = ["MOST_PEERS", "History", "Peer", "peers_from"]

Peer = list[Stretch]

MOST_PEERS = 20
_LONGEST_AGE = 1e12


def peers_from(histories: Iterable[History]) -> list[Peer]:
    """Return those of the first `MOST_PEERS` histories that show wear. Raise InputError for a bad one."""
    try:
        checked = [_in_order(history) for history in islice(histories, MOST_PEERS)]
    except (TypeError, ValueError) as error:
        raise InputError(f"peers: give each as pairs of (age in seconds, level): {error}") from None
    if any(history and not 0 <= history[0][0] <= history[-1][0] < _LONGEST_AGE for history in checked):
        raise InputError("peers: an age is negative or endless; give seconds since the unit was first read")
    peers = (_worn_stretches(history) for history in checked)
    return [peer for peer in peers if peer]


def _in_order(history: History) -> History:
    """Return the history sorted, with one level for each millisecond."""
    levels = {round(finite("age", age), 3): bounded(finite("level", level)) for age, level in history}
    return sorted(levels.items())


def _worn_stretches(history: History) -> Peer:
    history = _before_sudden_failure(thinned(history, constants.MOST_POINTS))
    return [stretch for stretch in stretches_of(history) if stretch.is_certain and stretch.start < 1]


def _before_sudden_failure(history: History) -> History:
    """Return the history up to any sudden failure, which tells how often units break, not how they wear."""
    ages = [age for age, _ in history]
    levels = running_median([level for _, level in history], 1)
    for index in range(2, len(levels)):
        step = levels[index] - levels[index - 1]
        rate_before = abs(levels[index - 1] - levels[0]) / (ages[index - 1] - ages[0])
        steady_step = rate_before * (ages[index] - ages[index - 1])
        if step > max(constants.SUDDEN_RISE, constants.SUDDEN_SLOPE * steady_step):
            return history[:index]
    return history
