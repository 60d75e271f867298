"""The ways to decide when to check a unit, and when it is due for maintenance."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from dataclasses import asdict

from astd_agent.forecast.levels import TOLERANCE
from astd_agent.forecast.peers import History
from astd_agent.forecast.tracker import Life, Observation, Tracker
from astd_host.replay.records import Record
from astd_host.replay.settings import ReplaySettings

# Whether maintenance is due, how long to wait, and the life forecast.
Decision = tuple[bool, float, Life | None]
# Takes an age and the value read then.
Decide = Callable[[float, float], Decision]


class _Forecast:
    """A tracker of one unit, which goes by the unit's age."""

    def __init__(self, record: Record, settings: ReplaySettings, peers: Sequence[History] = ()) -> None:
        self._record = record
        self.tracker = Tracker(**record.scale.arguments(), **asdict(settings), peers=peers)

    def check(self, age: float, value: float) -> tuple[Observation, float]:
        """Return what the check tells, and the wait until the next."""
        time = self._record.start + age
        seen = self.tracker.observe(time, value, conditions=self._record.conditions_at(age))
        return seen, seen.next_check - time


def default_policy(record: Record, settings: ReplaySettings, peers: Sequence[History] = ()) -> Decide:
    """Return ASTD's policy for a unit that is seen only at its checks."""
    forecast = _Forecast(record, settings, peers)

    def decide(age: float, value: float) -> Decision:
        seen, wait = forecast.check(age, value)
        return seen.due, wait, seen.life

    return decide


def watching_policy(record: Record, settings: ReplaySettings) -> Decide:
    """Return ASTD's policy as on a rack, where each reading may bring the next check forward."""
    forecast = _Forecast(record, settings)
    tracker = forecast.tracker
    ages = record.ages
    first_unseen = 0

    def calls_for_check(at: int) -> bool:
        value = record.values[at]
        now = {name: values[at] for name, values in record.conditions.items()}
        if tracker.watch(record.start + ages[at], value, conditions=now):
            return True
        return not settings.must_last and tracker.level(value, conditions=now) >= settings.maintain_at

    def decide(age: float, value: float) -> Decision:
        nonlocal first_unseen
        seen, wait = forecast.check(age, value)
        if seen.due:
            return True, settings.min_interval, seen.life
        for at in range(max(first_unseen, bisect_right(ages, age)), bisect_left(ages, age + wait)):
            if calls_for_check(at):
                first_unseen = at + 1
                return False, ages[at] - age, seen.life
        return False, wait, seen.life

    return decide


def threshold_policy(record: Record, settings: ReplaySettings) -> Decide:
    """Return a plain alarm, which trips as soon as the reading itself reaches the maintenance level."""
    scale = record.scale
    ages = record.ages
    values = record.values

    def trips(value: float) -> bool:
        return scale.level(value) + TOLERANCE >= settings.maintain_at

    def decide(age: float, value: float) -> Decision:
        if trips(value):
            return True, settings.min_interval, None
        at = next((at for at in range(bisect_right(ages, age), len(ages)) if trips(values[at])), None)
        if at is None:
            return False, 2 * ages[-1], None
        # The alarm trips where the line to that reading crosses the level.
        overshoot = (values[at] - scale.nominal) * (1 - settings.maintain_at / scale.level(values[at]))
        sooner = overshoot / (values[at] - values[at - 1]) * (ages[at] - ages[at - 1])
        wait = ages[at] - age
        return False, wait - sooner if 0 < sooner < wait else wait, None

    return decide


def rate_policy(record: Record, settings: ReplaySettings, counts_wear: bool) -> Decide:
    """Return the policy that waits maintain_at / rate (Zhyrov et al., eq. 4).

    With `counts_wear` it waits (maintain_at - u) / rate.
    """
    forecast = _Forecast(record, settings)

    def decide(age: float, value: float) -> Decision:
        seen, wait = forecast.check(age, value)
        # With no rate to divide by, both fall back on the default's cautious start.
        if age and seen.rate > 0:
            wait = (settings.maintain_at - (seen.u if counts_wear else 0)) / seen.rate
        wait = min(settings.max_interval, max(settings.min_interval, wait))
        return seen.u >= settings.maintain_at, wait, None

    return decide


def fixed_policy(record: Record, settings: ReplaySettings, interval: float, phase: float = 1.0) -> Decide:
    """Return the policy that checks at a fixed interval. The first wait is the share `phase` of that."""

    def decide(age: float, value: float) -> Decision:
        wait = interval if age else phase * interval
        return record.scale.level(value) >= settings.maintain_at, wait, None

    return decide
