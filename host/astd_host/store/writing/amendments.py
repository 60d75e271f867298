"""Marks the records that a dismissal or an undo takes back, and rebuilds the wear cycles without them.

Records come in any order, so such an event is applied when it comes, and again when an older record follows.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import msgspec
from sqlalchemy import ColumnElement, delete, select, update

from astd_common.wire.messages import DismissedSpan, LoggedCheck, LoggedEvent, RecordRange
from astd_host.store import kinds, readings
from astd_host.store.readings import StoredReading
from astd_host.store.schema.tables import checks, cycles, events
from astd_host.store.schema.times import to_ms
from astd_host.store.writing.agents import AgentRow, LockedAgents
from astd_host.store.writing.cycles import add_checks
from astd_host.store.writing.series import SeriesIds

_ALERT_EVENTS = ("alert-raised", "alert-cleared", "acknowledged")


class _StoredEvent(NamedTuple):
    """An event with its place in the log, and the present name of its asset."""

    epoch_id: int
    asset: str
    event: LoggedEvent


def amends_from(event: LoggedEvent) -> float | None:
    """Return the time of the first record that `event` may mark, or None if it marks none."""
    if event.kind == "undone":
        return 0.0
    return min((span.since.timestamp() for span in event.dismissed), default=None)


class Amender:
    """Amends the stored records of one locked rack."""

    def __init__(self, locked: LockedAgents, agent: AgentRow, series: SeriesIds, now: float) -> None:
        self._locked = locked
        self._connection = locked.connection
        self._agent = agent
        self._series = series
        self._now = now

    def amend(self, start: float, renamed: set[str]) -> None:
        """Mark the records from `start` on. Rebuild the cycles of their assets, and of the `renamed`."""
        changed = set(renamed)
        for undo in self._events(events.c.kind == "undone"):
            if undo.asset in renamed or undo.event.time.timestamp() >= start:
                self._take_back(undo)
                changed.add(undo.asset)
        false_spans: dict[str, list[DismissedSpan]] = {}
        for _, asset, dismissal in self._events(events.c.kind == "dismissed", ~events.c.undone):
            false_spans.setdefault(asset, []).extend(dismissal.dismissed)
        for asset, spans in false_spans.items():
            # An undone dismissal may have restored readings that another one covers too.
            due = [span for span in spans if asset in changed or span.until.timestamp() >= start]
            for span in due:
                self._change_kinds(asset, span, kinds.as_dismissed)
                changed.add(asset)
        for asset in changed:
            self._rebuild_cycles(asset, false_spans.get(asset, []))

    def _events(self, *where: ColumnElement[bool]) -> list[_StoredEvent]:
        query = select(*events.c["epoch_id", "asset", "document"]).where(
            events.c.agent_id == self._agent.id, *where
        )
        return [
            _StoredEvent(epoch_id, asset or "", msgspec.json.decode(document, type=LoggedEvent))
            for epoch_id, asset, document in self._connection.execute(query)
        ]

    def _take_back(self, undo: _StoredEvent) -> None:
        """Mark the events of the entry that was undone, its readings, and the checks that went by it."""
        for numbers in undo.event.undone_readings:
            self._mark_undone(undo.asset, numbers)
        candidates = self._events(
            events.c.asset == undo.asset, events.c.kind.not_in(("undone", *_ALERT_EVENTS))
        )
        entry = [each for each in candidates if undo.event.entry and each.event.entry == undo.event.entry]
        for epoch_id, _, event in entry:
            self._connection.execute(
                update(events).filter_by(epoch_id=epoch_id, seq=event.seq).values(undone=True)
            )
            for span in event.dismissed:
                self._change_kinds(undo.asset, span, kinds.as_restored)
        # A line for the record changes no verdict.
        if any(each.event.kind != "work-noted" for each in entry):
            self._mark_checks(entry, undo)

    def _mark_undone(self, asset: str, numbers: RecordRange) -> None:
        epoch = self._locked.find(self._agent, numbers.epoch)
        if epoch is None:
            return

        def mark(reading: StoredReading) -> StoredReading:
            is_among_them = reading.epoch_id == epoch.id and numbers.first <= reading.seq <= numbers.last
            return reading._replace(kind=kinds.UNDONE) if is_among_them else reading

        period = (to_ms(numbers.since), to_ms(numbers.until))
        series_ids = set(self._series.get(asset, {}).values())
        hours = readings.amend(self._connection, self._agent.id, period, series_ids, mark)
        self._agent.note_unrolled(hours, self._now)

    def _mark_checks(self, entry: list[_StoredEvent], undo: _StoredEvent) -> None:
        """Mark the asset's checks that were logged between an entry and its undo."""
        epoch_ids = [epoch.id for epoch in self._locked.all_epochs(self._agent)]
        first_index, first_seq = min((epoch_ids.index(each.epoch_id), each.event.seq) for each in entry)
        first_epoch_id = epoch_ids[first_index]
        between = (
            checks.c.epoch_id.in_(epoch_ids[first_index : epoch_ids.index(undo.epoch_id) + 1]),
            (checks.c.epoch_id != first_epoch_id) | (checks.c.seq > first_seq),
            (checks.c.epoch_id != undo.epoch_id) | (checks.c.seq < undo.event.seq),
        )
        own = (checks.c.agent_id == self._agent.id, checks.c.asset == undo.asset)
        self._connection.execute(update(checks).where(*own, *between).values(undone=True))

    def _change_kinds(self, asset: str, span: DismissedSpan, new_kind: Callable[[str], str]) -> None:
        """Change the kind of each reading in a span."""
        series_id = self._series.get(asset, {}).get(span.parameter)
        if series_id is None:
            return

        def change(reading: StoredReading) -> StoredReading:
            return reading._replace(kind=new_kind(reading.kind))

        period = (to_ms(span.since), to_ms(span.until))
        hours = readings.amend(self._connection, self._agent.id, period, [series_id], change)
        self._agent.note_unrolled(hours, self._now)

    def _rebuild_cycles(self, asset: str, false_spans: list[DismissedSpan]) -> None:
        self._connection.execute(delete(cycles).filter_by(agent_id=self._agent.id, asset=asset))
        add_checks(
            self._connection, ((self._agent, check) for check in self._true_checks(asset, false_spans))
        )

    def _true_checks(self, asset: str, false_spans: list[DismissedSpan]) -> Iterator[LoggedCheck]:
        """Yield the asset's checks, without the parameters whose readings were false."""
        query = select(checks.c.document).filter_by(agent_id=self._agent.id, asset=asset, undone=False)
        for document in self._connection.scalars(query):
            check = msgspec.json.decode(document, type=LoggedCheck)
            state = check.state
            state.asset = asset
            for span in false_spans:
                parameter = state.parameters.get(span.parameter)
                if parameter and span.since <= (parameter.time or state.time) <= span.until:
                    del state.parameters[span.parameter]
            yield check
