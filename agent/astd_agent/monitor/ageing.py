"""Turns a unit's entered age into a first rate, by assuming that it has worn evenly since it was new."""

from astd_agent.config.model import ParameterConfig
from astd_agent.monitor.memory import ParameterMemory
from astd_agent.monitor.tracking import WearPoint, joined

# With fewer assumed points, the forecast would take the wear for one that is speeding up.
_ASSUMED_POINTS = 6


def real_points(memory: ParameterMemory, points: list[WearPoint]) -> list[WearPoint]:
    """Return the points that were read, and not assumed."""
    return [point for point in points if point.time >= (memory.assumed_until or 0.0)]


def with_assumed_past(
    config: ParameterConfig, memory: ParameterMemory, points: list[WearPoint], running_share: float
) -> list[WearPoint]:
    """Return `points` behind a straight line from nominal, on the date when it was new, to the first one."""
    first = points[0]
    new_at = memory.new_at
    memory.assumed_until = first.time
    if new_at is None or memory.nominal is None or new_at >= first.time:
        return points
    line = []
    for step in range(_ASSUMED_POINTS):
        share = step / _ASSUMED_POINTS
        seconds = share * (first.time - new_at)
        value = memory.nominal + share * (first.value - memory.nominal)
        # The conditions go along too, so that the line is straight once it is corrected.
        references = config.forecast.get("conditions", {})
        conditions = {
            name: it + share * (first.conditions.get(name, it) - it) for name, it in references.items()
        }
        line.append(WearPoint(running_share * seconds, new_at + seconds, value, conditions))
    return joined(line, points, running_share)
