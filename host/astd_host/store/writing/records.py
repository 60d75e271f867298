"""Stores each record of the agents' logs once.

What is new is judged from the ranges that each epoch has covered and the holes in them, not from the rows, so
a reading that retention has rolled up is not taken a second time.
"""

from bisect import bisect_right
from operator import attrgetter
from typing import Any

from sqlalchemy import delete, insert, select

from astd_common.wire.messages import AssetState, LogBatch, LoggedReading
from astd_host.store import ranges
from astd_host.store.database import bulk_insert, storable, to_json
from astd_host.store.schema.tables import checks, events, holes, readings
from astd_host.store.schema.times import EARLIEST, HOUR_MS, LATEST, to_ms
from astd_host.store.sending import gaps
from astd_host.store.upkeep.rollups import LARGEST
from astd_host.store.writing.agents import AgentRow, EpochRow, LockedAgents
from astd_host.store.writing.amendments import amends_from
from astd_host.store.writing.series import MAX_SERIES, SeriesCache
from astd_host.store.writing.validation import Arrival

# Past this many separate ranges in one epoch, a batch that joins none of them waits to be asked for.
MAX_RANGES = 1000
_LARGEST_SUMMARY = 2**31
_LATEST_MS = to_ms(LATEST)

_seq = attrgetter("seq")


