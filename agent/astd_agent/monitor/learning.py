"""Takes a parameter's past from the user's records, as if the rack had been watching all along."""

import itertools
import math
import statistics

from astd_agent.forecast.levels import Scale, bounded
from astd_agent.monitor.asset import AssetMonitor
from astd_agent.monitor.parameter import ParameterMonitor
from astd_agent.monitor.tracking import WearPoint, joined
from astd_common.errors import InputError, SettingError
from astd_common.thinning import thinned
from astd_common.wire.messages import Learn
from astd_common.wording import amount
from astd_hw.reading import LARGEST_VALUE

# The file's end may be this far, in level, from what the rack read then; or this far across a maintenance.
_MOST_APART = 0.5
_MOST_APART_ACROSS_WORK = 3.0
_LAST_READINGS = 3
# As many earlier cycles, of as many points, as a tracker keeps of its own.
_CYCLES_KEPT = 4
_POINTS_OF_A_CYCLE = 24

Cycle = list[WearPoint]


def learn(
    asset: AssetMonitor, parameter: ParameterMonitor, now: float, request: Learn, present_value: float | None
) -> list[WearPoint]:
    """Start the forecast from the readings before the rack's own first one, and return those to be stored.

    `present_value` serves if the rack has no reading of its own yet. An InputError leaves all as it was.
    """
    memory = parameter.memory
    cycles = _cycles(asset, parameter, request)
    first_own = min(memory.first_read_at or now, now)
    earlier = [kept for cycle in cycles if (kept := [point for point in cycle if point.time < first_own])]
    if not earlier:
        raise InputError(f"the file has no reading of {parameter.name} from before the rack's own first one")
    is_current = not memory.is_renewed and len(earlier) == len(cycles)
    scale = _scale(parameter, earlier[-1])
    if not request.insist:
        _require_like_readings(parameter, scale, cycles[-1], present_value)
    finished = earlier[:-1] if is_current else earlier
    memory.learnt_cycles = [_as_peer(parameter, cycle) for cycle in reversed(finished) if len(cycle) > 2][
        :_CYCLES_KEPT
    ]
    parameter.baseline.gather_peers()
    own = parameter.own_points()
    if is_current:
        _start_cycle(parameter, earlier[-1], own)
    else:
        parameter.reassess()
    memory.learnt_file = request.file
    # Where an earlier file had the same dates, its readings are stored already.
    first, last = memory.learnt_span or (math.inf, -math.inf)
    memory.learnt_span = (min(first, earlier[0][0].time), max(last, earlier[-1][-1].time))
    return [point for point in itertools.chain(*earlier) if not first <= point.time <= last]


def _cycles(asset: AssetMonitor, parameter: ParameterMonitor, request: Learn) -> list[Cycle]:
    """Return the request's readings, divided into cycles. Raises InputError if its columns do not agree."""
    times = request.times
    columns = _condition_columns(asset, parameter, request)
    rests = request.rests or [0.0] * len(times)
    lengths = {len(times), len(request.values), len(rests), *map(len, columns.values())}
    if not times or len(lengths) > 1:
        raise InputError("the columns of `learn` must have the same length, of one reading or more")
    numbers = [
        *request.values,
        *rests,
        *(it for column in columns.values() for it in column if it is not None),
    ]
    if not all(abs(number) < LARGEST_VALUE for number in numbers):
        raise InputError("`learn` has a value that is too large to be a reading")
    if not all(earlier < later for earlier, later in itertools.pairwise([0.0, *times, math.inf])):
        raise InputError("the times of `learn` must be after 1970, and each later than the one before")
    starts = {0, *request.cycle_starts}
    cycles: list[Cycle] = []
    age = 0.0
    for place, (time, value) in enumerate(zip(times, request.values, strict=True)):
        if place in starts:
            cycles.append([])
            age = 0.0
        else:
            age += max(0.0, time - times[place - 1] - max(0.0, rests[place]))
        conditions = {name: it for name, column in columns.items() if (it := column[place]) is not None}
        cycles[-1].append(WearPoint(age, time, value, conditions))
    return cycles


def _condition_columns(
    asset: AssetMonitor, parameter: ParameterMonitor, request: Learn
) -> dict[str, list[float | None]]:
    """Return the request's column for each of the parameter's conditions that it has."""
    signals = {name: asset.rack.quantities[key].name for name, key in parameter.config.conditions.items()}
    columns = {
        name: request.conditions.get(signal) or request.conditions.get(name)
        for name, signal in signals.items()
    }
    return {name: column for name, column in columns.items() if column}


def _scale(parameter: ParameterMonitor, cycle: Cycle) -> Scale:
    """Return the limits that hold for one of the file's cycles."""
    config = parameter.config
    nominal = cycle[0].value if config.keys.nominal == "first" else config.keys.nominal
    try:
        config.tracker_arguments(nominal)
    except SettingError as error:
        raise InputError(
            f"the file begins a cycle of {parameter.name} at {nominal:g}, which cannot serve as "
            f'nominal = "first" ({error}); check the unit in the file'
        ) from None
    return config.scale(nominal)


def _require_like_readings(
    parameter: ParameterMonitor, scale: Scale, cycle: Cycle, present_value: float | None
) -> None:
    """Raise InputError if the file ends far from what the rack has read, as with another unit of measure."""
    own = min(parameter.own_points(), key=lambda point: abs(point.time - cycle[-1].time), default=None)
    racks = own.value if own else present_value
    files = statistics.median(point.value for point in cycle[-_LAST_READINGS:])
    is_comparable = racks is not None and not parameter.memory.is_renewed
    expected = scale.nominal if racks is None else racks
    apart = abs(files - expected) / min(map(abs, scale.spans))
    if apart > (_MOST_APART if is_comparable else _MOST_APART_ACROSS_WORK):
        unit = parameter.config.source.unit
        known = "its nominal is" if racks is None else "the rack reads"
        raise InputError(
            f"nothing was learnt of {parameter.name}, as the file ends at {amount(files, unit, digits=4)} "
            f"and {known} {amount(expected, unit, digits=4)}; check the file's unit and column, or insist"
        )


def _as_peer(parameter: ParameterMonitor, cycle: Cycle) -> list[tuple[float, float]]:
    levels = _scale(parameter, cycle).toward_limit([point.value for point in cycle])
    history = {
        round(point.age, 3): round(bounded(level), 4) for point, level in zip(cycle, levels, strict=True)
    }
    return thinned(list(history.items()), _POINTS_OF_A_CYCLE)


def _start_cycle(parameter: ParameterMonitor, past: Cycle, own: Cycle) -> None:
    """Put the file's readings before the rack's own, in place of whatever stood there."""
    memory = parameter.memory
    first = past[0]
    parameter.baseline.take_first_value(first.value, conditions=first.conditions)
    for point in past:
        parameter.conditions.widen_ranges(point.conditions)
    share = past[-1].age / (past[-1].time - first.time) if len(past) > 1 else 1.0
    memory.renewed_at = memory.new_at = memory.assumed_until = None
    parameter.rewrite_cycle(joined(past, own, share))
