"""Holt-Winters' own update with a fixed alpha, beta and gamma, written as gains on the level's innovation."""

from collections.abc import Sequence

from astd_agent.forecast import constants
from astd_agent.forecast.conditions import LEVEL, RATE, TREND
from astd_agent.forecast.kalman import Row

# Alpha, beta and gamma.
Gains = tuple[float, float, float]

# Readings closer together than this many seconds give no rate.
LEAST_GAP = 1e-4


def over_steps(gains: Gains, steps: float) -> Gains:
    """Return the gains for a gap that is this many mean steps long."""
    alpha, beta, gamma = (1 - (1 - gain) ** steps for gain in gains)
    return alpha, beta, gamma


def state_gains(gains: Gains, dt: float, level_row: Row, seasons: Sequence[int]) -> Row:
    """Return the gain of each part of the state. `level_row` is the level's row of the transition."""
    alpha, beta, gamma = gains
    # The level is the reading itself.
    row = dict.fromkeys([RATE, TREND, *seasons], 0.0) | {LEVEL: 1.0}
    if dt < LEAST_GAP:
        return row
    # The innovation over this weight is the error of the rate, with any multiplying season taken out.
    rate_weight = max(level_row[RATE], dt / constants.MOST_SEASON_RATIO)
    # L = L + T + alpha error. The state's rate is that at the step's end, half a step of trend later.
    row[RATE] = alpha / rate_weight * (1 + beta / 2)
    # T = T + alpha beta error
    row[TREND] = alpha / rate_weight * beta / dt
    # S = S + gamma error, shared among the seasons that the step crosses.
    weights = {season: level_row.get(season, 0.0) for season in seasons}
    if squares := sum(weight**2 for weight in weights.values()):
        row |= {season: gamma * weight / squares for season, weight in weights.items()}
    return row
