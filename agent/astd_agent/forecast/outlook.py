"""The life left, the next check and the early warning: from the state, the datasheet and the peers."""

import math
from typing import NamedTuple

from astd_agent.forecast import constants
from astd_agent.forecast.conditions import LEVEL, RATE, TREND
from astd_agent.forecast.lifetimes import DM
from astd_agent.forecast.model import WearModel
from astd_agent.forecast.peers import PeerLives
from astd_agent.forecast.seasons import SeasonsAhead
from astd_agent.forecast.settings import DEFAULT_RISK, Policy

Life = tuple[float, float, float]

# The first wait ends when this share of the datasheet's units would have failed.
_FIRST_SHARE = 0.005
# The wait is fitted for the default risk; another risk moves it along this distribution of safe waits.
_SAFE_WAITS = DM(1.0, 0.5)
# Wear stands out of the noise at this many standard deviations.
_CLEAR_RISE = 4.0
# No early warning comes on less wear than this, however uncertain the rate is.
_LEAST_URGENT_RISE, _LEAST_URGENT_LEVEL = 0.15, 0.3
# For this many lead times, running-in looks like fast wear unless a datasheet or peers say what to expect.
_RUNNING_IN = 5.0
# The reserve is at most this many lead times, so that a short notice leaves `maintain_at` its meaning.
_MOST_RESERVE = 10.0
# A rise within this share of a life may be a warm-up, and is spread over it.
_WARM_UP = 0.01
# A check should find the unit no further than this past `maintain_at`.
_MOST_OVERSHOOT = 0.1
_LEAST_MARGIN, _LEAST_RATE, _MOST_SPREAD = 1e-3, 1e-15, 2.0


class LifeEstimate(NamedTuple):
    """The logarithm of a life, and its variance."""

    log: float
    variance: float


class Dates(NamedTuple):
    """Seconds to the limit at 5, 50 and 95 %, to `due`, and to the limit on average."""

    life: Life
    due_in: float
    mean: float


def _with_seasons(seasons: SeasonsAhead | None, seconds: float, rise: float) -> float:
    """The time for a rise that would take `seconds` if there were no seasons."""
    return seasons.time_to_rise(rise, rise / seconds) if seasons and seconds else seconds


def time_to_rise(rise: float, rate: float, trend: float) -> float:
    """The root of rate t + trend t² / 2 = rise."""
    return 2 * rise / (rate + math.sqrt(rate * rate + 2 * trend * rise))


def pooled(estimates: list[LifeEstimate]) -> LifeEstimate:
    """Their mean by precision, less certain where they disagree."""
    variance = 1 / sum(1 / one.variance for one in estimates)
    log = variance * sum(one.log / one.variance for one in estimates)
    between = variance * sum((one.log - log) ** 2 / one.variance for one in estimates)
    return LifeEstimate(log, variance + constants.DISAGREEMENT * between)


