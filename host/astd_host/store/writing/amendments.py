"""Marks the readings of a dismissed alarm as false, and rebuilds the wear cycles that have changed.

Records come in any order, so a dismissal is applied when it comes, and again when an older record follows it.
"""

from collections.abc import Iterator

import msgspec
from sqlalchemy import Connection, delete, select

from astd_common.wire.messages import AssetState, DismissedSpan, LoggedCheck, LoggedEvent
from astd_host.store import readings
from astd_host.store.schema.tables import checks, cycles, events
from astd_host.store.schema.times import to_ms
from astd_host.store.writing.agents import AgentRow
from astd_host.store.writing.cycles import take_checks
from astd_host.store.writing.series import SeriesIds


def amends_from(event: LoggedEvent) -> float | None:
    """Return the time of the first record that `event` marks, or None if it marks none."""
    return min((span.since.timestamp() for span in event.dismissed), default=None)


def amend(
    connection: Connection, agent: AgentRow, series: SeriesIds, start: float, renamed: set[str], now: float
) -> None:
    """Mark the false readings from `start` on. Rebuild the cycles of their assets and of the `renamed`."""
    false_spans = _dismissed_spans(connection, agent)
    changed = set(renamed)
    for asset, spans in false_spans.items():
        for span in spans:
            if asset in renamed or span.until.timestamp() >= start:
                _mark_dismissed(connection, agent, series.get(asset, {}), span, now)
                changed.add(asset)
    for asset in changed:
        connection.execute(delete(cycles).where(cycles.c.agent_id == agent.id, cycles.c.asset == asset))
        true_checks = _true_checks(connection, agent, asset, false_spans.get(asset, []))
        take_checks(connection, ((agent, state) for state in true_checks))


def _dismissed_spans(connection: Connection, agent: AgentRow) -> dict[str, list[DismissedSpan]]:
    """Return the spans of all the rack's dismissals, by the present name of their asset."""
    query = select(events.c.asset, events.c.document).where(
        events.c.agent_id == agent.id, events.c.kind == "dismissed"
    )
    spans: dict[str, list[DismissedSpan]] = {}
    for asset, document in connection.execute(query):
        spans.setdefault(asset or "", []).extend(msgspec.json.decode(document, type=LoggedEvent).dismissed)
    return spans


def _mark_dismissed(
    connection: Connection, agent: AgentRow, series_ids: dict[str, int], span: DismissedSpan, now: float
) -> None:
    if span.parameter not in series_ids:
        return
    period = (to_ms(span.since), to_ms(span.until))
    hours = readings.amend(
        connection,
        agent.id,
        period,
        [series_ids[span.parameter]],
        lambda each: each._replace(kind="dismissed"),
    )
    agent.note_unrolled(hours, now)


def _true_checks(
    connection: Connection, agent: AgentRow, asset: str, spans: list[DismissedSpan]
) -> Iterator[AssetState]:
    """Yield the states that the asset's checks left, without the parameters whose readings were false."""
    query = select(checks.c.document).where(checks.c.agent_id == agent.id, checks.c.asset == asset)
    for document in connection.scalars(query):
        state = msgspec.json.decode(document, type=LoggedCheck).state
        state.asset = asset
        for span in spans:
            parameter = state.parameters.get(span.parameter)
            if parameter and span.since <= (parameter.time or state.time) <= span.until:
                del state.parameters[span.parameter]
        yield state
