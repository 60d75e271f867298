"""Makes the state of an asset, as it is stored, shown and sent."""

from datetime import datetime

from astd_agent.config.model import DEFAULT_MAINTAIN_AT, AssetConfig, Config
from astd_agent.forecast.verdict import Severity
from astd_agent.monitor.alerts import Notebook
from astd_agent.monitor.asset import AssetMonitor
from astd_agent.monitor.memory import AssetMemory, Forecast
from astd_agent.monitor.parameter import ParameterMonitor
from astd_agent.monitor.wording import describe_next_check
from astd_common.durations import DAY, LONGEST
from astd_common.wire.messages import AssetState, ConditionEffect, LastEntry, Life, ParameterState, to_time
from astd_common.wire.quality import Quality


def asset_state(asset: AssetMonitor, now: float) -> AssetState:
    """Return all of an asset's state but its epoch, its numbers and its signals, which the rack adds."""
    memory = asset.memory
    first = asset.first_to_check()
    reason = describe_next_check(first)
    if memory.in_maintenance:
        reason = "Nothing is read until the end of the maintenance is recorded"
    elif memory.pause:
        reason = "Nothing is judged until the pause ends"
    state = AssetState(
        agent=asset.rack.id,
        asset=asset.name,
        type=asset.config.type,
        time=to_time(now),
        status=asset.status,
        maintenance_due=asset.latch >= Severity.DUE,
        next_check=to_time(first.next_check or now),
        next_check_reason=reason,
        parameters={name: _parameter_state(asset, it, now) for name, it in asset.parameters.items()},
        last_check=_time(memory.last_check),
        next_overhaul=_time(asset.next_overhaul),
        last_maintenance=_time(memory.last_maintenance),
        mean_life_days=memory.mean_life / DAY if memory.mean_life else None,
        checks=memory.checks,
        maintenances=memory.maintenances,
        alerts=asset.alerts.open,
        labels=asset.config.labels,
        was=asset.config.was,
        lead_time_seconds=float(first.config.forecast.get("lead_time", 0.0)),
        serial=memory.serial,
        in_service_since=_time(memory.in_service_since),
        wear_wanted=memory.claim.token if memory.claim else None,
    )
    if pause := memory.pause:
        state.paused_since = to_time(pause.since)
        state.paused_until = state.next_check = to_time(pause.until)
        state.paused_by = pause.by
    if entry := memory.last_entry:
        state.last_entry = LastEntry(id=entry.id, kind=entry.kind, time=to_time(entry.time), by=entry.by)
    if asset.standby and not memory.in_maintenance:
        state.running = asset.standby.is_running
        state.idle_since = _time(asset.standby.memory.idle_since) if state.running is False else None
        state.running_share = first.tracker.running_share if first.tracker else None
    return state


def unchecked_state(rack: Config, config: AssetConfig, now: float) -> AssetState:
    """Return the state of an asset that has never been read."""
    return asset_state(AssetMonitor(rack, config, AssetMemory(), Notebook()), now)


def _parameter_state(asset: AssetMonitor, parameter: ParameterMonitor, now: float) -> ParameterState:
    memory = parameter.memory
    config = parameter.config
    state = ParameterState(
        value=memory.value,
        unit=config.source.unit,
        quality=memory.quality.value,
        time=_time(memory.time),
        detail=memory.detail,
        due=parameter.verdict.latch >= Severity.DUE,
        failed=parameter.verdict.latch is Severity.FAILED,
        nominal=memory.nominal,
        nominal_is_first=config.keys.nominal == "first",
        limit_percent=config.keys.limit_percent,
        lower=config.keys.lower,
        upper=config.keys.upper,
        maintain_at=config.keys.maintain_at or DEFAULT_MAINTAIN_AT,
        cycle_start=_time(parameter.cycle_start),
        instrument=config.instrument,
        uncalibrated=parameter.uncalibrated,
        conditions=_effects(asset, parameter),
    )
    if scale := parameter.baseline.scale:
        state.lower = scale.lower
        state.upper = scale.upper
        state.maintain_at = parameter.verdict.maintain_at
        if parameter.is_known and memory.judged is not None:
            state.u = scale.level(memory.judged)
            state.corrected = memory.judged if config.conditions and memory.quality is Quality.GOOD else None
    if asset.standby and parameter.tracker and state.cycle_start:
        state.days_run = parameter.tracker.age(now) / DAY
    if memory.forecast:
        _add_forecast(state, memory.forecast, asset.memory.last_check or memory.forecast.time)
    return state


def _effects(asset: AssetMonitor, parameter: ParameterMonitor) -> dict[str, ConditionEffect]:
    config = parameter.config
    learnt = parameter.tracker.effects() if parameter.tracker and config.conditions else {}
    effects = {}
    for name, key in config.conditions.items():
        signal = asset.rack.quantities[key]
        reference = config.forecast["conditions"][name]
        effects[signal.name] = ConditionEffect(
            reference=reference, unit=signal.source.unit, effect=learnt.get(name)
        )
    return effects


def _add_forecast(state: ParameterState, forecast: Forecast, last_check: float) -> None:
    state.rate_per_day = forecast.rate * DAY
    state.model = forecast.model
    if forecast.life:
        gone = max(0.0, last_check - forecast.time)
        state.life_days = Life(*(max(0.0, left - gone) / DAY for left in forecast.life))
    if forecast.due_in is not None and forecast.due_in < LONGEST:
        state.due_at = to_time(forecast.time + forecast.due_in)


def _time(unix_time: float | None) -> datetime | None:
    return None if unix_time is None else to_time(unix_time)
