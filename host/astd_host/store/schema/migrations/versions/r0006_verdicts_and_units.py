"""What a command's author saw, renames that apply once, `failed`, serial numbers, pauses and undo."""

import json
from datetime import datetime
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.add_column("agents", sa.Column("unshown_until", sa.BigInteger()))
    op.add_column("agents", sa.Column("reported", sa.Double()))
    op.add_column("agents", sa.Column("series_stamp", sa.BigInteger(), server_default="0", nullable=False))
    op.execute("UPDATE agents SET reported = heard, unshown = NULL")
    op.add_column("commands", sa.Column("seen", sa.Text()))
    op.add_column("commands", sa.Column("rack_heard", sa.Double()))
    op.add_column(
        "commands", sa.Column("unverified", sa.Boolean(), server_default=sa.false(), nullable=False)
    )
    op.add_column("collector_beat", sa.Column("count", sa.BigInteger(), server_default="0", nullable=False))
    op.create_table(
        "outranked_states",
        sa.Column("agent_id", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("name", sa.Text(), primary_key=True),
        sa.Column("epoch", sa.Text(), nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("document", sa.Text(), nullable=False),
    )
    renames = op.create_table(
        "renames",
        sa.Column("agent_id", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("epoch_id", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("seq", sa.BigInteger(), primary_key=True, autoincrement=False),
        sa.Column("time", sa.Double(), nullable=False),
        sa.Column("old_name", sa.Text(), nullable=False),
        sa.Column("new_name", sa.Text(), nullable=False),
        sa.Column("applied", sa.Boolean(), nullable=False),
    )
    op.bulk_insert(renames, _applied_renames())
    _correct_states()
    _bind_waiting_commands()
    _add_units_and_pauses()


def _add_units_and_pauses() -> None:
    for name in ("serial", "wear_answer", "duplicate_acknowledged_by", "paused_by"):
        op.add_column("assets", sa.Column(name, sa.Text()))
    for name in ("serial_since", "duplicate_acknowledged", "paused_since", "paused_until"):
        op.add_column("assets", sa.Column(name, sa.Double()))
    op.create_index("assets_by_serial", "assets", ["serial"])
    op.create_index("assets_by_wear_answer", "assets", ["wear_answer"])
    op.create_index("assets_by_pause", "assets", ["paused_until"])
    op.add_column("events", sa.Column("serial", sa.Text()))
    op.create_index("events_by_serial", "events", ["serial"])
    for table, name in (("events", "undone"), ("checks", "undone"), ("commands", "cancelled")):
        op.add_column(table, sa.Column(name, sa.Boolean(), server_default=sa.false(), nullable=False))
    op.add_column("commands", sa.Column("holds_until", sa.Double()))
    op.create_index("commands_that_hold", "commands", ["holds_until"])
    op.create_table(
        "shelf_work",
        sa.Column("id", sa.Text(), primary_key=True),
        sa.Column("type", sa.Text(), nullable=False),
        sa.Column("serial", sa.Text(), nullable=False),
        sa.Column("document", sa.Text(), nullable=False),
    )


def _applied_renames() -> list[dict[str, Any]]:
    """Return the rows for the renames in `events`, all of which the earlier release has applied."""
    query = sa.text("SELECT agent_id, epoch_id, seq, time, document FROM events WHERE kind = 'renamed'")
    rows = []
    for row in op.get_bind().execute(query).mappings():
        event = json.loads(row["document"])
        if event.get("asset") and event.get("was"):
            place = {column: row[column] for column in ("agent_id", "epoch_id", "seq", "time")}
            rows.append(place | {"old_name": event["was"], "new_name": event["asset"], "applied": True})
    return rows


def _correct_states() -> None:
    """Give each stored parameter its `failed`, and each asset that needs work its right due date."""
    connection = op.get_bind()
    its_row = "WHERE agent_id = :agent_id AND name = :name"
    read = sa.text("SELECT name, brief, document FROM states WHERE agent_id = :agent_id")
    write = sa.text(f"UPDATE states SET brief = :brief, document = :document {its_row}")
    write_date = sa.text(f"UPDATE assets SET due_at = :due_at {its_row}")
    for agent_id in connection.scalars(sa.text("SELECT id FROM agents")).all():
        for name, brief, document in connection.execute(read, {"agent_id": agent_id}).all():
            key = {"agent_id": agent_id, "name": name}
            connection.execute(
                write, key | {"brief": _with_failed(brief), "document": _with_failed(document)}
            )
            state = json.loads(document)
            if state["maintenance_due"]:
                connection.execute(write_date, key | {"due_at": _due_at(state)})


def _with_failed(document: str) -> str:
    state = json.loads(document)
    failures = [alert for alert in state["alerts"] if alert["kind"] == "limit-reached"]
    for name, parameter in state["parameters"].items():
        parameter["failed"] = any(name in alert["parameters"] for alert in failures)
    return json.dumps(state, separators=(",", ":"))


def _due_at(state: dict[str, Any]) -> float:
    alarms = [alert for alert in state["alerts"] if alert["kind"] in ("limit-reached", "maintenance-due")]
    dates = [alert["since"] for alert in alarms] or [state["time"]]
    dates += [parameter["due_at"] for parameter in state["parameters"].values()]
    dates.append(state["next_overhaul"])
    return min(datetime.fromisoformat(date).timestamp() for date in dates if date)


def _bind_waiting_commands() -> None:
    """Take each waiting acknowledgement or dismissal to be about the alerts that are open now."""
    connection = op.get_bind()
    waiting = sa.text(
        "SELECT serial, commands.document, CASE WHEN asset IS NULL THEN agents.document ELSE brief END "
        "FROM commands JOIN agents ON agents.id = commands.agent_id "
        "LEFT JOIN states ON states.agent_id = commands.agent_id AND states.name = asset "
        "WHERE send_due IS NOT NULL"
    )
    bind = sa.text("UPDATE commands SET seen = :seen WHERE serial = :serial")
    for serial, document, holder in connection.execute(waiting).all():
        command = json.loads(document)
        if holder and command["command"] in ("acknowledge", "dismiss"):
            seen = [
                alert
                for alert in json.loads(holder)["alerts"]
                if command.get("kind") in (None, alert["kind"])
            ]
            connection.execute(bind, {"serial": serial, "seen": json.dumps(seen)})
