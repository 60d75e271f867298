"""Finds what is remembered of each asset, also under a former name or in a damaged database."""

import contextlib
import sqlite3

import msgspec

from astd_agent.config.model import AssetConfig
from astd_agent.monitor.memory import AssetMemory, ParameterMemory
from astd_agent.store.database import UnavailableError
from astd_agent.store.recordlog import RecordLog
from astd_common.wire.messages import AssetState, LoggedCheck


def recall_asset(log: RecordLog, name: str, config: AssetConfig) -> AssetMemory | None:
    """None for a name that was never stored. What was stored and cannot be recovered is marked as lost."""
    if memory := log.recall_as(f"asset/{name}", AssetMemory):
        return memory
    names = log.recall_as("assets", list[str])
    may_be_lost = not log.database.was_readable or log.recall("salvaged") is not None
    if log.recall(f"asset/{name}") is None and not (may_be_lost if names is None else name in names):
        return None
    state, is_newest = log.recall_as(f"state/{name}", AssetState), True
    if state is None:
        is_newest = False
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
    """The state that the asset's last surviving check left, and whether no record after it is missing."""
    is_whole = True
    for number, kind, body in connection.execute("SELECT * FROM entries ORDER BY id DESC"):
        try:
            state = msgspec.json.decode(body, type=LoggedCheck).state if kind == "check" else None
        except msgspec.DecodeError:
            state, is_whole = None, False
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
    """A state holds the verdicts and the nominal values. The forecast starts anew."""
    failed = {name for alert in state.alerts if alert.kind == "limit-reached" for name in alert.parameters}
    parameters = {
        name: ParameterMemory(
            thresholds=config.parameters[name].thresholds,
            nominal=known.nominal if keys.nominal == "first" else keys.nominal,
            due=f"{name} was found to need maintenance" if known.due else None,
            failed=f"{name} was found to have reached its limit" if name in failed else None,
            cycle_start=known.cycle_start.timestamp() if known.cycle_start else None,
        )
        for name, known in state.parameters.items()
        if name in config.parameters and (keys := config.parameters[name].keys)
    }
    return AssetMemory(
        parameters=parameters,
        alerts=state.alerts,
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
