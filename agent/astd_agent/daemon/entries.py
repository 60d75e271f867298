"""Carries out the entries that a person makes about an asset, and takes the last one back."""

import contextlib
import functools
from collections.abc import Callable, Iterator

from astd_agent.config.model import inputs_of
from astd_agent.daemon.checks import CheckScheduler
from astd_agent.daemon.peers import PeerSharing
from astd_agent.daemon.watching import Watcher
from astd_agent.monitor import dismissal, learning, maintenance, typed, units
from astd_agent.monitor.asset import AssetMonitor
from astd_agent.monitor.memory import AssetMemory, EntryMemory
from astd_agent.monitor.parameter import ParameterMonitor
from astd_agent.monitor.rejudging import memory_without_entry
from astd_agent.monitor.sample import Sample
from astd_agent.store import checkpoints
from astd_agent.store.committer import Committer
from astd_agent.store.shelf import StoredShelf
from astd_common.errors import InputError
from astd_common.wire.messages import (
    Dismiss,
    Learn,
    Maintained,
    NameUnit,
    NoteWork,
    Outcome,
    RecogniseUnit,
    RecordReading,
    ReplaceUnit,
    Undo,
    to_time,
)
from astd_common.wording import counted, listed, percent
from astd_hw.reading import Reading

# Takes the outcome of a request, and a sentence about it.
Done = Callable[[Outcome, str], None]

_BY_HAND = "reading by hand"
_ENTRY_NAMES = {
    "maintained": "maintenance",
    "maintenance-begun": "start of maintenance",
    "work-noted": "past work",
    "dismissed": "dismissal",
    "recorded": "reading by hand",
    "unit-named": "naming of the unit",
    "learnt": "learnt history",
}


