"""Every tuning constant of the forecast. Each is marked as fitted or reasoned.

The fitted ones come from simulated wear: see tests/fit/forecast.py. The reasoned ones were set by hand.
Levels are shares of the way to the limit. A "life" is the unit's time scale, 1 / `WearModel.pace()`, which
makes the constants free of units. A "spread" is a standard deviation.
"""

# The smoothing (model.py, noise.py).
FIRST_RATE = 3.7  # fitted: spread of a new unit's rate, in levels a life
FIRST_NOISE = 0.018  # fitted: noise of a reading, until it is learnt
RATE_NOISE = 2.9  # fitted: spread of the rate's random walk after one life
TREND_NOISE = 8.0  # fitted: the same for the trend; also the spread of a new unit's trend
SEASON_NOISE = 0.32  # fitted: the same for the seasons, as a share of their usual size
PACE_OF_RATE = 0.41  # fitted: share of a certain rate that is added to the pace
RUN_STEP = 0.03  # fitted: how much a run of errors of one sign frees the level
GATE = 3.0  # reasoned: noise alone is this many spreads off once in 370 readings
MOST_NOISE_BOOST = 100.0  # reasoned: a surprise frees the rate tenfold at most; the rest of it is a step
LONG_MEMORY = 25  # reasoned: so many points give the noise to within 15 %
SHORT_MEMORY = 5  # reasoned: the fewest errors that can be called a run
CERTAIN_SPREADS = 2.0  # reasoned: the usual 95 % bound, beyond which a rise or a rate is not chance
LEAST_NOISE = 1e-4  # reasoned: keeps the filter open to change after readings that repeat exactly
UNKNOWN_LEVEL = 10.0  # reasoned: a spread so wide that the first reading alone sets the level
POINTS_FOR_TREND = 5  # reasoned: with fewer, the smoothing is called single
MOST_SEASON_RATIO = 100.0  # reasoned: a rate this far from the mean has stopped or turned, and is no season

# The time scale, where neither a datasheet nor peers give one (tracker.py).
STAND_IN_INTERVALS = 100  # reasoned: a life is at least this many of the shortest intervals
POINTS_OF_A_SCHEDULE = 20  # reasoned: more points than this come from watching, and vouch for a longer life
LEAST_WEAR = 0.05  # reasoned: so the time scale is at most 20 times the age

# Seasons (model.py, memory.py).
SEASON_SIZE = 0.27  # fitted: usual size of a season's term on the rate, in levels a period
SWING_SIZE = 0.1  # fitted: usual size of the reading's own swing with the seasons
UNKNOWN_FACTOR = 0.5  # reasoned: a multiplying season may give rates from nothing to twice the mean
POINTS_FOR_SEASONS = 12  # reasoned: twice the terms of the regression that tests for seasons
PERIODS_FOR_SEASONS = 1.25  # reasoned: any sooner, nothing has been seen to come back
SEASON_TESTS = 12  # reasoned: seasons are tested for this often in a period, as each test costs time
STEPS_IN_A_PERIOD = 24  # reasoned: the seasons ahead are followed by half months, or by hours of a day
SEASON_EVIDENCE = 4.0  # reasoned: log likelihood ratio, about 50 to 1, at which seasons join in

# Conditions (conditions.py).
EFFECT = 0.25  # fitted: usual effect of a condition over the range seen
EFFECT_KNOWN_WITHIN = 0.08  # reasoned: an effect is reported once its spread is a third of the usual effect
SUDDEN_CHANGE = 3.0  # reasoned: a condition's change is sudden at this many times the largest before
SUDDEN_SHARE_OF_RANGE = 0.1  # reasoned: and at no less than this share of its range
SHORT_SHARE_OF_LIFE = 0.02  # reasoned: in this share of a life, wear cannot explain a step

# Which readings are kept (tracker.py, memory.py).
MOST_POINTS = 48  # reasoned: points kept of a cycle; five to a stretch, and a snapshot of a few kilobytes
CYCLES_KEPT = 4  # reasoned: own earlier cycles, which leaves most places to other units
POINTS_OF_A_CYCLE = 24  # reasoned: points kept of an earlier cycle
POINTS_IN_AN_AGE = 60  # reasoned: watch readings become this many points in an age, more than are kept
MOVE = 0.05  # reasoned: a watch reading that moves by half a stretch, and by plain wear, is a point at once
CLEAR_SIDE = 0.25  # reasoned: from this level on, it is plain which limit the wear is heading for
STALE_LIFE = 1.25  # reasoned: watch readings call a check once the life on show is off by this factor
POINTS_BETWEEN_LOOKS = 3  # reasoned: that is looked at every 5 % of the age, as the curve costs time
LEAST_RUNNING_SHARE = 0.01  # reasoned: a unit that has hardly run is still given dates within reach

# Stretches (stretches.py, peers.py).
STRETCH_RISE = 0.1  # reasoned: a stretch covers this much of the way; 0.06 did worse on simulated wear
STRETCH_NOISES = 3.0  # reasoned: and at least this many times the noise
FIRST_NOISE_POINTS = 2  # reasoned: FIRST_NOISE counts as this many points
SLOW_NOISE = 7.6  # fitted: variance of a rise, over that of the slow ups and downs about its line
PLAIN_NOISES = 4.0  # reasoned: a single reading this many spreads off is not noise
SUDDEN_RISE = 0.3  # reasoned: a peer's step of this size is a sudden failure,
SUDDEN_SLOPE = 6.0  # reasoned: if it is also this many times as steep as the wear before it

