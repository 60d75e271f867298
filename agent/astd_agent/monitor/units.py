"""Follows a unit by its serial number: its wear leaves a slot with it, and comes along into the next."""

import math
from datetime import datetime
from typing import Protocol

from astd_agent.forecast.verdict import Severity
from astd_agent.monitor.ageing import real_points, with_assumed_past
from astd_agent.monitor.asset import AssetMonitor
from astd_agent.monitor.maintenance import maintain, plan_record, time_of_work
from astd_agent.monitor.memory import UnitClaim
from astd_agent.monitor.parameter import ParameterMonitor
from astd_agent.monitor.tracking import WearPoint, joined
from astd_common.errors import InputError
from astd_common.thinning import thinned
from astd_common.units import convert
from astd_common.wire.messages import (
    MAX_PEER_POINTS,
    NameUnit,
    ParameterWear,
    RecogniseUnit,
    ReplaceUnit,
    UnitWear,
    to_time,
)
from astd_common.wire.quality import Quality

# No equipment that is watched today was new before 1971, and times are kept as seconds from 1970.
_EARLIEST = 365 * 86400.0


class Shelf(Protocol):
    """What a rack knows of units, apart from the one in the slot in question."""

    def find(self, asset: AssetMonitor, serial: str, time: float) -> UnitWear | None:
        """Return the wear up to `time` of a unit of the asset's type, in another slot or on the shelf."""

    def put(self, asset: AssetMonitor, serial: str, wear: UnitWear) -> None:
        """Keep the wear of a unit that has left the asset's slot."""


def wear_of(asset: AssetMonitor, time: float) -> UnitWear:
    """Return what the unit in this slot takes along, if it left at `time`."""
    return UnitWear(
        time=to_time(time),
        in_service_since=_time(asset.memory.in_service_since),
        last_maintenance=_time(asset.memory.last_maintenance),
        parameters={name: _parameter_wear(parameter, time) for name, parameter in asset.parameters.items()},
    )


def replace_unit(asset: AssetMonitor, now: float, work: ReplaceUnit, shelf: Shelf) -> str:
    """Record that another unit went in, and say what is known of it. An InputError leaves all as it was."""
    _require_serial(work.serial)
    # A mistyped number must not pass for another unit.
    if work.action != "replaced":
        raise InputError(
            f"{work.serial} is not the serial number of the unit in {asset.name}; if that unit went in, "
            "add --replaced, and to name the unit that is in place, use `astd-agent unit`"
        )
    record = plan_record(asset, now, work)
    if work.begin or len(record.parameters) < len(asset.parameters):
        raise InputError(
            "another unit takes the place of the whole asset, once the work is done; name no parameters, "
            "and give its serial number without --begin"
        )
    time = time_of_work(now, work)
    wear = shelf.find(asset, work.serial, time)
    _remove(asset, time, shelf)
    maintain(asset, now, work, record)
    for parameter in asset.parameters.values():
        _forget_unit(parameter, is_paused=asset.memory.pause is not None)
    asset.memory.in_service_since = time
    _claim(asset, work.serial, now)
    if wear:
        _adopt(asset, wear)
    _note_unit(asset, "unit-installed", time)
    if wear:
        return (
            f"{work.serial} is in place, with the wear that this rack last saw, unless the host knows better"
        )
    return f"{work.serial} is in place. This rack does not know it, and takes it for new unless the host does"


