"""Follows each alarm through an asset's log: when it was raised, whether the limit came, and how it ended."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import takewhile

from astd_common.wire.messages import DismissedSpan
from astd_host.store.reading.trackrecord import (
    AssetMoment,
    PastRecord,
    PlacedEvent,
    ReviewedAsset,
    ShownCheck,
    ShownParameter,
)

# Records that have one cause are logged within this many seconds of each other.
_SAME_MOMENT = 1.0
# The parameter of an alarm whose check never reached the host.
UNKNOWN_PARAMETER = ""


@dataclass
class Alarm:
    """One parameter's time of being due, in one wear cycle. Times are Unix seconds."""

    asset: ReviewedAsset
    parameter: str
    raised_at: float
    # The check that raised it, and the one before.
    check: ShownCheck | None
    earlier_check: ShownCheck | None
    failed_at: float | None = None
    ended_by: PlacedEvent | None = None
    # It was dismissed, or rested on an entry that was undone.
    is_false: bool = False
    # The unit brought it along from another slot, where it has been counted.
    is_brought: bool = False

    @property
    def ended_at(self) -> float | None:
        # A maintenance may be dated before the alarm that it ended.
        return max(self.ended_by.time.timestamp(), self.raised_at) if self.ended_by else None

    @property
    def serviced_at(self) -> float | None:
        return self.ended_at if self.ended_by and self.ended_by.kind == "maintained" else None

    @property
    def shown(self) -> ShownParameter:
        """The parameter as it stood when the alarm was raised."""
        return parameter_in(self.check, self.parameter) or ShownParameter()

    @property
    def is_warning(self) -> bool:
        """Whether maintenance fell due before the limit was reached."""
        if self.failed_at is None:
            return True
        # A reading past the limit is called a failure only when it has lasted, but it is no warning.
        return self.failed_at > self.raised_at and (self.shown.u or 0.0) < 1

    def in_same_cycle(self, check: ShownCheck | None) -> ShownParameter | None:
        """Return the parameter in another check, if that is of this alarm's wear cycle."""
        other = parameter_in(check, self.parameter)
        return other if other and other.cycle_start == self.shown.cycle_start else None


@dataclass
class AssetPast:
    """What an asset's log tells. A stay in the shop is its start, and its end if it has one."""

    asset: ReviewedAsset
    alarms: list[Alarm] = field(default_factory=list)
    dismissals: list[float] = field(default_factory=list)
    shop_stays: list[tuple[float, float | None]] = field(default_factory=list)
    maintenances: list[PlacedEvent] = field(default_factory=list)


def parameter_in(check: ShownCheck | None, name: str) -> ShownParameter | None:
    return check.state.parameters.get(name) if check else None


def last_checks(record: PastRecord, alarms: Sequence[Alarm]) -> Iterator[ShownCheck | None]:
    """Yield for each alarm the last check before it ended, or the latest if it has not."""
    moments = [
        AssetMoment.of_event(alarm.asset, alarm.ended_by)
        if alarm.ended_by
        else AssetMoment(alarm.asset, alarm.asset.state.time.timestamp())
        for alarm in alarms
    ]
    return record.checks_on_show(moments)


def follow_alarms(record: PastRecord, assets: Sequence[ReviewedAsset]) -> list[AssetPast]:
    """Return each asset's past. An event names no parameter, so the checks around it are looked up."""
    moments = [
        AssetMoment.of_event(asset, event)
        for asset in assets
        for event in asset.events
        if event.kind == "alert-raised"
    ]
    checks = zip(record.checks_on_show(moments), record.checks_following(moments), strict=True)
    return [_LogReader(asset).read(checks) for asset in assets]


