"""Corrected values, labels, retired racks, the host's own alerts, and notices."""

import json

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    for name in ("due", "asked", "tries"):
        op.execute(f"ALTER TABLE agents RENAME COLUMN mend_{name} TO replay_{name}")
    op.add_column("agents", sa.Column("offline_since", sa.Double()))
    op.add_column("agents", sa.Column("retired", sa.Boolean(), server_default=sa.false(), nullable=False))
    op.add_column("agents", sa.Column("amended", sa.Double()))
    op.add_column("agents", sa.Column("unshown", sa.BigInteger()))
    op.add_column("assets", sa.Column("labels", sa.Text(), server_default="", nullable=False))
    op.add_column("assets", sa.Column("wear", sa.Double()))
    op.add_column(
        "assets", sa.Column("from_history", sa.Boolean(), server_default=sa.false(), nullable=False)
    )
    op.add_column("readings", sa.Column("corrected", sa.Double()))
    op.add_column("rollups", sa.Column("correction", sa.Double()))
    _fill_assets()
    op.create_table(
        "host_alerts",
        sa.Column("agent", sa.Text(), primary_key=True),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("since", sa.Double(), nullable=False),
        sa.Column("message", sa.Text(), nullable=False),
        sa.Column("acknowledged", sa.Double()),
        sa.Column("acknowledged_by", sa.Text()),
    )
    op.create_table(
        "receivers",
        sa.Column("id", sa.Text(), primary_key=True),
        sa.Column("holder", sa.Text(), nullable=False),
        sa.Column("held_until", sa.Double(), nullable=False),
        sa.Column("last_digest", sa.Double(), server_default="0", nullable=False),
    )
    op.create_table(
        "told",
        sa.Column("receiver", sa.Text(), primary_key=True),
        sa.Column("agent", sa.Text(), primary_key=True),
        sa.Column("asset", sa.Text(), primary_key=True),
        sa.Column("kind", sa.Text(), primary_key=True),
        sa.Column("since", sa.Double(), nullable=False),
        sa.Column("time", sa.Double(), nullable=False),
    )
    op.create_table(
        "notices",
        sa.Column("id", sa.Integer(), primary_key=True),
        sa.Column("receiver", sa.Text(), nullable=False),
        sa.Column("receiver_name", sa.Text(), nullable=False),
        sa.Column("time", sa.Double(), nullable=False),
        sa.Column("title", sa.Text(), nullable=False),
        sa.Column("body", sa.Text(), nullable=False),
        sa.Column("severity", sa.Text(), nullable=False),
        sa.Column("outcome", sa.Text(), server_default="waiting", nullable=False),
        sa.Column("tries", sa.Integer(), server_default="0", nullable=False),
        sa.Column("tried", sa.Double()),
        sa.Column("problem", sa.Text(), server_default="", nullable=False),
        sa.Index("notices_by_outcome", "outcome", "receiver"),
    )


def _fill_assets() -> None:
    op.execute(
        "UPDATE assets SET from_history = TRUE WHERE agent_id IN (SELECT id FROM agents WHERE heard IS NULL)"
    )
    connection = op.get_bind()
    fill = sa.text("UPDATE assets SET wear = :wear WHERE agent_id = :agent_id AND name = :name")
    for agent_id, name, brief in connection.execute(
        sa.text("SELECT agent_id, name, brief FROM states")
    ).all():
        if levels := [
            each["u"] for each in json.loads(brief)["parameters"].values() if each["u"] is not None
        ]:
            connection.execute(fill, {"wear": max(levels), "agent_id": agent_id, "name": name})
