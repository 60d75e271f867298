"""Takes the wear cycles of one type of asset from the fleet store, each with the limits that it had."""

from collections import Counter
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from astd_agent.forecast.levels import Scale
from astd_common.errors import InputError, SettingError
from astd_common.history.rows import Readings
from astd_common.tomlfile import suggest
from astd_common.wire.messages import ParameterState
from astd_common.wording import counted, listed
from astd_host.fleet.lookup import check_filters
from astd_host.replay.cycles import MOST_CYCLES
from astd_host.replay.records import Record
from astd_host.replay.tolerance import Tolerance
from astd_host.store import AssetFilters, FleetState, Store

# Enough to place a level within a third of a per cent of the cycle.
_POINTS_A_CYCLE = 300
# A few, as checks of both cycles may share the time of a maintenance.
_LAST_CHECKS = 4
_INSTANT = timedelta(milliseconds=1)


@dataclass(frozen=True)
class FleetCycles:
    """`settings` are those that most of the type's assets have now, as a replay names them."""

    records: list[Record]
    settings: dict[str, Any]
    assumed: list[str]


def fleet_cycles(
    store: Store, filters: AssetFilters, parameter: str | None, tolerance: Tolerance | None
) -> FleetCycles:
    """Return every cycle of the matching assets, retired ones too. A `tolerance` replaces their limits."""
    states = [*store.fleet.states(**filters), *store.fleet.states(**filters | {"retired": True})]
    if not states:
        check_filters(store, filters)
        raise InputError("no asset has both that type and those labels; check them")
    name = _parameter_name(states, parameter)
    states = sorted((state for state in states if name in state.parameters), key=lambda s: (s.agent, s.asset))
    records: list[Record] = []
    for state in states:
        records += _records_of(store, state, name, tolerance)
        if len(records) > MOST_CYCLES:
            raise InputError(
                f"there are more cycles than the limit of {MOST_CYCLES:,}; narrow it with --label"
            )
    if not records:
        raise InputError(f"no asset of this type has two good readings of {name} yet; try again later")

    settings = {"maintain_at": _most_common([state.parameters[name].maintain_at for state in states])}
    if lead_times := [state.lead_time_seconds for state in states if state.lead_time_seconds is not None]:
        settings["lead_time"] = _most_common(lead_times)
    assumed = (
        f"The history is that of {name} on {counted(len(states), 'asset')}, as corrected for its conditions, "
        f"in at most {_POINTS_A_CYCLE} points a cycle. Unless they are given, the fleet's own "
        f"{listed(settings)} are used."
    )
    return FleetCycles(records, settings, [assumed])


def _most_common(values: list[float]) -> float:
    return Counter(values).most_common(1)[0][0]


def _parameter_name(states: list[FleetState], wanted: str | None) -> str:
    names = sorted({name for state in states for name in state.parameters})
    if wanted is None and len(names) == 1:
        return names[0]
    if wanted is None:
        raise SettingError("parameter", f"this type has the parameters {listed(names)}; choose one")
    if wanted not in names:
        raise SettingError("parameter", f"this type has no parameter {wanted!r}; {suggest(wanted, names)}")
    return wanted


def _records_of(store: Store, state: FleetState, name: str, tolerance: Tolerance | None) -> list[Record]:
    """Return an asset's cycles, oldest first. Each is found from the last check before the next began."""
    cycles = []
    parameter: ParameterState | None = state.parameters[name]
    end = None
    while parameter and (start := parameter.cycle_start):
        readings = _readings(store, state, name, start, end)
        if len(readings) >= 2 and (scale := _scale(parameter, readings, tolerance)):
            cycles.append((readings, scale))
        earlier = _checked(store, state, name, None, start, _LAST_CHECKS)
        parameter = next((one for one in earlier if one.cycle_start and one.cycle_start < start), None)
        end = start
    records = []
    for number, (readings, scale) in enumerate(reversed(cycles), 1):
        times, values = zip(*readings, strict=True)
        records.append(Record(f"{state.agent}/{state.asset} #{number}", times, values, scale))
    return records


def _readings(store: Store, state: FleetState, name: str, start: datetime, end: datetime | None) -> Readings:
    """Return a cycle's readings as means, together with its checks' readings.

    A check says which cycle it is of, and a mean would blur a failure that was repaired at once. So the
    last checks are always taken, and all of them where the readings are few.
    """
    inside = (start + _INSTANT, end and end - _INSTANT)
    points = store.history.charts(state.agent, state.asset, [name], *inside, _POINTS_A_CYCLE)[name]
    readings = {p.time.timestamp(): p.mean if p.corrected is None else p.corrected for p in points}
    most_checks = _LAST_CHECKS if len(points) > _POINTS_A_CYCLE / 3 else None
    for checked in _checked(store, state, name, start, end, most_checks):
        value = checked.value if checked.corrected is None else checked.corrected
        if checked.cycle_start == start and checked.quality == "good" and checked.time and value is not None:
            readings[checked.time.timestamp()] = value
    return sorted(readings.items())


def _checked(
    store: Store,
    state: FleetState,
    name: str,
    since: datetime | None,
    until: datetime | None,
    most: int | None,
) -> list[ParameterState]:
    """Return the parameter as each check left it, newest first."""
    found = []
    for check in store.history.checks(state.agent, state.asset, since, until, most):
        if parameter := check.state.parameters.get(name):
            parameter.time = parameter.time or check.state.time
            found.append(parameter)
    return found


def _scale(parameter: ParameterState, readings: Readings, tolerance: Tolerance | None) -> Scale | None:
    if tolerance:
        return tolerance.scale(readings[0][1])
    if parameter.nominal is None:
        return None
    return Scale(parameter.nominal, lower=parameter.lower, upper=parameter.upper)
