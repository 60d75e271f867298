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
        """What the check tells, and the wait until the next."""
        time = self._record.start + age
        seen = self.tracker.observe(time, value, conditions=self._record.conditions_at(age))
        return seen, seen.next_check - time


def default_policy(record: Record, settings: ReplaySettings, peers: Sequence[History] = ()) -> Decide:
    forecast = _Forecast(record, settings, peers)

    def decide(age: float, value: float) -> Decision:
        seen, wait = forecast.check(age, value)
        return seen.due, wait, seen.life

    return decide


def watching_policy(record: Record, settings: ReplaySettings) -> Decide:
    """As on a rack: each reading between checks is watched, and may bring the next check forward."""
    forecast, ages, unseen = _Forecast(record, settings), record.ages, 0

    def calls_for_check(at: int) -> bool:
        tracker, value = forecast.tracker, record.values[at]
        now = {name: values[at] for name, values in record.conditions.items()}
        if tracker.watch(record.start + ages[at], value, conditions=now):
            return True
        return not settings.must_last and tracker.level(value, conditions=now) >= settings.maintain_at

    def decide(age: float, value: float) -> Decision:
        nonlocal unseen
        seen, wait = forecast.check(age, value)
        if seen.due:
            return True, settings.min_interval, seen.life
        for at in range(max(unseen, bisect_right(ages, age)), bisect_left(ages, age + wait)):
            if calls_for_check(at):
                unseen = at + 1
                return False, ages[at] - age, seen.life
        return False, wait, seen.life

    return decide


def threshold_policy(record: Record, settings: ReplaySettings) -> Decide:
    """A plain alarm, which trips as soon as the reading itself reaches the maintenance level."""
    scale, ages, values = record.scale, record.ages, record.values

    def trips(value: float) -> bool:
        return scale.level(value) + TOLERANCE >= settings.maintain_at

    def decide(age: float, value: float) -> Decision:
        if trips(value):
            return True, settings.min_interval, None
        at = next((at for at in range(bisect_right(ages, age), len(ages)) if trips(values[at])), None)
        if at is None:
            return False, 2 * ages[-1], None
        threshold = scale.nominal + (values[at] - scale.nominal) * settings.maintain_at / scale.level(
            values[at]
        )
        early = (values[at] - threshold) / (values[at] - values[at - 1]) * (ages[at] - ages[at - 1])
        return False, (ages[at] - early if 0 < early < ages[at] - age else ages[at]) - age, None

    return decide


def rate_policy(record: Record, settings: ReplaySettings, counts_wear: bool) -> Decide:
    """Waits maintain_at / rate (Zhyrov et al., eq. 4), or with `counts_wear`, (maintain_at - u) / rate."""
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
    level = record.scale.level
    return lambda age, value: (level(value) >= settings.maintain_at, interval * (1 if age else phase), None)
