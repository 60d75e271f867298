"""A simulated history to try `astd replay` on."""

import math
import random
from datetime import date, timedelta
from statistics import NormalDist

_UNITS = 12
_DAYS_APART = 14
# The lives are log-normal, from 8 months to 8 years. No fixed interval suits units that differ so much.
_MEDIAN_DAYS = 850
_SPREAD = 0.7
_NOMINAL = 50.0
_SPAN = 5.0
_NOISE = 0.04


def sample_history() -> str:
    """Return laser currents in mA as CSV. Each rises at its own pace, ever faster, until just past 55."""
    draw = random.Random(1)
    lines = ["unit,time,value"]
    scores = [NormalDist().inv_cdf((rank + 0.5) / _UNITS) for rank in range(_UNITS)]
    for unit, score in enumerate(draw.sample(scores, _UNITS), 1):
        start = date(2015, 1, 5) + timedelta(weeks=draw.randrange(30))
        life = _MEDIAN_DAYS * math.exp(_SPREAD * score)
        bend = draw.uniform(1.0, 1.5)
        for age in range(0, round(1.08 * life), _DAYS_APART):
            value = _NOMINAL + _SPAN * (age / life) ** bend + draw.gauss(0, _NOISE)
            lines.append(f"tx-{unit:02},{start + timedelta(age)},{value:.2f}")
    return "\n".join(lines) + "\n"
