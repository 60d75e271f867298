"""The decisions that follow from the state: the dates, the early warning and the next check."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from astd_agent.forecast import constants, life
from astd_agent.forecast.conditions import LEVEL, RATE, TREND
from astd_agent.forecast.curve import Estimate, Motion, WearCurve
from astd_agent.forecast.lifetimes import DM
from astd_agent.forecast.model import TimedValue, WearModel
from astd_agent.forecast.seasons import SeasonsAhead
from astd_agent.forecast.settings import DEFAULT_RISK, Policy
from astd_agent.forecast.stretches import Stretch, stretches_of

Life = tuple[float, float, float]

# These keep the arithmetic finite.
_LEAST_RATE = 1e-15
_MOST_SCALE = 1e6


class Dates(NamedTuple):
    """Seconds by the calendar."""

    # To the limit, at 5, 50 and 95 %.
    life: Life
    due_in: float
    # To the limit, on average.
    mean: float
    # How long a new unit takes to reach the level at which this one was first read.
    time_to_first_level: float = 0.0


def time_to_rise(rise: float, rate: float, trend: float) -> float:
    """Return the root of rate t + trend t² / 2 = rise."""
    return 2 * rise / (rate + math.sqrt(rate * rate + 2 * trend * rise))


def _with_seasons(seasons: SeasonsAhead | None, seconds: float, rise: float) -> float:
    """Return the time for a rise that would take `seconds` if there were no seasons."""
    return seasons.time_to_rise(rise, rise / seconds) if seasons and seconds else seconds


class Outlook:
    """Toward the limit that lies `span` from nominal. Times are seconds of running, unless said otherwise."""

    def __init__(
        self,
        model: WearModel,
        points: Sequence[TimedValue],
        span: float,
        reading: float,
        policy: Policy,
        type_curve: WearCurve,
    ) -> None:
        self._model = model
        self._policy = policy
        # This turns the model's levels into levels toward this limit.
        scale = self._scale = max(-_MOST_SCALE, min(_MOST_SCALE, model.span / span))
        self._age = model.age
        self._padded_age = model.age + constants.HEAD_START * model.life
        self._level = min(scale * model.reading_level(), 1 - constants.LEAST_MARGIN)
        self._margin = 1 - self._level
        self._reading = scale * model.level(reading)
        self._noise = abs(scale) * math.sqrt(model.noise)
        self._rise = max(0.0, scale * (model.state.mean[LEVEL] - model.first_level))
        self._motion = Motion(
            level=scale * model.state.mean[LEVEL],
            rate=scale * model.mean_rate(),
            rate_spread=max(_LEAST_RATE, math.sqrt(model.state.variance({RATE: scale}))),
            trend=scale * model.state.mean[TREND],
            trend_spread=math.sqrt(model.state.variance({TREND: scale})),
        )
        self._seasons = model.seasons_ahead(scale, 1.0)
        self._is_alone = not (policy.datasheet or type_curve.has_peers)
        self._peers_ahead = type_curve.peers_between(self._level, 1.0)
        self._peer_share = self._peers_ahead / (self._peers_ahead + constants.PEERS_FOR_HALF)
        self._points = points
        self._type_curve = type_curve

    def _has_rate(self) -> bool:
        """Return whether the unit has been read for long enough that its rise is a rate of wear."""
        # Readings much closer together than any two checks show only a step.
        if self._age < self._policy.min_interval / 2:
            return False
        is_early = not self._is_alone and self._age < constants.WARM_UP * self._model.life
        return not is_early or self._rise > constants.LEAST_URGENT_RISE

    @cached_property
    def _stretches(self) -> list[Stretch]:
        return stretches_of(self._model.wear_history(self._points, self._scale)) if self._has_rate() else []

    @cached_property
    def _curve(self) -> WearCurve:
        """The type's curve, corrected by this unit."""
        stretches = self._stretches
        motion = self._motion
        if stretches and self._model.form.gains:
            # The user has chosen how soon the past is forgotten, so the rate is taken as it is.
            motion = motion._replace(rate=self._cautious_rate(), rate_spread=self._noise / self._age)
            return self._type_curve.of_unit([], motion)
        # The rate from two points would be their stretch again.
        if not stretches or self._model.points <= 2:
            return self._type_curve.of_unit(stretches, None)
        # The smoothing follows slow ups and downs, so its rate is no surer than that of a stretch.
        least_spread = motion.rate * stretches[-1].rise_spread / constants.STRETCH_RISE
        motion = motion._replace(rate_spread=max(motion.rate_spread, least_spread))
        return self._type_curve.of_unit(stretches, motion)

    @cached_property
    def _by_curve(self) -> Estimate:
        return self._curve.time_between(self._level, 1.0)

    @cached_property
    def _is_curve_known(self) -> bool:
        if self._type_curve.has_peers:
            return True
        return any(stretch.is_certain or self.is_wear_plain for stretch in self._stretches)

    @cached_property
    def _life(self) -> life.LifeLeft | None:
        policy = self._policy
        by_curve = self._by_curve if self._is_curve_known else None
        if not policy.datasheet:
            return life.life_left(by_curve, None, self._age, self._peers_ahead)
        if not (by_curve or self._age):
            return life.of_new_unit(policy.datasheet, self._margin)
        spread = policy.datasheet.spread
        by_datasheet = life.by_datasheet(policy.median_life, spread, self._margin, self._age, self._rise)
        # Wear that is lost in the noise can only lengthen the datasheet's life.
        if self._stretches and self._by_curve.log > by_datasheet.log:
            by_curve = self._by_curve
        return life.life_left(by_curve, by_datasheet, self._age, self._peers_ahead)

    @property
    def is_wear_plain(self) -> bool:
        """Whether the rise so far would show in a single reading."""
        return self._rise > constants.PLAIN_NOISES * self._noise

    def _median_time(self, start: float, end: float) -> float:
        """Return the time from one level to another, on the scale of the median life."""
        if not self._life or end <= start:
            return 0.0
        if not self._is_curve_known:
            return self._life.median * (end - start) / self._margin
        return self._life.median * math.exp(self._curve.time_between(start, end).log - self._by_curve.log)

    def dates(self, running_share: float) -> Dates | None:
        """Return the dates of a unit that runs this share of the time, or None if no life is known."""
        if not (left := self._life):
            return None
        policy = self._policy
        seasons = (
            self._seasons if running_share == 1 else self._model.seasons_ahead(self._scale, running_share)
        )
        # A level that has moved in steps may go on doing so, until it reaches the limit that way.
        left = left.with_steps(self._model.jumps * (self._scale / self._margin) ** 2 / self._padded_age)
        # The safe life agrees with the early warning, which is quicker to see a knee begin.
        safe_life = min(left.soon, self._short_life()) if self._stretches else left.soon
        soon, likely, late = (
            _with_seasons(seasons, seconds / running_share, self._margin)
            for seconds in (safe_life, left.median, left.late)
        )
        to_maintain = self._median_time(self._level, policy.maintain_at) / running_share
        due_in = _with_seasons(seasons, to_maintain, policy.maintain_at - self._level)
        due_in = min(due_in, max(soon, likely - policy.lead_time))
        earlier = self._median_time(0.0, min(1.0, self._scale * self._model.first_level)) / running_share
        return Dates((soon, likely, late), due_in, likely * left.mean / left.median, earlier)

    def _cautious_rate(self) -> float:
        """Return a rate that does not count on wear slowing down."""
        certain_rise = self._rise - constants.CERTAIN_SPREADS * self._noise
        mean_rate = certain_rise / (self._age + constants.WARM_UP * self._model.life)
        return max(self._motion.rate, constants.MEAN_RATE_SHARE * mean_rate, _LEAST_RATE)

    def _rising_trend(self) -> float:
        return max(0.0, self._motion.trend)

    def _among_peers(self, own: float, share: float, spreads: float) -> float:
        """Move a time toward a share of a life that is so many spreads short, as far as peers know the way.

        They see a knee coming that the unit cannot, and know a quick start that will slow down.
        """
        if not (self._peer_share and self._life):
            return own
        by_peers = share * self._life.median * math.exp(-spreads * self._life.spread)
        return own * float((by_peers / own) ** self._peer_share)

    def _short_life(self) -> float:
        """Return the life left if the rate is higher than it seems, and the trend much stronger."""
        rate = self._cautious_rate() + self._motion.rate_spread
        own = time_to_rise(self._margin, rate, constants.WARNING_TREND * self._rising_trend())
        return self._among_peers(own, 1.0, constants.WARNING_SPREADS)

    def is_urgent(self) -> bool:
        """Return whether a cautious life is so short that the crew's notice must begin now."""
        policy = self._policy
        least_rise = constants.LEAST_URGENT_RISE
        if self._is_alone and self._age < constants.RUNNING_IN * policy.lead_time:
            least_rise = max(least_rise, self._margin)
        has_worn = (
            self.is_wear_plain and self._rise > least_rise and self._level > constants.LEAST_URGENT_LEVEL
        )
        if self._model.is_surprised or not has_worn or not 0 < policy.lead_time < self._age:
            return False
        reserve = constants.WARNING_RESERVE * (1 - policy.maintain_at) * self._age
        # A unit that is seldom read gets no second chance for about as long as the last gap.
        reserve += min(self._model.gap, 2 * reserve)
        notice = policy.notice + min(reserve, constants.MOST_RESERVE * policy.lead_time)
        return _with_seasons(self._seasons, self._short_life(), self._margin) < notice

    def wait(self) -> float:
        """Return the time until the next check, for a unit that runs all the time."""
        policy = self._policy
        wait = self._among_peers(self._own_wait(), constants.PEER_WAIT_SHARE, constants.PEER_WAIT_SPREADS)
        safe_waits = DM(1.0, constants.WAIT_VARIATION)
        wait *= safe_waits.quantile(policy.risk) / safe_waits.quantile(DEFAULT_RISK)
        if self._life:
            overshoot = min(constants.MOST_OVERSHOOT, (1 - policy.maintain_at) / 2)
            rise = max(0.0, policy.maintain_at + overshoot - self._level)
            wait = min(
                wait,
                self._life.median * rise / self._margin,
                self._life.median - policy.notice,
                time_to_rise(rise, self._cautious_rate(), self._rising_trend()),
            )
        if not self._age:
            wait = min(wait, policy.median_life or wait)
        elif self._is_alone:
            wait = min(wait, self._age)
        # A hard season ahead brings the check nearer; a mild one is not counted on.
        wait = min(wait, _with_seasons(self._seasons, wait, self._margin)) if wait > 0 else 0.0
        shortest = max(
            policy.min_interval, min(policy.lead_time, self._age) / constants.CHECKS_IN_A_LEAD_TIME
        )
        return min(policy.max_interval, max(wait, shortest))

    def _own_wait(self) -> float:
        """Return the time in which fast wear would use a share of the margin."""
        policy = self._policy
        expected_life = self._model.life
        margin = min(self._margin, max(constants.LEAST_MARGIN, 1 - self._reading))
        if not self._age:
            first = (
                policy.datasheet.quantile(constants.FIRST_SHARE) if policy.datasheet else policy.min_interval
            )
            return min(1.0, margin) * first
        # A knee can hide only while little wear shows.
        hidden = min(1.0, margin) ** 3
        rate = self._cautious_rate() + self._motion.rate_spread
        rate += hidden * constants.HIDDEN_RATE / (expected_life + self._age)
        trend = constants.CHECK_TREND * self._rising_trend()
        trend += hidden * constants.HIDDEN_GROWTH * rate / self._padded_age
        return time_to_rise(constants.CHECK_SHARE * margin, rate, trend)

    def reason(self) -> str:
        """Return why the next check comes when it does, in words that follow a parameter's name."""
        if self._peer_share >= 0.5:
            return "this goes by how quickly other units wore"
        if not self._age:
            return "its rate of wear is not yet known"
        if self._model.is_surprised:
            return "it jumped at the last reading"
        if constants.PLAIN_NOISES * self._noise > self._margin:
            return "its level is uncertain beside the margin that is left"
        if not self.is_wear_plain:
            return "it shows little wear for now, but faster wear could set in"
        rate = self._cautious_rate()
        if (
            time_to_rise(self._margin, rate, self._rising_trend()) * constants.STALE_LIFE
            < self._margin / rate
        ):
            return "its wear is speeding up"
        return "it wears steadily, and could speed up"
