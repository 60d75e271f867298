"""A simulated history to try `astd replay` on."""

import random
from datetime import date, timedelta

_UNITS = 12
_DAYS_APART = 14
_NOMINAL, _SPAN, _NOISE = 50.0, 5.0, 0.04


def sample_history() -> str:
    """Laser bias currents in mA. Each rises at its own pace, ever faster, until just past 55."""
    draw = random.Random(1)
    lines = ["unit,time,value"]
    for unit in range(1, _UNITS + 1):
        start = date(2021, 1, 4) + timedelta(weeks=draw.randrange(30))
        life, bend = 900 * draw.lognormvariate(0, 0.25), draw.uniform(1.0, 1.5)
        for age in range(0, round(1.08 * life), _DAYS_APART):
            value = _NOMINAL + _SPAN * (age / life) ** bend + draw.gauss(0, _NOISE)
            lines.append(f"tx-{unit:02},{start + timedelta(age)},{value:.2f}")
    return "\n".join(lines) + "\n"
