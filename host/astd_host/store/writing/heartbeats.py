"""Takes in heartbeats and last wills."""

from sqlalchemy import Connection, delete, select, update

from astd_common.durations import DAY
from astd_common.wire.messages import AgentStatus
from astd_host.store.database import chunks, to_json
from astd_host.store.schema.tables import assets, peer_sets
from astd_host.store.sending import gaps
from astd_host.store.writing.agents import AgentRow, LockedAgents
from astd_host.store.writing.validation import Arrival

_USUAL_HEARTBEAT = 30.0


def _patience(heartbeat_seconds: float) -> float:
    return 3 * min(max(heartbeat_seconds, 0.0), DAY) + 5


def heartbeat_of(patience: float) -> float:
    return (patience - 5) / 3


def note_sign_of_life(agent: AgentRow, arrival: Arrival) -> None:
    """A retained message may be years old, so it vouches only for the time that it states."""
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
    """Returns whether this is news that the agent is online."""
    before = agent.report()
    _note_epochs(locked, agent, status, arrival)
    if before and not _is_newer(locked, agent, status, before):
        return False
    if status.status == "offline" and arrival.source == "retained" and (agent.heard or 0) > arrival.time:
        # Another collector has heard the agent since this will was fetched.
        return False
    agent.offline = status.status == "offline"
    agent.offline_since = (agent.offline_since or arrival.time) if agent.offline else None
    if agent.offline and before and status.assets is None:
        # A will was written at connection, and says nothing of the agent's health.
        before.status = "offline"
        if status.epoch != before.epoch:
            before.epoch, before.revision, before.time = status.epoch, status.revision, status.time
            before.features = status.features
        status = before
    elif before and status.epoch == before.epoch:
        status.revision = max(status.revision, before.revision)
    _keep_report(locked, agent, status, before)
    if agent.offline:
        return False
    note_sign_of_life(agent, arrival)
    if arrival.source == "live":
        # A rack that is back in service must not fail unseen.
        agent.retired = False
    if arrival.source == "live" and status.time:
        ahead = status.time.timestamp() - arrival.time
        agent.clock_ahead = ahead if ahead > 5 else 0.0
    gaps.note_heartbeat(agent, arrival.time)
    return True


def _note_epochs(locked: LockedAgents, agent: AgentRow, status: AgentStatus, arrival: Arrival) -> None:
    name = status.epoch or (status.log[0].epoch if status.log else None)
    if name is None:
        return
    epoch = locked.announce(agent, name)
    # A run that is heard to go on takes back the lead from one that is not reporting.
    beating = arrival.source == "live" and status.status == "online" and epoch.successor is None
    fell_silent = not agent.offline and not agent.is_online(arrival.time)
    if beating and epoch.rank < agent.top_rank and (name == agent.epoch or fell_silent):
        epoch.rank = agent.new_top_rank()
    epoch.extend(max((head.last for head in status.log if head.epoch == name), default=0))
    if any(each.missing for each in locked.note_earlier(agent, epoch, status.log)):
        gaps.note_gap(agent, arrival.time)


def _is_newer(locked: LockedAgents, agent: AgentRow, status: AgentStatus, before: AgentStatus) -> bool:
    if status.epoch and before.epoch and status.epoch != before.epoch:
        return locked.compare(agent, status.epoch, before.epoch) > 0
    if status.status == "offline":
        return True
    if status.epoch and before.epoch and status.revision != before.revision:
        return status.revision > before.revision
    return not (status.time and before.time) or status.time > before.time


def _keep_report(
    locked: LockedAgents, agent: AgentRow, status: AgentStatus, before: AgentStatus | None
) -> None:
    new_run = status.epoch != agent.epoch
    if new_run:
        # It may be a new card, which has lost what it was sent.
        agent.peers_due = 0.0
        if agent.epoch:
            locked.connection.execute(delete(peer_sets).where(peer_sets.c.agent_id == agent.id))
    if status.assets is not None and (new_run or before is None or status.assets != before.assets):
        _retire_all_but(locked.connection, agent, set(status.assets))
    dates = [health.calibration_due for health in status.instruments.values() if health.calibration_due]
    agent.calibration_due = min(dates).timestamp() if dates else None
    agent.epoch, agent.alerts, agent.document = status.epoch, len(status.alerts), to_json(status)
    agent.unacknowledged = sum(alert.acknowledged is None for alert in status.alerts)
    agent.patience = _patience(status.heartbeat_seconds)


def _retire_all_but(connection: Connection, agent: AgentRow, listed: set[str]) -> None:
    own = assets.c.agent_id == agent.id
    known = connection.execute(select(assets.c.name, assets.c.retired).where(own))
    changed = [name for name, retired in known if retired == (name in listed)]
    for names in chunks(changed):
        connection.execute(
            update(assets).where(own, assets.c.name.in_(names)).values(retired=~assets.c.retired)
        )