def name_unit(asset: AssetMonitor, now: float, request: NameUnit, shelf: Shelf) -> str:
    """Take the serial number or the age of the unit in place. An InputError leaves all as it was."""
    memory = asset.memory
    since = request.since.timestamp() if request.since else None
    if request.serial is None and since is None:
        raise InputError("give the unit's serial number, or the date on which it was last new, or both")
    if since is not None and not _EARLIEST <= since <= now:
        raise InputError(f"the unit cannot have been new on {request.since:%Y-%m-%d}; check the date")
    outcome = []
    if request.serial is not None:
        _require_serial(request.serial)
        outcome.append(f"is {request.serial}")
    if request.serial is not None and request.serial != memory.serial:
        wear = shelf.find(asset, request.serial, now)
        if wear:
            _remove(asset, now, shelf)
            outcome[-1] += " with the wear that it had"
        _claim(asset, request.serial, now)
        if wear:
            _adopt(asset, wear)
    if since is not None:
        for parameter in asset.parameters.values():
            _count_age_from(parameter, since)
        memory.in_service_since = since
        outcome.append(f"was last new on {request.since:%Y-%m-%d}")
    _note_unit(asset, "unit-named", now)
    return f"the unit {' and '.join(outcome)}"


def recognise_unit(asset: AssetMonitor, now: float, answer: RecogniseUnit) -> bool:
    """Take what the host knows of the unit in place, and return whether that is news."""
    memory = asset.memory
    claim = memory.claim
    if claim is None or claim.token != answer.token:
        raise InputError(f"{asset.name} no longer waits for that answer")
    wear = answer.wear
    is_news = wear is not None and wear.time.timestamp() > (claim.known_at or 0.0)
    if wear and is_news:
        _adopt(asset, wear)
        if memory.last_entry and memory.last_entry.id != claim.token:
            memory.last_entry.obstacle = "the host has since told the unit's wear"
        asset.note(
            "unit-recognised",
            now,
            entry=claim.token,
            serial=memory.serial,
            type=asset.config.type,
            in_service_since=_time(memory.in_service_since),
        )
    memory.claim = None
    return is_news


def _require_serial(serial: str) -> None:
    if not serial.isprintable() or serial != serial.strip():
        raise InputError(
            f"{serial!r} cannot be a serial number; leave out control characters and outer spaces"
        )


def _claim(asset: AssetMonitor, serial: str, now: float) -> None:
    """Give the slot its new serial number, and have the state ask the host about it."""
    assert asset.memory.last_entry
    asset.memory.serial = serial
    asset.memory.claim = UnitClaim(token=asset.memory.last_entry.id, since=now)


def _remove(asset: AssetMonitor, time: float, shelf: Shelf) -> None:
    """Put the unit that was in the slot on the shelf, if it has a serial number."""
    if serial := asset.memory.serial:
        wear = wear_of(asset, time)
        shelf.put(asset, serial, wear)
        asset.note_entry("unit-removed", time, serial=serial, type=asset.config.type, wear=wear)


def _forget_unit(parameter: ParameterMonitor, is_paused: bool) -> None:
    """Drop, after a renewal, all that was said of the unit that has left the slot."""
    memory = parameter.memory
    parameter.verdict.dismiss(Severity.SOUND)
    parameter.verdict.review = None
    memory.last_checked = memory.maintained_at = None
    # In a pause the unit counts as new meanwhile, since `unknown` would page the crew.
    memory.judged = memory.nominal if is_paused else None
    if memory.unread_since is None and not is_paused:
        memory.value = None
        memory.quality = Quality.NO_VALUE
        memory.detail = "it has not been read yet"


def _count_age_from(parameter: ParameterMonitor, new_at: float) -> None:
    """Take the wear so far over the time since then for a first rate, if that wear is known."""
    memory = parameter.memory
    tracker = parameter.tracker
    if parameter.config.keys.nominal == "first" or memory.maintained_at is not None:
        return
    memory.new_at = new_at
    if tracker and (points := real_points(memory, tracker.points())):
        memory.renewed_at = parameter.cycle_start
        parameter.rewrite_cycle(with_assumed_past(parameter.config, memory, points, tracker.running_share))


def _note_unit(asset: AssetMonitor, kind: str, time: float) -> None:
    memory = asset.memory
    since = _time(memory.in_service_since)
    asset.note_entry(kind, time, serial=memory.serial, type=asset.config.type, in_service_since=since)


