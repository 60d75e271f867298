"""Takes in heartbeats and last wills, and decides which run of a rack's agent the host follows."""

from sqlalchemy import Connection, delete, select, update

from astd_common.durations import DAY
from astd_common.wire.messages import AgentStatus
from astd_host.store.database import chunks, to_json
from astd_host.store.schema.tables import assets, peer_sets
from astd_host.store.sending import commands, gaps
from astd_host.store.writing.agents import AgentRow, EpochRow, LockedAgents
from astd_host.store.writing.validation import Arrival

_USUAL_HEARTBEAT = 30.0
# A rack is silent once it has missed this many heartbeats, with a few seconds allowed for their travel.
_MISSED_HEARTBEATS = 3
_TRAVEL_SECONDS = 5.0
# A heartbeat that seems older than this comes from a clock that is behind, and not from a slow link.
_LONGEST_DELAY_SECONDS = 60.0
# After this many periods without one, a heartbeat has been missed, and is not merely late.
MISSED_AFTER_PERIODS = 1.5


def _patience(heartbeat_seconds: float) -> float:
    """Return the seconds after which a rack with this heartbeat period counts as silent."""
    return _MISSED_HEARTBEATS * min(max(heartbeat_seconds, 0.0), DAY) + _TRAVEL_SECONDS


def heartbeat_of(patience: float) -> float:
    """Return the heartbeat period from which a rack's `patience` was worked out."""
    return (patience - _TRAVEL_SECONDS) / _MISSED_HEARTBEATS


def note_sign_of_life(agent: AgentRow, arrival: Arrival) -> None:
    """Record that the rack was heard. A retained message may be years old, so its own time counts."""
    if arrival.source == "backup":
        return
    if arrival.source == "live":
        agent.heard = round(arrival.time, 3)
    else:
        stated = getattr(arrival.message, "time", None)
        time = stated.timestamp() - agent.clock_ahead if stated else arrival.time
        # A time still to come tells nothing, or each fetch would make a dead agent seem alive.
        if agent.heard is None or agent.heard < time <= arrival.time:
            agent.heard = round(min(time, arrival.time), 3)
    if agent.document is None:
        agent.patience = _patience(_USUAL_HEARTBEAT)


def take_status(locked: LockedAgents, agent: AgentRow, status: AgentStatus, arrival: Arrival) -> bool:
    """Store a heartbeat or a will, unless it is out of date. Return whether it stored a heartbeat."""
    before = agent.report()
    _note_epochs(locked, agent, status, arrival)
    if before and not _is_newer(locked, agent, status, before):
        return False
    if status.status == "offline":
        _take_offline(locked, agent, status, before, arrival)
        return False
    agent.offline = False
    agent.offline_since = None
    agent.reported = arrival.time
    _keep_report(locked, agent, status, before)
    note_sign_of_life(agent, arrival)
    if arrival.source == "live":
        # A rack that is back in service must not fail unseen.
        agent.retired = False
        if status.time:
            ahead = status.time.timestamp() - arrival.time
            is_right = -_LONGEST_DELAY_SECONDS <= ahead <= _TRAVEL_SECONDS
            agent.clock_ahead = 0.0 if is_right else ahead
    gaps.note_heartbeat(agent, arrival.time)
    return True


def _take_offline(
    locked: LockedAgents, agent: AgentRow, status: AgentStatus, before: AgentStatus | None, arrival: Arrival
) -> None:
    """Store a rack's last will, or its last heartbeat before a clean stop."""
    if arrival.source == "retained" and (agent.heard or 0) > arrival.time:
        # Another collector has heard the agent since this will was fetched.
        return
    agent.offline = True
    agent.offline_since = agent.offline_since or arrival.time
    commands.note_offline(locked.connection, agent.id)
    if before and status.assets is None:
        # A will was written at connection, and says nothing of the agent's health.
        before.status = "offline"
        if status.epoch != before.epoch:
            before.epoch = status.epoch
            before.revision = status.revision
            before.time = status.time
            before.features = status.features
        status = before
    elif before and status.epoch == before.epoch:
        status.revision = max(status.revision, before.revision)
    _keep_report(locked, agent, status, before)


def _note_epochs(locked: LockedAgents, agent: AgentRow, status: AgentStatus, arrival: Arrival) -> None:
    """Record the epochs that a status names, and how many records each has."""
    name = status.epoch or (status.log[0].epoch if status.log else None)
    if name is None:
        return
    epoch = locked.announce(agent, name)
    is_heartbeat = arrival.source == "live" and status.status == "online"
    if is_heartbeat and epoch.rank < agent.top_rank and _has_no_rival(agent, epoch, arrival.time):
        epoch.rank = agent.new_top_rank()
    epoch.extend(max((head.last for head in status.log if head.epoch == name), default=0))
    if any(each.missing for each in locked.note_earlier(agent, epoch, status.log)):
        gaps.note_gap(agent, arrival.time)


def _has_no_rival(agent: AgentRow, epoch: EpochRow, now: float) -> bool:
    """Return whether no other run is reporting under the rack's id, so that `epoch` may lead again.

    A second agent with the same id takes the lead when it starts. The first gets it back when the second has
    stopped, even if the second ran on a copy of its card, and so named it as its predecessor.
    """
    if epoch.name == agent.epoch:
        return True
    if agent.offline:
        return now >= (agent.offline_since or 0.0)
    return now - (agent.reported or 0.0) > MISSED_AFTER_PERIODS * heartbeat_of(agent.patience)


def _is_newer(locked: LockedAgents, agent: AgentRow, status: AgentStatus, before: AgentStatus) -> bool:
    if status.epoch and before.epoch and status.epoch != before.epoch:
        return locked.is_later(agent, status.epoch, before.epoch)
    if status.status == "offline":
        return True
    if status.epoch and before.epoch and status.revision != before.revision:
        return status.revision > before.revision
    return not (status.time and before.time) or status.time > before.time


def _keep_report(
    locked: LockedAgents, agent: AgentRow, status: AgentStatus, before: AgentStatus | None
) -> None:
    """Store the status in the agent's row, with the columns that are derived from it."""
    is_new_run = status.epoch != agent.epoch
    if is_new_run:
        # It may be a new card, which has lost what it was sent.
        agent.peers_due = 0.0
        if agent.epoch:
            locked.connection.execute(delete(peer_sets).where(peer_sets.c.agent_id == agent.id))
    if status.assets is not None and (is_new_run or before is None or status.assets != before.assets):
        _retire_all_but(locked.connection, agent, set(status.assets))
    dates = [health.calibration_due for health in status.instruments.values() if health.calibration_due]
    agent.calibration_due = min(dates).timestamp() if dates else None
    agent.epoch = status.epoch
    agent.document = to_json(status)
    agent.alerts = len(status.alerts)
    agent.unacknowledged = sum(alert.acknowledged is None for alert in status.alerts)
    agent.patience = _patience(status.heartbeat_seconds)


def _retire_all_but(connection: Connection, agent: AgentRow, listed: set[str]) -> None:
    """Retire the rack's assets that are not listed, and bring back those that are."""
    own = assets.c.agent_id == agent.id
    known = connection.execute(select(assets.c.name, assets.c.retired).where(own))
    changed = [name for name, retired in known if retired == (name in listed)]
    for names in chunks(changed):
        connection.execute(
            update(assets).where(own, assets.c.name.in_(names)).values(retired=~assets.c.retired)
        )