# The wear curve (curve.py). Slowness is the logarithm of the time taken for one unit of level.
CURVE_NODES = 10  # reasoned: about one for each stretch
CURVE_OFFSET = 0.2  # reasoned: the rate follows a power of the level plus this; the fit hardly depends on it
CURVED_ODDS = 7.5  # fitted: odds that a type's wear is curved, not steady
CURVE_POWER = 1.2  # fitted: usual power of the level that the rate of curved wear follows
CURVE_POWER_SPREAD = 0.77  # fitted: its spread from type to type
CURVE_EASING = 0.45  # fitted: slowness that curved wear regains, times the square of the level
CURVED_WALK = 0.89  # fitted: spread of the slowness's random walk over the whole way, for curved wear
STEADY_WALK = 0.15  # fitted: the same for steady wear
CURVED_SCATTER = 0.35  # fitted: spread of one stretch about its unit's curve, for curved wear
STEADY_SCATTER = 0.086  # fitted: the same for steady wear
RATE_SCATTER = 0.93  # fitted: the present rate and trend scatter this many times as much as a stretch
UNIT_SPREAD = 0.41  # fitted: spread of the slowness from unit to unit, until peers show it
ROUGHNESS_POWER = 2.0  # reasoned: errors are cut off at the gate, and so understate a sharp bend
USUAL_EVIDENCE = 4.0  # reasoned: a usual spread counts as much as this many observations
TAIL_DEGREES = 5  # reasoned: Student's t, so that one odd stretch cannot decide between steady and curved
MOST_PEER_EVIDENCE = 5.0  # reasoned: log odds that peers can give, so that a unit can still prove unlike them

# The life left (life.py).
KNEE_SPREAD = 0.36  # fitted: more spread below the median, for the life unwatched; cut by hand from 0.44
LULL_SPREAD = 0.23  # fitted: the same above the median
PEER_CREDIT = 0.1  # fitted: share of the life that counts as watched for each peer that went that way
AGE_CREDIT = 1.6  # fitted: life that is added to the datasheet's for each second survived
DATASHEET_FADE = 1.6  # fitted: spread that is added to the datasheet's life for each level worn
MOST_SPREAD = 2.5  # reasoned: beyond a factor of 60, a wider range tells nobody anything
LEAST_MARGIN = 1e-3  # reasoned: a smoothed level at or past the limit still has this much to go

# The next check (outlook.py).
CHECK_SHARE = 0.32  # fitted: share of the margin that fast wear may use between checks
CHECK_TREND = 15.0  # fitted: fast wear has this many times the trend
HIDDEN_RATE = 0.23  # fitted: and this much more rate, in levels a life, while little wear shows
HIDDEN_GROWTH = 4.2  # fitted: and a rate that grows this many times over in an age, likewise
HEAD_START = 0.19  # fitted: share of a life that is added to an age before it divides
MEAN_RATE_SHARE = 0.69  # fitted: fast wear has at least this share of the mean rate so far
PEERS_FOR_HALF = 0.5  # reasoned: peers and unit have an equal say once one peer has seen half the way ahead
PEER_WAIT_SHARE = 0.56  # reasoned: among peers the wait is about half of a short life; tried on the real sets
PEER_WAIT_SPREADS = 1.6  # reasoned: that life is this many spreads short, which one unit in twenty is
FIRST_SHARE = 0.005  # reasoned: the first wait ends when this share of the datasheet's units has failed
WAIT_VARIATION = 0.5  # reasoned: `risk` moves the wait along a DM distribution with the usual variation
WARM_UP = 0.01  # reasoned: a rise within this share of a life may be a warm-up, and is spread over it
MOST_OVERSHOOT = 0.1  # reasoned: a check should find the unit at most one stretch past `maintain_at`
CHECKS_IN_A_LEAD_TIME = 10  # reasoned: closer checks would not make the warning noticeably earlier

# The early warning (outlook.py).
WARNING_SPREADS = 0.5  # fitted: among peers, it allows for a life this many spreads short
WARNING_TREND = 2.5  # fitted: it allows for this many times the trend
WARNING_RESERVE = 0.26  # fitted: and for this share of the age, times 1 - maintain_at, beyond the lead time
MOST_RESERVE = 10.0  # reasoned: in lead times, so that a short notice leaves `maintain_at` its meaning
LEAST_URGENT_RISE = 0.15  # reasoned: no early warning comes on less wear seen than this,
LEAST_URGENT_LEVEL = 0.3  # reasoned: nor below this level, however uncertain the rate is
RUNNING_IN = 5.0  # reasoned: for this many lead times, running-in can look like fast wear

# The fit by statsmodels (tuning.py).
LEAST_NOISE_FACTOR = 0.5  # reasoned: a history without a knee must not make the smoothing too stiff for one
MOST_NOISE_FACTOR = 8.0  # reasoned: beyond this the rate would follow single readings
POINTS_FOR_FIT = 24  # reasoned: six points for each of the three factors, and six to judge the fit on
AGE_BETWEEN_FITS = 1.5  # reasoned: the age grows by this factor, so a third of the history is new
LEAST_FIT_GAIN = 1.0  # reasoned: log likelihood that a fit must gain on readings that it was not shown
