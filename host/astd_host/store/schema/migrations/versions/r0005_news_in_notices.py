"""Notices keep the news that they tell, and each receiver the parameters of the alerts that it knows."""

import json
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

_TOLD_WITH_STATE = """
    SELECT told.*, states.brief FROM told
    LEFT JOIN agents ON agents.name = told.agent
    LEFT JOIN states ON states.agent_id = agents.id AND states.name = told.asset
"""


def upgrade() -> None:
    op.add_column("receivers", sa.Column("is_new", sa.Boolean(), server_default=sa.false(), nullable=False))
    op.add_column("notices", sa.Column("news", sa.Text()))
    op.create_table(
        "unworded_news",
        sa.Column("id", sa.Integer(), primary_key=True),
        sa.Column("receiver", sa.Text(), nullable=False),
        sa.Column("time", sa.Double(), nullable=False),
        sa.Column("news", sa.Text(), nullable=False),
    )
    old_rows = op.get_bind().execute(sa.text(_TOLD_WITH_STATE)).all()
    op.drop_table("told")
    key = ("receiver", "agent", "asset", "kind")
    told = op.create_table(
        "told",
        *(sa.Column(name, sa.Text(), primary_key=True) for name in key),
        sa.Column("document", sa.Text(), nullable=False),
    )
    op.bulk_insert(
        told, [{name: getattr(row, name) for name in key} | {"document": _document(row)} for row in old_rows]
    )


def _document(row: sa.Row[Any]) -> str:
    """Return the alert as it stands now for what the receiver knows, so that an upgrade repeats nothing."""
    state = json.loads(row.brief or "{}")
    alerts = [alert for alert in state.get("alerts", []) if alert["kind"] == row.kind]
    names = [name for alert in alerts for name in alert.get("parameters", [])]
    cycle_starts = {
        name: datetime.fromisoformat(parameter["cycle_start"]).timestamp()
        for name, parameter in state.get("parameters", {}).items()
        if name in names and parameter.get("cycle_start") and parameter.get("model")
    }
    since = datetime.fromtimestamp(row.since, UTC).isoformat()
    return json.dumps(
        {
            "seen": {"kind": row.kind, "since": since, "parameters": names},
            "time": row.time,
            "maintenances": state.get("maintenances", 0),
            "cycle_starts": cycle_starts,
        }
    )