class _LogReader:
    """Goes through one asset's events in the order in which they were logged."""

    def __init__(self, asset: ReviewedAsset) -> None:
        self._asset = asset
        self._past = AssetPast(asset)
        self._latest: dict[str, Alarm] = {}
        self._in_shop_since: float | None = None
        self._pause_ends: datetime | None = None
        self._unit_came_at = -math.inf

    def read(self, checks: Iterator[tuple[ShownCheck | None, ShownCheck | None]]) -> AssetPast:
        """Return the past. `checks` yields the checks just before and after each raising of an alert."""
        for place, event in enumerate(self._asset.events):
            time = event.time.timestamp()
            if event.kind == "alert-raised":
                self._raised(event, *next(checks))
            elif event.kind == "alert-cleared" and event.alert == "maintenance-due":
                for alarm in self._open_alarms():
                    alarm.ended_by = event
            elif event.kind == "dismissed":
                self._dismissed(event, place)
            elif event.kind == "undone":
                self._take_back_alarms(event, place)
            elif event.kind == "maintenance-begun":
                self._in_shop_since = time
            elif event.kind == "maintained":
                self._maintained(event, time)
            elif event.kind == "paused":
                self._pause_ends = event.until
            elif event.kind == "resumed":
                self._resumed(event)
            elif event.kind in ("unit-installed", "unit-recognised"):
                self._unit_came_at = time
        if self._in_shop_since is not None:
            self._past.shop_stays.append((self._in_shop_since, None))
        return self._past

    def _open_alarms(self) -> list[Alarm]:
        return [alarm for alarm in self._latest.values() if alarm.ended_at is None]

    def _raised(self, event: PlacedEvent, earlier_check: ShownCheck | None, check: ShownCheck | None) -> None:
        time = event.time.timestamp()
        is_failure = event.alert == "limit-reached"
        if check is None:
            # No check followed, so the last one stands in for it.
            check = earlier_check
            earlier_check = None
        names = _alarmed_in(check, is_failure)
        if not names:
            check = None
            names = [alarm.parameter for alarm in self._open_alarms()[:1]] or [UNKNOWN_PARAMETER]
        for name in names:
            alarm = self._latest.get(name)
            if alarm is None or not _goes_on(alarm, check, earlier_check):
                alarm = Alarm(self._asset, name, time, check, earlier_check)
                alarm.is_brought = time - self._unit_came_at <= _SAME_MOMENT
                self._latest[name] = alarm
                self._past.alarms.append(alarm)
            alarm.ended_by = None
            if is_failure and alarm.failed_at is None:
                alarm.failed_at = time

    def _dismissed(self, event: PlacedEvent, place: int) -> None:
        # With neither, it was an alert of another kind that was dismissed.
        if self._open_alarms() or event.dismissed:
            self._past.dismissals.append(event.time.timestamp())
        self._take_back_alarms(event, place)

    def _take_back_alarms(self, event: PlacedEvent, place: int) -> None:
        """Take back what a dismissal or an undo cleared: a whole alarm, or only the failure of a due unit."""
        time = event.time.timestamp()
        following = self._asset.events[place + 1 :]

        def is_cleared_by_it(other: PlacedEvent) -> bool:
            return other.kind == "alert-cleared" and other.time.timestamp() - time <= _SAME_MOMENT

        cleared = {other.alert for other in takewhile(is_cleared_by_it, following)}
        for alarm in self._latest.values():
            is_open = alarm.ended_by is None
            spans = [span for span in event.dismissed if span.parameter == alarm.parameter]
            began_falsely = any(_covers(span, alarm.raised_at) for span in spans)
            if began_falsely or (is_open and "maintenance-due" in cleared):
                alarm.is_false = True
                alarm.ended_by = event
            elif is_open and (spans or "limit-reached" in cleared):
                alarm.failed_at = None

    def _resumed(self, event: PlacedEvent) -> None:
        """End a stay in the shop, unless it is only a pause that has run out."""
        if self._pause_ends is None or event.time < self._pause_ends:
            self._leave_shop(event.time.timestamp())
        self._pause_ends = None

    def _leave_shop(self, time: float) -> None:
        if self._in_shop_since is not None:
            self._past.shop_stays.append((self._in_shop_since, time))
            self._in_shop_since = None

    def _maintained(self, event: PlacedEvent, time: float) -> None:
        self._past.maintenances.append(event)
        self._leave_shop(time)
        renewed = event.maintenance.parameters if event.maintenance else []
        for alarm in self._open_alarms():
            if not renewed or alarm.parameter in (*renewed, UNKNOWN_PARAMETER):
                alarm.ended_by = event


def _covers(span: DismissedSpan, time: float) -> bool:
    return span.since.timestamp() - _SAME_MOMENT <= time <= span.until.timestamp() + _SAME_MOMENT


def _alarmed_in(check: ShownCheck | None, is_failure: bool) -> list[str]:
    if check is None:
        return []
    if is_failure:
        return check.state.failed_parameters()
    return [name for name, parameter in check.state.parameters.items() if parameter.due]


def _goes_on(alarm: Alarm, check: ShownCheck | None, earlier_check: ShownCheck | None) -> bool:
    """Return whether an alert that is raised is this alarm still, as after a repair that fixed nothing."""
    if alarm.is_false:
        return False
    if alarm.ended_at is None:
        return True
    if alarm.shown.cycle_start and alarm.in_same_cycle(check):
        return True
    return check is not None and alarm.parameter in _alarmed_in(earlier_check, is_failure=False)
