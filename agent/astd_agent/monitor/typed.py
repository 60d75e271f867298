"""Takes readings by hand: refuses a likely slip, and finds an earlier reading its place in the history."""

from astd_agent.monitor.ageing import real_points, with_assumed_past
from astd_agent.monitor.asset import AssetMonitor
from astd_agent.monitor.parameter import ParameterMonitor
from astd_agent.monitor.tracking import WearPoint
from astd_common.errors import InputError
from astd_common.wire.messages import RecordReading, to_time
from astd_hw.reading import LARGEST_VALUE

# A typed reading this far, in level, from the last is more likely a slip of the hand than wear.
_DOUBTFUL_LEAP = 0.5
# The clock of the computer on which it was typed may be this far ahead of the rack's.
_CLOCK_SLACK = 300.0


def typed_value(
    asset: AssetMonitor, parameter: ParameterMonitor, now: float, request: RecordReading
) -> float:
    """Return the value to be recorded, after `scale` and `offset`. Raises InputError if it cannot be."""
    if asset.memory.in_maintenance:
        raise InputError(f"{asset.name} is in maintenance; record its end with `astd-agent maintained` first")
    if asset.memory.pause:
        raise InputError(f"{asset.name} is paused, so nothing is judged; resume it first")
    if not parameter.config.is_manual:
        raise InputError(
            f"{parameter.name} is read from {parameter.config.instrument or 'a formula'}; to type its "
            'readings in, give it an instrument with protocol = "manual"'
        )
    if request.time and not to_time(0) < request.time <= to_time(now + _CLOCK_SLACK):
        raise InputError(f"no reading can have been taken at {request.time:%Y-%m-%d %H:%M}; check the time")
    value = parameter.config.source.scaled(request.value)
    if not abs(value) < LARGEST_VALUE:
        raise InputError(f"{value:g} is too large to be a reading; check the number")
    if not request.is_confirmed:
        _refuse_slip(parameter, value, request.time.timestamp() if request.time else now)
    return value


def is_newest(parameter: ParameterMonitor, time: float) -> bool:
    """Return whether a reading at `time` comes after all that is known of the parameter's wear."""
    points = parameter.tracker.points() if parameter.tracker else []
    return time >= (points[-1].time if points else 0.0) and time >= (parameter.memory.maintained_at or 0.0)


def insert_reading(parameter: ParameterMonitor, now: float, time: float, value: float) -> bool:
    """Add an earlier reading to the cycle's history, and return whether it belongs to this cycle.

    It raises no alarm, as later readings have overtaken it.
    """
    memory = parameter.memory
    if parameter.tracker is None or (memory.is_renewed and time < (parameter.cycle_start or now)):
        return False
    points = real_points(memory, parameter.tracker.points())
    before = [point for point in points if point.time < time]
    after = [point for point in points if point.time > time]
    if before and after:
        share = (time - before[-1].time) / (after[0].time - before[-1].time)
        age = before[-1].age + share * (after[0].age - before[-1].age)
    else:
        nearest = (after or before or [WearPoint(0.0, time, value, {})])[0 if after else -1]
        age = nearest.age + (time - nearest.time) * parameter.tracker.running_share
    if not before:
        memory.own_since = min(time, memory.own_since or time)
        memory.first_read_at = min(time, memory.first_read_at or time)
    points = [*before, WearPoint(age, time, value, {}), *after]
    if memory.new_at is not None:
        points = with_assumed_past(parameter.config, memory, points, parameter.tracker.running_share)
    parameter.rewrite_cycle(points)
    return True


def _refuse_slip(parameter: ParameterMonitor, value: float, time: float) -> None:
    """Raise InputError for a value that is far from the reading nearest in time, or else from nominal."""
    scale = parameter.baseline.scale
    if scale is None or parameter.tracker is None:
        return
    points = real_points(parameter.memory, parameter.tracker.points())
    if points:
        known = "last reading" if time >= points[-1].time else "reading nearest in time"
        expected = min(reversed(points), key=lambda point: abs(point.time - time)).value
        leap = _DOUBTFUL_LEAP
    else:
        known = "nominal value"
        expected = scale.nominal
        leap = 2 * _DOUBTFUL_LEAP
    if parameter.baseline.apart(value, expected) > leap:
        raise InputError(
            f"{value:.15g} is far from the {known}, {expected:.15g}, and was not recorded; "
            "check the number and its unit, and add --yes if it is right"
        )
