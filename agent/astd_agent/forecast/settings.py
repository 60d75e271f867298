"""A tracker's arguments other than its limits, checked once."""

from collections.abc import Mapping, Sequence

from astd_agent.forecast.checks import finite, positive, within
from astd_agent.forecast.lifetimes import DEFAULT_VARIATION, KINDS, LEAST_VARIATION, MOST_VARIATION, Lifetime
from astd_agent.forecast.seasons import Calendar
from astd_common.durations import LONGEST
from astd_common.errors import SettingError

DEFAULT_RISK = 0.001
MOST_SEASONS = 24
MOST_CONDITIONS = 8
SHORTEST = 0.001


def duration(key: str, seconds: float, least: float = SHORTEST) -> float:
    return within(key, seconds, least, LONGEST, " s")


class Policy:
    """The user's rules for the schedule, and the datasheet's life."""

    def __init__(
        self,
        maintain_at: float,
        min_interval: float,
        max_interval: float,
        lead_time: float,
        warning_delay: float,
        risk: float,
        family: type[Lifetime],
        datasheet: Lifetime | None,
    ) -> None:
        self.maintain_at = within("maintain_at", positive("maintain_at", maintain_at), 0, 1)
        self.min_interval = duration("min_interval", min_interval)
        self.max_interval = duration("max_interval", max_interval)
        if self.max_interval < self.min_interval:
            raise SettingError("max_interval", "it is shorter than min_interval; make it at least as long")
        self.lead_time = duration("lead_time", lead_time, 0)
        # A warning must have lasted before the crew's lead time begins.
        self.notice = self.lead_time + warning_delay
        self.risk = within("risk", risk, 1e-6, 0.5)
        self.datasheet = datasheet
        self.family = family
        self.median_life = datasheet.quantile(0.5) if datasheet else 0.0


def datasheet_life(
    kind: str,
    expected_life: float | None,
    variation: float | None,
    failure_rate: float | None,
    failure_rate_age: float | None,
) -> Lifetime | None:
    """Return the life of a new unit by its datasheet, or None if neither a life nor a rate is given."""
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


def calendar(seasons: int, period: float) -> Calendar:
    if isinstance(seasons, bool) or not isinstance(seasons, int) or not 1 <= seasons <= MOST_SEASONS:
        raise SettingError(
            "seasons", f"{seasons!r:.40} cannot be used; give a whole number from 1 (none) to {MOST_SEASONS}"
        )
    return Calendar(seasons, duration("season_period", period))


def known_factors(factors: Sequence[float] | None, seasons: int) -> tuple[float, ...] | None:
    """Return the user's seasonal factors, scaled to a mean of one."""
    if factors is None:
        return None
    if not isinstance(factors, Sequence) or len(factors) != seasons:
        raise SettingError(
            "seasonal_factors", f"give a list of {seasons} factors, one a season, or change seasons to match"
        )
    checked = [within("seasonal_factors", factor, 0.001, 1000) for factor in factors]
    return tuple(factor * seasons / sum(checked) for factor in checked)


def is_multiplicative(form: str | None, factors_known: bool) -> bool:
    if form not in (None, "additive", "multiplicative"):
        raise SettingError(
            "seasonal_form", f'{form!r:.40} is not known; write "additive" or "multiplicative"'
        )
    if form == "additive" and factors_known:
        raise SettingError("seasonal_form", "seasonal_factors multiply the rate; remove one of the two keys")
    return factors_known or form == "multiplicative"


def fixed_gains(
    alpha: float | None, beta: float | None, gamma: float | None
) -> tuple[float, float, float] | None:
    if alpha is None:
        if beta is not None or gamma is not None:
            raise SettingError("alpha", "it is missing; beta and gamma are fixed only together with alpha")
        return None
    beta, gamma = (0.0 if gain is None else gain for gain in (beta, gamma))
    return within("alpha", alpha, 0, 1), within("beta", beta, 0, 1), within("gamma", gamma, 0, 1)


def references(conditions: Mapping[str, float] | None) -> dict[str, float]:
    if conditions is None:
        return {}
    if not isinstance(conditions, Mapping) or not all(isinstance(name, str) for name in conditions):
        raise SettingError("conditions", "give each one's name, and the value at which the limits hold")
    if len(conditions) > MOST_CONDITIONS:
        raise SettingError("conditions", f"there are {len(conditions)}; give at most {MOST_CONDITIONS}")
    return {name: finite(f"conditions.{name}", conditions[name]) for name in sorted(conditions)}
