"""Finds what is remembered of each asset, also under a former name or in a damaged database."""

import contextlib
import sqlite3

import msgspec

from astd_agent.config.model import AssetConfig, ParameterConfig
from astd_agent.forecast.verdict import Severity
from astd_agent.monitor.memory import AlertMemory, AssetMemory, ParameterMemory
from astd_agent.monitor.upgrade import decode_memory
from astd_agent.store.database import UnavailableError
from astd_agent.store.recordlog import RecordLog
from astd_common.wire.messages import AssetState, LoggedCheck, ParameterState


def recall_asset(log: RecordLog, name: str, config: AssetConfig) -> AssetMemory | None:
    """Return the asset's memory, or None if it has none. What cannot be recovered is marked as lost."""
    with contextlib.suppress(msgspec.DecodeError, TypeError, UnicodeDecodeError):
        return decode_memory(log.recall(f"asset/{name}") or b"")
    names = log.recall_as("assets", list[str])
    may_be_lost = not log.database.was_readable or log.recall("salvaged") is not None
    if log.recall(f"asset/{name}") is None and not (may_be_lost if names is None else name in names):
        return None
    state = log.recall_as(f"state/{name}", AssetState)
    is_newest = state is not None
    if state is None:
        with contextlib.suppress(UnavailableError), log.database.reading() as connection:
            state, is_newest = _last_check(connection, name)
    memory = _from_state(state, config) if state else AssetMemory()
    memory.is_lost = not is_newest
    for parameter, settings in config.parameters.items():
        if parameter not in memory.parameters:
            memory.parameters[parameter] = ParameterMemory(
                thresholds=settings.thresholds if settings.keys.nominal == "first" else [],
                is_nominal_lost=memory.is_lost and settings.keys.nominal == "first",
            )
    return memory


def _last_check(connection: sqlite3.Connection, asset: str) -> tuple[AssetState | None, bool]:
    """Return the state of the asset's last surviving check, and whether every later record survives."""
    is_whole = True
    for number, kind, body in connection.execute("SELECT * FROM entries ORDER BY id DESC"):
        try:
            state = msgspec.json.decode(body, type=LoggedCheck).state if kind == "check" else None
        except msgspec.DecodeError:
            is_whole = False
            continue
        if state and state.asset == asset:
            (missing,) = connection.execute(
                """SELECT (SELECT max(base + last) FROM epochs) - ?1
                - (SELECT count(*) FROM entries WHERE id > ?1)
                - (SELECT total(ifnull(count, 1)) FROM readings WHERE id > ?1)""",
                (number,),
            ).fetchone()
            return state, is_whole and missing == 0
    return None, False


def _from_state(state: AssetState, config: AssetConfig) -> AssetMemory:
    """Return the memory that a state allows: verdicts and nominal values. The forecast starts anew."""
    alerts = msgspec.convert(msgspec.to_builtins(state.alerts), list[AlertMemory])
    return AssetMemory(
        parameters={
            name: _parameter_from_state(known, config.parameters[name], alerts)
            for name, known in state.parameters.items()
            if name in config.parameters
        },
        alerts=alerts,
        checks=state.checks,
        maintenances=state.maintenances,
        in_maintenance=state.status == "in-maintenance",
        last_maintenance=state.last_maintenance.timestamp() if state.last_maintenance else None,
        last_overhaul=(
            state.next_overhaul.timestamp() - config.overhaul_every
            if state.next_overhaul and config.overhaul_every
            else None
        ),
    )


def _parameter_from_state(
    state: ParameterState, config: ParameterConfig, alerts: list[AlertMemory]
) -> ParameterMemory:
    memory = ParameterMemory(
        thresholds=config.thresholds,
        nominal=state.nominal if config.keys.nominal == "first" else config.keys.nominal,
        renewed_at=state.cycle_start.timestamp() if state.cycle_start else None,
    )
    # The alerts say it too, and also in the state of an earlier release.
    for kind, severity in (("maintenance-due", Severity.DUE), ("limit-reached", Severity.FAILED)):
        for alert in alerts:
            if alert.kind == kind and config.name in alert.parameters:
                memory.verdict.impose(severity, alert.since.timestamp())
    return memory