class EntryDesk:
    """Each method raises InputError, and changes nothing, if its entry is refused.

    `restore` is to put a memory in the place of the named asset's own.
    """

    def __init__(
        self,
        committer: Committer,
        checks: CheckScheduler,
        watcher: Watcher,
        peers: PeerSharing,
        restore: Callable[[str, AssetMemory], None],
    ) -> None:
        self._committer = committer
        self._rack = committer.rack
        self._log = committer.log
        self._checks = checks
        self._watcher = watcher
        self._peers = peers
        self._restore = restore
        self._shelf = StoredShelf(committer.rack, committer.log)

    def maintain(self, asset: AssetMonitor, work: Maintained) -> str:
        """Record a maintenance, its start, or that another unit went in."""
        now = self._rack.time.now
        with self._entry(asset, "maintenance-begun" if work.begin else "maintained", work.by):
            if isinstance(work, ReplaceUnit) and work.serial != asset.memory.serial:
                outcome = units.replace_unit(asset, now, work, self._shelf)
            else:
                record = maintenance.plan_record(asset, now, work)
                maintenance.maintain(asset, now, work, record)
                outcome = f"the maintenance is recorded{_risk(record.failure_probability)}"
        self._follow_change(asset, None if work.begin else "maintenance")
        if work.begin:
            return f"{asset.name} is in maintenance, and is not read until its end is recorded"
        return f"{asset.name}: {outcome}"

    def note_work(self, asset: AssetMonitor, work: NoteWork) -> str:
        """Add past work to the record."""
        with self._entry(asset, "work-noted", work.by):
            maintenance.note_work(asset, self._rack.time.now, work)
        return f"{asset.name}: the work of {work.time:%Y-%m-%d} is on record, and the wear stays as it was"

    def name_unit(self, asset: AssetMonitor, request: NameUnit) -> str:
        """Take the serial number or the age of the unit in place."""
        with self._entry(asset, "unit-named", request.by):
            outcome = units.name_unit(asset, self._rack.time.now, request, self._shelf)
        self._follow_change(asset, None)
        return f"{asset.name}: {outcome}"

    def recognise_unit(self, asset: AssetMonitor, answer: RecogniseUnit) -> str:
        """Take what the host knows of the unit in place."""
        is_news = units.recognise_unit(asset, self._rack.time.now, answer)
        self._follow_change(asset, None)
        return f"{asset.name}: {asset.memory.serial} {'has its wear back' if is_news else 'stays as it is'}"

    def dismiss(self, asset: AssetMonitor, request: Dismiss, done: Done) -> None:
        """Check the asset, and then clear what that shows to be false."""

        def checked() -> str:
            # The configuration may have been reloaded meanwhile.
            present = self._rack.named(request.asset)
            with self._entry(present, "dismissed", request.by):
                outcome = dismissal.dismiss(present, self._rack.time.now, request)
            self._checks.take(present, {}, "dismissal")
            return outcome

        dismissal.require_alarm(asset, request)
        self._checks.check_whole(asset, "request", functools.partial(_answer, checked, done))

    def record(self, asset: AssetMonitor, request: RecordReading, done: Done) -> None:
        """Take a reading by hand."""
        now = self._rack.time.now
        (parameter,) = asset.named([request.parameter])
        value = typed.typed_value(asset, parameter, now, request)
        shown = f"{value:.15g} {parameter.config.source.unit}".strip()
        outcome = f"{asset.name}: {parameter.name} is recorded as {shown}"
        with self._entry(asset, "recorded", request.by) as entry:
            entry.parameters = _users_of(asset, parameter)
            asset.note_entry("recorded", now, text=f"{parameter.name} = {shown}", parameters=[parameter.name])
        time = min(now, request.time.timestamp()) if request.time else now
        if time == now:
            # A check also reads its conditions, and `running`.
            readings = {parameter.config.key: Reading(value)}
            self._checks.check_now(
                asset.name, _BY_HAND, entry.parameters, [lambda: done("done", outcome)], readings
            )
            return
        outcome += f" at {to_time(time):%Y-%m-%d %H:%M} UTC"
        sample = parameter.sample_of(value, None, Reading(value))
        sample.time = time
        if typed.is_newest(parameter, time):
            self._checks.take(asset, {parameter.name: sample}, _BY_HAND)
            if formulas := set(entry.parameters) - {parameter.name}:
                self._checks.check_now(asset.name, _BY_HAND, formulas)
        else:
            self._rack.note_reading(asset, parameter, time, sample, "check")
            entry.readings.append(self._rack.last_records(1, time, time))
            if not typed.insert_reading(parameter, now, time, value):
                outcome += ", which is before its present cycle"
        done("done", outcome)

    def learn(self, asset: AssetMonitor, request: Learn, done: Done) -> None:
        """Take a parameter's past. A rack that has never read it does so first, to compare."""
        (parameter,) = asset.named([request.parameter])
        if parameter.memory.learnt_file == request.file:
            done("done", f"{asset.name}: {parameter.name} has learnt this before, so nothing has changed")
        elif asset.memory.checks or parameter.config.is_manual or request.insist:
            done("done", self._learn(asset, parameter, request, None))
        else:

            def compare(sample: Sample) -> None:
                _answer(functools.partial(self._learn, asset, parameter, request, sample.value), done)

            self._watcher.read_once(asset, parameter, compare)

    def undo(self, asset: AssetMonitor, request: Undo) -> str:
        """Take back the asset's last entry, and judge the readings since then again."""
        entry = asset.memory.last_entry
        if entry is None:
            raise InputError(
                f"{asset.name} has no entry to take back; only the last one can be, and only once"
            )
        what = f"the {_ENTRY_NAMES[entry.kind]} of {to_time(entry.time):%Y-%m-%d %H:%M} UTC"
        if entry.id != request.entry:
            raise InputError(f"nothing was undone, as {asset.name} has had a later entry: {what}")
        self._committer.commit()
        try:
            if entry.obstacle:
                raise InputError(entry.obstacle)
            with checkpoints.since_checkpoint(self._log, asset) as (before, readings):
                raised_at = {alert.kind: alert.since for alert in before.alerts}
                is_work = entry.kind in ("maintained", "maintenance-begun")
                memory = memory_without_entry(asset, before, readings, restores_service=is_work)
        except InputError as error:
            raise InputError(f"{what} cannot be taken back, as {error}") from None
        now = self._rack.time.now
        asset.note(
            "undone", now, text=request.note, by=request.by, entry=entry.id, undone_readings=entry.readings
        )
        self._log.remember(checkpoints.key_of(asset.name), None)
        self._restore(asset.name, memory)
        restored = self._rack.named(asset.name)
        restored.review(now)
        for alert in restored.alerts.stored:
            alert.since = min(alert.since, raised_at.get(alert.kind, alert.since))
        self._follow_change(restored, "undo" if restored.memory.checks else None)
        return f"{asset.name}: {what} is taken back"

    @contextlib.contextmanager
    def _entry(
        self, asset: AssetMonitor, kind: str, by: str | None, file: str | None = None
    ) -> Iterator[EntryMemory]:
        """Make what is done inside the asset's last entry. All that is learnt from one file is one entry."""
        former = asset.memory.last_entry
        if former and file and former.file == file:
            yield former
            return
        entry = EntryMemory(id=self._rack.new_id(), kind=kind, time=self._rack.time.now, by=by, file=file)
        checkpoint = checkpoints.take_checkpoint(self._log, asset, entry.id)
        asset.memory.last_entry = entry
        try:
            yield entry
        except InputError:
            asset.memory.last_entry = former
            raise
        self._log.remember(checkpoints.key_of(asset.name), checkpoint)

    def _follow_change(self, asset: AssetMonitor, cause: str | None) -> None:
        """Bring the alerts and the schedule in line with a changed asset. With a `cause`, check all of it."""
        self._rack.review_serials()
        asset.review(self._rack.time.now)
        self._rack.note_change(asset)
        self._checks.restart(asset.name)
        self._watcher.skip_those_in_maintenance()
        if cause:
            self._peers.share(asset.config.type)
            self._checks.check_whole(asset, cause)

    def _learn(
        self, asset: AssetMonitor, parameter: ParameterMonitor, request: Learn, value: float | None
    ) -> str:
        now = self._rack.time.now
        with self._entry(asset, "learnt", request.by, request.file) as entry:
            learnt = learning.learn(asset, parameter, now, request, value)
            for point in learnt:
                self._rack.note_reading(
                    asset, parameter, point.time, Sample(Reading(point.value)), "imported"
                )
            outcome = "another file of the same dates"
            if learnt:
                span = self._rack.last_records(len(learnt), learnt[0].time, learnt[-1].time)
                entry.readings.append(span)
                dates = f"from {span.since:%Y-%m-%d} to {span.until:%Y-%m-%d}"
                outcome = f"{counted(len(learnt), 'reading')} {dates}"
            asset.note_entry("learnt", now, text=f"{parameter.name}: {outcome}", parameters=[parameter.name])
        self._follow_change(asset, None)
        if parameter.memory.is_renewed:
            outcome += ", as an earlier cycle, since the rack has recorded a maintenance after them"
        return f"{asset.name}: {parameter.name} has learnt {outcome}"


def _users_of(asset: AssetMonitor, parameter: ParameterMonitor) -> list[str]:
    """Return the names of the parameter, and of the formulas that use it."""
    return [
        name
        for name, it in asset.config.parameters.items()
        if parameter.config.key in inputs_of([it.key], asset.rack.quantities, to_judge=False)
    ]


def _answer(work: Callable[[], str], done: Done) -> None:
    """Do work that comes after its request was taken, and pass on its sentence or its refusal."""
    try:
        outcome = work()
    except InputError as error:
        done("refused", str(error))
    else:
        done("done", outcome)


def _risk(failure_probability: dict[str, float]) -> str:
    chances = [f"{percent(chance, 2)} for {name}" for name, chance in failure_probability.items() if chance]
    return (
        f". By its forecast, the chance of a failure by this age was {listed(chances, 5)}" if chances else ""
    )
