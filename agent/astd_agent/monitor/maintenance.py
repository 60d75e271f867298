"""Records that an asset has left service, or has been maintained."""

from astd_agent.monitor.asset import AssetMonitor
from astd_agent.monitor.parameter import ParameterMonitor
from astd_common.durations import DAY
from astd_common.errors import InputError
from astd_common.wire.messages import Maintained, Maintenance, NoteWork, to_time


def plan_record(asset: AssetMonitor, now: float, work: Maintained) -> Maintenance:
    """Return the record that this work will leave. Raises InputError if it cannot be recorded."""
    if work.begin and asset.memory.in_maintenance:
        raise InputError(f"{asset.name} is in maintenance already; record its end when the work is done")
    return Maintenance(
        action=work.action,
        parameters=_parameters_of(asset, work),
        found=work.found,
        status_before=asset.status,
        failure_probability={
            name: parameter.tracker.failure_probability(now)
            for name, parameter in asset.parameters.items()
            if parameter.tracker
        },
    )


def time_of_work(now: float, work: Maintained) -> float:
    """Return when the work was done. A command may have waited for the agent."""
    return min(work.time.timestamp(), now) if work.time else now


def maintain(asset: AssetMonitor, now: float, work: Maintained, record: Maintenance) -> None:
    """Record that maintenance began or was done, as planned in `record`. The alerts are left to a review."""
    memory = asset.memory
    time = time_of_work(now, work)
    memory.in_maintenance = work.begin
    if work.begin:
        _leave_service(asset, now)
    else:
        for parameter in asset.named(record.parameters):
            _renew(parameter, now, time, is_new_nominal=work.new_nominal or work.action == "replaced")
        memory.maintenances += 1
        memory.last_maintenance = max(time, memory.last_maintenance or 0.0)
        if len(record.parameters) == len(asset.parameters):
            memory.is_lost = False
            if work.action == "replaced" or asset.alerts.find("overhaul-due"):
                memory.last_overhaul = now
            if work.action == "replaced" and memory.in_service_since is not None:
                memory.in_service_since = max(time, memory.in_service_since)
    kind = "maintenance-begun" if work.begin else "maintained"
    asset.note_entry(kind, time, text=work.note, maintenance=record)


def note_work(asset: AssetMonitor, now: float, work: NoteWork) -> None:
    """Add past work to the record. The wear, the alerts and the counts stay as they are."""
    if work.time > to_time(now):
        raise InputError(f"{work.time:%Y-%m-%d %H:%M} UTC is in the future; give the date of the work")
    record = Maintenance(action=work.action, parameters=_parameters_of(asset, work), found=work.found)
    asset.note_entry("work-noted", work.time.timestamp(), text=work.note, maintenance=record)


def _parameters_of(asset: AssetMonitor, work: Maintained | NoteWork) -> list[str]:
    return [parameter.name for parameter in asset.named(work.parameters)] or list(asset.parameters)


def _leave_service(asset: AssetMonitor, now: float) -> None:
    if asset.standby:
        asset.standby.stop(now)
        asset.set_resting(now, True)


def _renew(parameter: ParameterMonitor, now: float, time: float, is_new_nominal: bool) -> None:
    """Begin the new cycle now, so that no rate spans the work; or else where the readings show the work."""
    tracker = parameter.tracker
    fell_at = parameter.fell_at
    if tracker is None or fell_at is None or time > fell_at + DAY:
        parameter.renew(now, is_new_nominal)
        return
    points = tracker.points()
    since_work = [point for point in points if point.time >= fell_at]
    tracker.rebuild([point for point in points if point.time < fell_at])
    parameter.renew(fell_at, is_new_nominal)
    if since_work:
        first = since_work[0]
        parameter.baseline.take_first_value(tracker.corrected(first.value, first.conditions))
        parameter.memory.own_since = first.time
        parameter.rewrite_cycle(since_work)
