"""Pauses an asset for planned work, and ends a pause or a maintenance that came to nothing."""

from astd_agent.monitor.asset import AssetMonitor
from astd_agent.monitor.memory import PauseMemory
from astd_common.errors import InputError
from astd_common.wire.messages import Pause, Resume, to_time


def end_of(now: float, request: Pause) -> float:
    """Return the Unix time at which the pause ends. Raises InputError if that has passed."""
    until = min(request.until.timestamp(), now + request.seconds)
    if until <= now:
        raise InputError(f"the pause was to end at {request.until:%Y-%m-%d %H:%M} UTC, before it came here")
    return until


def pause(asset: AssetMonitor, now: float, until: float, request: Pause) -> None:
    """Judge and raise nothing until that time. A pause that is running is replaced."""
    since = asset.memory.pause.since if asset.memory.pause else now
    asset.memory.pause = PauseMemory(since=since, until=until, by=request.by)
    for parameter in asset.parameters.values():
        parameter.verdict.suspend(now)
    asset.note("paused", now, text=request.note, by=request.by, until=to_time(until))
    asset.review(now)


def resume(asset: AssetMonitor, now: float, request: Resume) -> None:
    """End a pause, and a maintenance that was begun, with the wear as it was."""
    if not (asset.memory.pause or asset.memory.in_maintenance):
        raise InputError(f"{asset.name} is neither paused nor in maintenance, so there is nothing to resume")
    asset.memory.in_maintenance = False
    asset.end_pause(now, request.note, request.by)
    asset.review(now)
