"""Packed readings, and the broker on which each rack was heard."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_table(
        "packed_readings",
        sa.Column("agent_id", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("hour", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("chunk", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("piece", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("count", sa.Integer(), nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
    )
    if op.get_bind().dialect.name == "postgresql":
        # No query searches the data, and samples of it would swell the planner's statistics.
        op.execute("ALTER TABLE packed_readings ALTER COLUMN data SET STATISTICS 0")
    op.add_column("agents", sa.Column("broker", sa.Text()))
    # The collector then visits every rack, and packs its older readings a few hours at a time.
    op.execute("UPDATE agents SET roll_due = 0")
