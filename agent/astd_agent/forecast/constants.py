"""The forecast's fitted constants. `PYTHONPATH=tests python -m fit.forecast` reproduces this table.

Levels are shares of the way to the limit. A "life" is 1 / pace, which makes them free of units.
"""

# The smoothing.
FIRST_RATE = 3.7  # spread of a new unit's rate, in levels a life
FIRST_NOISE = 0.018  # noise of a reading, until it is learnt
RATE_WANDER = 2.9  # how far the rate wanders in a life
TREND_WANDER = 8.0  # how far the trend does, and the spread of a new unit's
SEASON_WANDER = 0.32  # how far the seasons do, as a share of their usual size
PACE_OF_RATE = 0.41  # share of a plain rate that is added to the pace
RUN_STEP = 0.03  # how much a run of errors of one sign frees the level
SEASON_SIZE = 0.27  # usual size of a season's term on the rate, in levels a period
SWING_SIZE = 0.1  # usual size of the reading's own swing with the seasons
EFFECT = 0.25  # usual effect of a condition over the range seen

# The life left.
MEAN_RATE_SHARE = 0.69  # the rate is not taken to fall below this share of its mean so far
TREND_SHARE = 0.71  # share of the trend that is expected to last
OWN_SPREAD = 0.78  # least spread of the logarithm of the unit's own forecast
DISTANCE_SPREAD = 0.75  # more spread, times the share of the life that is still ahead
SKEW = 1.45  # the spread is this much wider below the median, and narrower above it
AGE_CREDIT = 1.5  # life that is added to the datasheet's for each second survived
DATASHEET_FADE = 2.7  # spread that is added to the datasheet's life for each level worn
DISAGREEMENT = 0.63  # share of the variance between the estimates that widens their pool

# The peers.
HEAD_START = 0.19  # share of a life that is added to an age before it divides
PEER_SHRINKAGE = 0.11  # how firmly the slope of life left on age is held at zero
PEER_SPREAD = 0.25  # usual spread of the logarithm of the life left, where peers are few
PEER_UNSEEN = 0.35  # more spread, times the share of it that their histories do not show
PEER_UNLIKE = 0.27  # more spread, times how far the logarithm of the unit's age is from theirs

# The next check and the early warning.
CHECK_SHARE = 0.32  # share of the margin that fast wear may use between checks
CHECK_TREND = 15.0  # fast wear has this many times the trend
HIDDEN_RATE = 0.23  # and this much more rate, in levels a life, while little wear shows
HIDDEN_GROWTH = 4.2  # and a rate that grows this many times over in an age, likewise
WARNING_SPREADS = 0.5  # among peers, the early warning allows for a life this many spreads short
WARNING_TREND = 2.5  # the early warning allows for this many times the trend
WARNING_RESERVE = 0.26  # and for this share of the age, times 1 - maintain_at, beyond the lead time