class Outlook:
    """Toward the limit that lies `span` from nominal. Times are seconds of running, unless said otherwise."""

    def __init__(
        self, model: WearModel, span: float, reading: float, policy: Policy, peers: PeerLives | None
    ) -> None:
        self._model, self._policy = model, policy
        self._scale = scale = max(-1e6, min(1e6, model.span / span))
        self.age, self.level = model.age, scale * model.reading_level()
        self._padded_age = model.age + constants.HEAD_START * model.life
        self.margin = max(_LEAST_MARGIN, 1 - self.level)
        self._reading = scale * model.level(reading)
        self._noise = abs(scale) * math.sqrt(model.noise)
        self._rise = max(0.0, scale * (model.state.mean[LEVEL] - model.first_level))
        # Wear that slows down is not counted on.
        mean_rate = (self._rise - 2 * self._noise) / (self.age + _WARM_UP * model.life)
        self._rate = max(scale * model.mean_rate(), constants.MEAN_RATE_SHARE * mean_rate, _LEAST_RATE)
        self._rate_spread = math.sqrt(model.state.variance({RATE: scale}))
        self._trend = max(0.0, scale * model.state.mean[TREND])
        self._seasons = model.seasons_ahead(scale, 1.0)

        by_peers = self._by_peers(peers) if peers else None
        estimates = [one for one in (self._by_datasheet(), by_peers) if one]
        self._is_alone = not estimates
        if self.age and (estimates or self.is_wear_clear):
            estimates.append(self._own())
        self.median, self.spread, self._peer_share = None, 0.0, 0.0
        if estimates:
            pool = pooled(estimates)
            self.median, self.spread = math.exp(pool.log), min(_MOST_SPREAD, math.sqrt(pool.variance))
        if by_peers:
            self._peer_share = 1 / sum(by_peers.variance / one.variance for one in estimates)

    @property
    def is_wear_clear(self) -> bool:
        return self._rise > _CLEAR_RISE * self._noise

    def _likely_time(self, rise: float) -> float:
        return time_to_rise(rise, self._rate, constants.TREND_SHARE * self._trend)

    def _own(self) -> LifeEstimate:
        left = self._likely_time(self.margin)
        of_rate = self._rate_spread * left / self.margin
        of_distance = constants.DISTANCE_SPREAD * left / (left + self.age)
        return LifeEstimate(math.log(left), math.hypot(constants.OWN_SPREAD, of_rate, of_distance) ** 2)

    def _by_datasheet(self) -> LifeEstimate | None:
        if not (datasheet := self._policy.datasheet):
            return None
        life = (self._policy.median_life + constants.AGE_CREDIT * self.age) / (1 + self._rise)
        spread = math.hypot(datasheet.spread, constants.DATASHEET_FADE * self._rise)
        return LifeEstimate(math.log(self.margin * life), spread * spread)

    def _by_peers(self, peers: PeerLives) -> LifeEstimate:
        level, first = self._scale * self._model.state.mean[LEVEL], self._scale * self._model.first_level
        log, variance = peers.life_left(level, first, self.age)
        return LifeEstimate(log + math.log(self.margin), variance)

    def _among_peers(self, own: float, share_of_median: float) -> float:
        """Peers see a knee coming that the unit cannot, and know a quick start that will slow down."""
        if not (self.median and self._peer_share):
            return own
        return own * float((self.median * share_of_median / own) ** self._peer_share)

    def is_urgent(self) -> bool:
        """Whether a cautious life is so short that the crew's notice must begin now."""
        policy = self._policy
        may_be_running_in = self._is_alone and self.age < _RUNNING_IN * policy.lead_time
        least_rise = max(_LEAST_URGENT_RISE, self.margin * may_be_running_in)
        is_plain = self.is_wear_clear and self._rise > least_rise and self.level > _LEAST_URGENT_LEVEL
        if self._model.is_surprised or not (is_plain and 0 < policy.lead_time < self.age):
            return False
        own = time_to_rise(self.margin, self._rate + self._rate_spread, constants.WARNING_TREND * self._trend)
        reserve = constants.WARNING_RESERVE * (1 - policy.maintain_at) * self.age
        # A unit that is seldom read gets no second chance for about as long as the last gap.
        reserve += min(self._model.gap, 2 * reserve)
        notice = policy.notice + min(reserve, _MOST_RESERVE * policy.lead_time)
        short = self._among_peers(own, math.exp(-constants.WARNING_SPREADS * self.spread))
        return _with_seasons(self._seasons, short, self.margin) < notice

    def wait(self) -> float:
        """Until the next check, for a unit that runs all the time."""
        policy = self._policy
        # Among peers, the wait is half of a life that is one spread short.
        wait = self._among_peers(self._own_wait(), math.exp(-self.spread) / 2)
        wait *= _SAFE_WAITS.quantile(policy.risk) / _SAFE_WAITS.quantile(DEFAULT_RISK)
        if self.median:
            overshoot = min(_MOST_OVERSHOOT, (1 - policy.maintain_at) / 2)
            rise = policy.maintain_at + overshoot - self.level
            wait = min(wait, self.median * rise / self.margin, self.median - policy.notice)
            wait = min(wait, self._likely_time(max(0.0, rise)))
        if not self.age:
            wait = min(wait, policy.median_life or wait)
        elif self._is_alone:
            wait = min(wait, self.age)
        # A hard season ahead brings the check nearer; a mild one is not counted on.
        wait = min(wait, _with_seasons(self._seasons, wait, self.margin)) if wait > 0 else 0.0
        # Checks much closer than the lead time would not make the warning any earlier.
        return min(policy.max_interval, max(wait, policy.min_interval, min(policy.lead_time, self.age) / 10))

    def _own_wait(self) -> float:
        """Until fast wear would have used a share of the margin."""
        margin, datasheet = min(self.margin, max(_LEAST_MARGIN, 1 - self._reading)), self._policy.datasheet
        if not self.age:
            first = datasheet.quantile(_FIRST_SHARE) if datasheet else self._policy.min_interval
            return min(1.0, margin) * first
        # A knee can hide only while little wear shows.
        hidden = min(1.0, margin) ** 3
        rate = self._rate + self._rate_spread + hidden * constants.HIDDEN_RATE / (self._model.life + self.age)
        trend = (
            constants.CHECK_TREND * self._trend + hidden * constants.HIDDEN_GROWTH * rate / self._padded_age
        )
        return time_to_rise(constants.CHECK_SHARE * margin, rate, trend)

    def dates(self, running_share: float) -> Dates | None:
        """By the calendar, for a unit that runs this share of the time."""
        if not self.median:
            return None
        policy, model = self._policy, self._model
        seasons = self._seasons if running_share == 1 else model.seasons_ahead(self._scale, running_share)
        # Once in service, a life turns out far shorter than was thought more often than far longer.
        skews = (constants.SKEW, 1 / constants.SKEW) if self.age else (1.0, 1.0)
        # A level that has moved in steps may go on doing so, until it reaches the limit that way.
        by_steps = min(1.0, model.jumps * (self._scale / self.margin) ** 2 * self.median / self._padded_age)
        spreads = (math.sqrt((skew * self.spread) ** 2 + by_steps) for skew in skews)
        below, above = (policy.family.from_median(self.median, spread) for spread in spreads)
        soon, likely, late = (
            _with_seasons(seasons, seconds / running_share, self.margin)
            for seconds in (below.quantile(0.05), self.median, above.quantile(0.95))
        )
        rise = max(0.0, policy.maintain_at - self.level)
        share = self._likely_time(rise) / self._likely_time(self.margin)
        due_in = _with_seasons(seasons, share * self.median / running_share, rise)
        due_in = min(due_in, max(soon, likely - policy.lead_time))
        return Dates((soon, likely, late), due_in, likely * above.mean / self.median)

    def reason(self) -> str:
        if self._peer_share > 0.5:
            return "this goes by how quickly other units wore"
        if not self.age:
            return "its rate of wear is not yet known"
        if self._model.is_surprised:
            return "it jumped at the last reading"
        if _CLEAR_RISE * self._noise > self.margin:
            return "its level is uncertain beside the margin that is left"
        if not self.is_wear_clear:
            return "it shows little wear for now, but faster wear could set in"
        if self._likely_time(self.margin) < 0.85 * self.margin / self._rate:
            return "its wear is speeding up"
        return "it wears steadily, and could speed up"
