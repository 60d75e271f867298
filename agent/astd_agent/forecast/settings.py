"""A tracker's arguments other than its limits, checked once."""

from collections.abc import Sequence

from astd_agent.forecast.checks import positive, within
from astd_agent.forecast.lifetimes import DEFAULT_VARIATION, KINDS, LEAST_VARIATION, MOST_VARIATION, Lifetime
from astd_common.durations import LONGEST
from astd_common.errors import SettingError

DEFAULT_RISK = 0.001
MOST_SEASONS = 24
SHORTEST = 0.001


def duration(key: str, seconds: float, least: float = SHORTEST) -> float:
    return within(key, seconds, least, LONGEST, " s")


class Limits:
    """What the schedule must keep to."""

    __slots__ = ("lead_time", "maintain_at", "max_interval", "min_interval", "risk")

    def __init__(
        self, maintain_at: float, min_interval: float, max_interval: float, lead_time: float, risk: float
    ) -> None:
        self.maintain_at = within("maintain_at", positive("maintain_at", maintain_at), 0, 1)
        self.min_interval = duration("min_interval", min_interval)
        self.max_interval = duration("max_interval", max_interval)
        if self.max_interval < self.min_interval:
            raise SettingError("max_interval", "it is shorter than min_interval; make it at least as long")
        self.lead_time = duration("lead_time", lead_time, 0)
        self.risk = within("risk", risk, 1e-6, 0.5)


def datasheet_life(
    kind: str,
    expected_life: float | None,
    variation: float | None,
    failure_rate: float | None,
    failure_rate_age: float | None,
) -> Lifetime | None:
    if not isinstance(kind, str) or kind not in KINDS:
        raise SettingError("kind", f'{kind!r:.40} is not known; write "electronic" or "mechanical"')
    spread = DEFAULT_VARIATION[kind] if variation is None else variation
    spread = within("variation", spread, LEAST_VARIATION, MOST_VARIATION)
    if failure_rate is None:
        if failure_rate_age is not None:
            raise SettingError("failure_rate_age", "it has no use alone; give failure_rate too, or remove it")
        if expected_life is None:
            return None
        return KINDS[kind].from_mean(duration("expected_life", expected_life), spread)
    if expected_life is not None:
        raise SettingError("failure_rate", "expected_life sets the life already; give only one of the two")
    if failure_rate_age is None:
        raise SettingError("failure_rate_age", "it is missing; give the age at which failure_rate holds")
    return KINDS[kind].from_failure_rate(failure_rate, duration("failure_rate_age", failure_rate_age), spread)


def season_count(seasons: int) -> int:
    if isinstance(seasons, bool) or not isinstance(seasons, int) or not 1 <= seasons <= MOST_SEASONS:
        raise SettingError(
            "seasons", f"{seasons!r:.40} cannot be used; give a whole number from 1 (none) to {MOST_SEASONS}"
        )
    return seasons


def known_factors(factors: Sequence[float] | None, seasons: int) -> list[float] | None:
    """The user's seasonal factors, scaled to a mean of one."""
    if factors is None:
        return None
    if not isinstance(factors, Sequence) or len(factors) != seasons:
        raise SettingError(
            "seasonal_factors", f"give a list of {seasons} factors, one a season, or change seasons to match"
        )
    checked = [within("seasonal_factors", factor, 0.001, 1000) for factor in factors]
    return [factor * seasons / sum(checked) for factor in checked]


def is_multiplicative(form: str | None, factors_known: bool) -> bool:
    if form not in (None, "additive", "multiplicative"):
        raise SettingError(
            "seasonal_form", f'{form!r:.40} is not known; write "additive" or "multiplicative"'
        )
    if form == "additive" and factors_known:
        raise SettingError("seasonal_form", "seasonal_factors multiply the rate; remove one of the two keys")
    return factors_known or form == "multiplicative"
