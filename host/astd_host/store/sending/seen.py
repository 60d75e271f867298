"""Makes an acknowledgement or a dismissal cover only the alerts that its author saw.

A rack with the feature "seen" is sent the list of them, and decides for itself. An older rack applies such a
command to whatever is open when it arrives, so the host decides for it, from the rack's newest state.
"""

import msgspec
from sqlalchemy import Connection, select

from astd_common.errors import InputError
from astd_common.wire.messages import (
    Acknowledge,
    AcknowledgeSeen,
    AgentStatus,
    Alert,
    AssetState,
    Command,
    Dismiss,
    DismissSeen,
    SeenAlert,
    distinct_alerts,
)
from astd_host.store.schema.tables import states
from astd_host.store.sending.ids import derived_id
from astd_host.store.views import DISMISSIBLE

FEATURE = "seen"


def with_seen(command: Acknowledge | Dismiss, seen: list[SeenAlert]) -> Command:
    """Return the form of the command that carries the list of alerts that were seen."""
    fields = msgspec.structs.asdict(command)
    if isinstance(command, Dismiss):
        return DismissSeen(**fields, seen=seen)
    return AcknowledgeSeen(**fields, seen=seen)


def open_alerts(
    connection: Connection, agent_id: int, asset: str | None, report: AgentStatus | None
) -> list[Alert]:
    """Return an asset's open alerts as the host last heard of them, or with no asset the rack's own."""
    if asset is None:
        return report.alerts if report else []
    brief = connection.scalar(
        select(states.c.brief).where(states.c.agent_id == agent_id, states.c.name == asset)
    )
    return msgspec.json.decode(brief, type=AssetState).alerts if brief else []


def for_older_rack(
    command: Acknowledge | Dismiss, seen: list[SeenAlert], alerts: list[Alert]
) -> list[Command]:
    """Return the commands that make an older rack act on only those of its `alerts` that were `seen`.

    Raises InputError if there are none that would.
    """
    covered = [alert for alert in alerts if any(each.covers(alert) for each in seen)]
    if isinstance(command, Dismiss):
        for alert in alerts:
            if alert.kind in DISMISSIBLE and alert not in covered:
                raise InputError(f"{alert.kind} was raised or has worsened since; look at the asset again")
        return [command]
    if not covered:
        raise InputError("no alert that was seen is still open and unchanged; look at the alerts again")
    *others, last = [alert.kind for alert in distinct_alerts(covered)]
    # The rack takes one kind in a command. It answers in order, so the last reply stands for them all.
    narrowed: list[Command] = [
        msgspec.structs.replace(command, kind=kind, id=derived_id(command.id, kind)) for kind in others
    ]
    narrowed.append(msgspec.structs.replace(command, kind=last))
    return narrowed