class Records:
    """Gathers the new records of one transaction's batches, and writes them together."""

    def __init__(self, locked: LockedAgents, series: SeriesCache) -> None:
        self._locked, self._series = locked, series
        self._plain: list[tuple[Any, ...]] = []
        self._full: list[tuple[Any, ...]] = []
        self._checks: list[tuple[Any, ...]] = []
        self._events: list[tuple[Any, ...]] = []
        self.states: list[tuple[AgentRow, AssetState]] = []
        # By agent, the time from which its records are to be amended.
        self.to_amend: dict[str, float] = {}
        self.count = 0

    def take(self, agent: AgentRow, batch: LogBatch, arrival: Arrival) -> None:
        from_backup = arrival.source == "backup"
        epoch = self._locked.mention(agent, batch.epoch, from_backup and not agent.is_online(arrival.time))
        chain = self._locked.note_earlier(agent, epoch, batch.earlier)
        covered, span = ranges.from_json(epoch.covered), [(batch.first, batch.last)]
        fresh, joined = ranges.without(span, covered), ranges.merged(covered + span)
        if len(joined) > MAX_RANGES:
            epoch.extend(batch.last)
        else:
            if fresh and fresh[0][0] <= epoch.head:
                gaps.note_progress(agent, arrival.time)
            self._store(agent, epoch, batch, fresh, arrival)
            epoch.extend(batch.last, joined)
        if any(each.missing for each in chain):
            gaps.note_gap(agent, arrival.time)

    def write(self) -> None:
        connection = self._locked.connection
        bulk_insert(connection, readings, self._plain)
        bulk_insert(connection, readings, self._full)
        bulk_insert(connection, checks, self._checks)
        bulk_insert(connection, events, self._events)

    def _store(
        self, agent: AgentRow, epoch: EpochRow, batch: LogBatch, fresh: ranges.Ranges, arrival: Arrival
    ) -> None:
        span = [(batch.first, batch.last)]
        old_holes = self._holes(epoch, batch) if fresh != span else []
        wanted = ranges.merged(fresh + old_holes)
        if not wanted:
            return
        _keep_wanted(batch, wanted, arrival.faults)
        taken = [*self._take_readings(agent, epoch, batch.readings, arrival), *batch.checks, *batch.events]
        for check in batch.checks:
            state = check.state
            key = (epoch.id, check.seq, agent.id, state.asset)
            self._checks.append((*key, state.time.timestamp(), to_json(check)))
            if state.epoch:
                self._locked.mention(agent, state.epoch, may_be_newest=False)
            self.states.append((agent, state))
            self._note_time(agent, (state.last_check or state.time).timestamp())
        for event in batch.events:
            place = (epoch.id, event.seq, agent.id, event.asset)
            self._events.append((*place, event.time.timestamp(), storable(event.kind), to_json(event)))
            self._note_time(agent, event.time.timestamp())
            if (start := amends_from(event)) is not None:
                agent.amended = max(agent.amended or 0.0, event.time.timestamp(), start)
                self._note_time(agent, start)
        epoch.records += len(taken)
        self.count += len(taken)
        whole = len(taken) == ranges.size(wanted)
        new_holes = [] if whole else ranges.without(wanted, ranges.of_numbers(map(_seq, taken)))
        self._replace_holes(epoch, old_holes, new_holes)

    def _note_time(self, agent: AgentRow, time: float) -> None:
        if agent.amended is not None and time <= agent.amended:
            self.to_amend[agent.name] = min(time, self.to_amend.get(agent.name, time))

    def _holes(self, epoch: EpochRow, batch: LogBatch) -> ranges.Ranges:
        if epoch.head == epoch.records + epoch.missing:
            return []
        touching = (holes.c.epoch_id == epoch.id, holes.c.first <= batch.last, holes.c.last >= batch.first)
        query = select(holes.c.first, holes.c.last).where(*touching).order_by(holes.c.first)
        return [(first, last) for first, last in self._locked.connection.execute(query)]

    def _replace_holes(self, epoch: EpochRow, old: ranges.Ranges, new: ranges.Ranges) -> None:
        if old == new:
            return
        connection = self._locked.connection
        if old:
            among = holes.c.first.between(old[0][0], old[-1][0])
            connection.execute(delete(holes).where(holes.c.epoch_id == epoch.id, among))
        if new:
            connection.execute(insert(holes), [{"epoch_id": epoch.id, "first": a, "last": b} for a, b in new])

    def _take_readings(
        self, agent: AgentRow, epoch: EpochRow, new: list[LoggedReading], arrival: Arrival
    ) -> list[LoggedReading]:
        """Returns those that were taken."""
        if not new:
            return []
        try:
            plain, full = _rows(agent.id, epoch.id, self._series.of(agent.id), new)
        except (KeyError, ValueError):
            self._series.add(self._locked.connection, agent.id, {(r.asset, r.parameter) for r in new})
            new = self._sound(agent, new, arrival.faults)
            plain, full = _rows(agent.id, epoch.id, self._series.of(agent.id), new)
        self._plain += plain
        self._full += full
        if times := sorted([row[1] for row in plain + full]):
            first, last = times[0] // HOUR_MS, times[-1] // HOUR_MS
            hours = [(first, last)] if last - first < 2 else ranges.of_numbers({t // HOUR_MS for t in times})
            agent.note_unrolled(hours, arrival.time)
            agent.unshown = min(times[0], agent.unshown or times[0])
            self._note_time(agent, times[0] / 1000)
        return new

    def _sound(self, agent: AgentRow, new: list[LoggedReading], faults: list[str]) -> list[LoggedReading]:
        known, sound = self._series.of(agent.id), []
        for reading in new:
            if reading.parameter not in known.get(reading.asset, ()):
                faults.append(f"record {reading.seq}: a bad name, or more than {MAX_SERIES} parameters")
            elif not EARLIEST <= reading.time <= LATEST or not _has_sound_summary(reading):
                faults.append(f"record {reading.seq}: its time or its summary is out of range")
            else:
                sound.append(reading)
        return sound


def _keep_wanted(batch: LogBatch, wanted: ranges.Ranges, faults: list[str]) -> None:
    numbers = sorted([r.seq for r in batch.readings] + [*map(_seq, batch.checks), *map(_seq, batch.events)])
    if not numbers:
        return
    inside = max(wanted[0][0], batch.first) <= numbers[0] and numbers[-1] <= min(wanted[0][1], batch.last)
    if inside and len(set(numbers)) == len(numbers):
        return
    starts, seen = [first for first, _ in wanted], set()

    def is_wanted(record: Any) -> bool:
        if record.seq in seen or not batch.first <= record.seq <= batch.last:
            faults.append(f"record {record.seq}: repeated, or outside {batch.first} to {batch.last}")
            return False
        seen.add(record.seq)
        index = bisect_right(starts, record.seq) - 1
        return index >= 0 and bool(record.seq <= wanted[index][1])

    batch.readings = list(filter(is_wanted, batch.readings))
    batch.checks = list(filter(is_wanted, batch.checks))
    batch.events = list(filter(is_wanted, batch.events))


def _has_sound_summary(reading: LoggedReading) -> bool:
    summary = reading.summary
    return summary is None or (1 <= summary.count <= _LARGEST_SUMMARY and EARLIEST <= summary.since <= LATEST)


def _rows(
    agent_id: int, epoch_id: int, series: dict[str, dict[str, int]], new: list[LoggedReading]
) -> tuple[list[tuple[Any, ...]], list[tuple[Any, ...]]]:
    """Short rows for plain watch readings, and full ones for the rest. This is the hot loop of ingest.

    Raises KeyError for a parameter that has no number yet, and ValueError for a reading out of range.
    """
    plain, full = [], []
    for r in new:
        # As `to_ms`, without the call.
        age = r.time - EARLIEST
        ms = age.days * 86_400_000 + age.seconds * 1000 + age.microseconds // 1000
        if not 0 <= ms <= _LATEST_MS:
            raise ValueError
        row = (agent_id, ms, epoch_id, r.seq, series[r.asset][r.parameter], r.value)
        has_more = r.uncalibrated or r.summary or r.raw is not None or r.corrected is not None
        if r.kind == "watch" and r.quality == "good" and not has_more:
            plain.append(row)
            continue
        if not _has_sound_summary(r):
            raise ValueError
        s = r.summary
        summary = (to_ms(s.since), s.count, s.min, s.max) if s else (None, None, None, None)
        texts = (storable(r.quality), storable(r.kind), r.uncalibrated, r.raw and storable(r.raw))
        corrected = r.corrected if abs(r.corrected or 0) <= LARGEST else None
        full.append((*row, *texts, *summary, corrected))
    return plain, full
