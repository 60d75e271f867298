"""Records that an asset has left service, or has been maintained."""

from astd_agent.monitor.asset import AssetMonitor
from astd_common.errors import InputError
from astd_common.wire.messages import LoggedEvent, Maintained, Maintenance, to_time


def maintain(asset: AssetMonitor, now: float, work: Maintained) -> Maintenance:
    """Record that maintenance began or was done. An InputError leaves all as it was."""
    memory = asset.memory
    renewed = asset.named(work.parameters) or list(asset.parameters.values())
    if work.begin and memory.in_maintenance:
        raise InputError(f"{asset.name} is in maintenance already; record its end when the work is done")
    record = Maintenance(
        action=work.action,
        parameters=[parameter.name for parameter in renewed],
        found=work.found,
        status_before=asset.status,
        failure_probability={
            name: parameter.tracker.failure_probability(now)
            for name, parameter in asset.parameters.items()
            if parameter.tracker
        },
    )
    # A command that waited for the agent dates the record. The cycle begins now, so no rate spans the work.
    time = min(work.time, to_time(now)) if work.time else to_time(now)
    memory.in_maintenance = work.begin
    if work.begin:
        _leave_service(asset, now)
    else:
        for parameter in renewed:
            parameter.renew(now, is_new_nominal=work.new_nominal or work.action == "replaced")
        memory.maintenances += 1
        memory.last_maintenance = max(time.timestamp(), memory.last_maintenance or 0.0)
        if len(renewed) == len(asset.parameters):
            memory.is_lost = False
            if work.action == "replaced" or asset.alerts.find("overhaul-due"):
                memory.last_overhaul = now
    kind = "maintenance-begun" if work.begin else "maintained"
    asset.journal.note(
        LoggedEvent(
            seq=0, time=time, kind=kind, asset=asset.name, text=work.note, by=work.by, maintenance=record
        )
    )
    asset.review(now)
    return record


def _leave_service(asset: AssetMonitor, now: float) -> None:
    if asset.standby:
        asset.standby.stop(now)
        asset.set_resting(now, True)
