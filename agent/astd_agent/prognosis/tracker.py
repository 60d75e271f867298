"""One parameter's wear: its level, its rate, its remaining life and when to look again."""

from collections.abc import Iterable, Sequence

import msgspec

from astd_agent.prognosis import settings
from astd_agent.prognosis.checks import finite
from astd_agent.prognosis.levels import Scale
from astd_agent.prognosis.lifetimes import KINDS, Lifetime
from astd_hw.durations import YEAR
from astd_hw.errors import InputError

History = Sequence[tuple[float, float]]


class Observation(msgspec.Struct, frozen=True):
    """What one check tells. Times are in seconds."""

    u: float
    due: bool
    rate: float
    model: str
    next_check: float
    life: tuple[float, float, float] | None
    reason: str
    due_in: float | None


class _State(msgspec.Struct):
    start: float | None = None
    last: tuple[float, float] | None = None
    rate: float = 0.0


class Tracker:
    def __init__(
        self,
        *,
        nominal: float,
        limit: float | None = None,
        lower: float | None = None,
        upper: float | None = None,
        maintain_at: float = 0.8,
        min_interval: float,
        max_interval: float,
        lead_time: float = 0.0,
        expected_life: float | None = None,
        seasons: int = 4,
        peers: Iterable[History] = (),
        season_period: float = YEAR,
        seasonal_factors: Sequence[float] | None = None,
        seasonal_form: str | None = None,
        risk: float = settings.DEFAULT_RISK,
        kind: str = "electronic",
        variation: float | None = None,
        failure_rate: float | None = None,
        failure_rate_age: float | None = None,
    ) -> None:
        self._scale = Scale(nominal, limit, lower, upper)
        self._limits = settings.Limits(maintain_at, min_interval, max_interval, lead_time, risk)
        self._datasheet = settings.datasheet_life(
            kind, expected_life, variation, failure_rate, failure_rate_age
        )
        factors = settings.known_factors(seasonal_factors, settings.season_count(seasons))
        settings.is_multiplicative(seasonal_form, factors is not None)
        settings.duration("season_period", season_period)
        self._family = KINDS[kind]
        self._state = _State()
        self.set_peers(peers)

    def level(self, value: float) -> float:
        return self._scale.level(finite("value", value))

    def observe(self, unix_time: float, value: float) -> Observation:
        time, u, state, limits = finite("time", unix_time), self.level(value), self._state, self._limits
        if state.start is None:
            state.start = time
        if state.last and time > state.last[0]:
            state.rate += 0.5 * ((u - state.last[1]) / (time - state.last[0]) - state.rate)
        state.last = time, u
        wait, life, due_in = time - state.start, None, None
        if state.rate > 1e-15:
            left = max(0.0, 1 - u) / state.rate
            wait, life = min(wait, left / 4), (left / 2, left, left * 2)
            due_in = max(0.0, limits.maintain_at - u) / state.rate
        wait = min(limits.max_interval, max(limits.min_interval, wait))
        due = u >= limits.maintain_at
        return Observation(u, due, state.rate, "single", time + wait, life, "set by the rate of wear", due_in)

    def watch(self, unix_time: float, value: float) -> bool:
        return self._state.last is not None and self.level(value) > self._state.last[1] + 0.3

    def renew(
        self,
        unix_time: float,
        nominal: float | None = None,
        limit: float | None = None,
        lower: float | None = None,
        upper: float | None = None,
    ) -> None:
        old = self._scale
        if limit is None:
            lower, upper = old.lower if lower is None else lower, old.upper if upper is None else upper
        self._scale = Scale(old.nominal if nominal is None else nominal, limit, lower, upper)
        self._state = _State(start=unix_time)

    def set_peers(self, histories: Iterable[History]) -> None:
        self._peers = list(histories)

    def shift(self, seconds: float) -> None:
        state = self._state
        if state.start is not None:
            state.start += seconds
        if state.last:
            state.last = state.last[0] + seconds, state.last[1]

    def snapshot(self) -> bytes:
        return msgspec.json.encode(self._state)

    def restore(self, snapshot: bytes) -> None:
        try:
            self._state = msgspec.json.decode(snapshot, type=_State)
        except msgspec.MsgspecError as error:
            raise InputError(f"this is not a forecast's snapshot: {error}") from None

    def failure_probability(self, unix_time: float) -> float:
        life, start = self.lifetime(), self._state.start
        return life.cdf(unix_time - start) if life and start is not None else 0.0

    def lifetime(self) -> Lifetime | None:
        return self._family(1 / self._state.rate, 0.5) if self._state.rate > 1e-15 else self._datasheet

    def fit_request(self) -> bytes | None:
        return None

    def adopt_fit(self, result: bytes | None) -> bool:
        return False