def _parameter_wear(parameter: ParameterMonitor, time: float) -> ParameterWear:
    memory = parameter.memory
    verdict = parameter.verdict
    wear = ParameterWear(unit=parameter.config.source.unit)
    if verdict.review != "repair":
        wear.due = verdict.due_since is not None and verdict.due_since <= time
        wear.failed = wear.due and verdict.failed_since is not None and verdict.failed_since <= time
    if (tracker := parameter.tracker) and (kept := [it for it in tracker.points() if it.time <= time]):
        points = [(it.age, tracker.corrected(it.value, it.conditions)) for it in kept]
        if memory.judged is not None and verdict.read_at and kept[-1].time < verdict.read_at <= time:
            points.append((max(kept[-1].age, tracker.age(time)), memory.judged))
        wear.points = thinned(points, MAX_PEER_POINTS)
        wear.nominal = memory.nominal
    return wear


def _adopt(asset: AssetMonitor, wear: UnitWear) -> None:
    """Put the unit's past before what has been read of it in this slot."""
    memory = asset.memory
    claim = memory.claim
    assert claim
    for name, parameter in asset.parameters.items():
        # Work that was recorded since the unit came has made its past obsolete.
        if (parameter.memory.maintained_at or 0.0) < claim.since:
            _adopt_parameter(parameter, claim, wear.time.timestamp(), wear.parameters.get(name))
    claim.known_at = wear.time.timestamp()
    memory.in_service_since = wear.in_service_since.timestamp() if wear.in_service_since else None


def _adopt_parameter(
    parameter: ParameterMonitor, claim: UnitClaim, left_at: float, wear: ParameterWear | None
) -> None:
    memory = parameter.memory
    wear = _in_unit(wear, parameter.config.source.unit)
    own = parameter.own_points()
    # If this slot was being read while the unit was elsewhere, those readings are another unit's.
    if own and own[0].time < min(left_at, claim.since):
        own = [point for point in own if point.time >= claim.since]
    arrived_at = own[0].time if own else claim.since
    if wear.points:
        parameter.baseline.take_first_value(wear.points[0][1], wear.nominal)
    elif own:
        parameter.baseline.take_first_value(own[0].value)
    else:
        memory.awaits_nominal = parameter.config.keys.nominal == "first"
    if not own and memory.judged is not None:
        memory.judged = wear.points[-1][1] if wear.points else memory.nominal
    points = sorted(wear.points)
    age = points[-1][0] if points else 0.0
    references = parameter.config.forecast.get("conditions", {})
    # It did not age on the shelf, so its past is taken to end as it arrives.
    past = [
        WearPoint(run, arrived_at - (age - run) - 0.001, value, dict(references)) for run, value in points
    ]
    memory.new_at = memory.assumed_until = None
    memory.own_since = arrived_at
    memory.renewed_at = arrived_at - age
    parameter.rewrite_cycle(joined(past, own), has_moved_in=True)
    _adopt_latch(parameter, claim, wear)


def _adopt_latch(parameter: ParameterMonitor, claim: UnitClaim, wear: ParameterWear) -> None:
    verdict = parameter.verdict
    if claim.known_at is not None and verdict.due_since == claim.since and not verdict.found:
        # The latch came only with the rack's older knowledge of the unit.
        verdict.dismiss(Severity.SOUND)
    if wear.failed or wear.due:
        verdict.impose(Severity.FAILED if wear.failed else Severity.DUE, claim.since)


def _in_unit(wear: ParameterWear | None, unit: str) -> ParameterWear:
    """Return the wear with its values in this unit. Where they do not convert, only the alarm is kept."""
    if wear is None:
        return ParameterWear()
    converted = ParameterWear(unit=unit, due=wear.due, failed=wear.failed)
    for run, value in wear.points:
        in_unit = convert(value, wear.unit or unit, unit)
        if in_unit is not None and math.isfinite(in_unit):
            converted.points.append((run, in_unit))
    if wear.nominal is not None and converted.points:
        converted.nominal = convert(wear.nominal, wear.unit or unit, unit)
    return converted


def _time(unix_time: float | None) -> datetime | None:
    return None if unix_time is None else to_time(unix_time)
