"""The first release's tables. A revision is never edited once released."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "agents",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("name", sa.Text().with_variant(sa.Text(collation="C"), "postgresql"), nullable=False),
        sa.Column("offline", sa.Boolean(), server_default=sa.false(), nullable=False),
        sa.Column("heard", sa.Double()),
        sa.Column("patience", sa.Double(), server_default="0", nullable=False),
        sa.Column("clock_ahead", sa.Double(), server_default="0", nullable=False),
        sa.Column("epoch", sa.Text()),
        sa.Column("top_rank", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("alerts", sa.Integer(), server_default="0", nullable=False),
        sa.Column("unacknowledged", sa.Integer(), server_default="0", nullable=False),
        sa.Column("calibration_due", sa.Double()),
        sa.Column("mend_due", sa.Double()),
        sa.Column("mend_asked", sa.Double(), server_default="0", nullable=False),
        sa.Column("mend_tries", sa.Integer(), server_default="0", nullable=False),
        sa.Column("roll_due", sa.Double()),
        sa.Column("peers_due", sa.Double(), server_default="0", nullable=False),
        sa.Column("unrolled", sa.Text(), server_default="[]", nullable=False),
        sa.Column("document", sa.Text()),
        sa.PrimaryKeyConstraint("id"),
        sa.UniqueConstraint("name"),
    )
    op.create_table(
        "assets",
        sa.Column("agent_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("name", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("type", sa.Text(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("retired", sa.Boolean(), nullable=False),
        sa.Column("next_check", sa.Double(), nullable=False),
        sa.Column("due_at", sa.Double()),
        sa.Column("alerts", sa.Integer(), nullable=False),
        sa.Column("unacknowledged", sa.Integer(), nullable=False),
        sa.Column("epoch", sa.Text()),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("time", sa.Double(), nullable=False),
        sa.Column("first_seen", sa.Double(), nullable=False),
        sa.Column("search", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("agent_id", "name"),
    )
    op.create_table(
        "calibrations",
        sa.Column("agent", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("instrument", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("sent", sa.Double(), autoincrement=False, nullable=False),
        sa.Column("document", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("agent", "instrument", "sent"),
    )
    op.create_table(
        "checks",
        sa.Column("epoch_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("seq", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("agent_id", sa.Integer(), nullable=False),
        sa.Column("asset", sa.Text(), nullable=False),
        sa.Column("time", sa.Double(), nullable=False),
        sa.Column("document", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("epoch_id", "seq"),
    )
    op.create_index("checks_by_asset", "checks", ["agent_id", "asset", "time"])
    op.create_table(
        "collector_beat",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("time", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_table(
        "commands",
        sa.Column("serial", sa.Integer(), nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("agent_id", sa.Integer(), nullable=False),
        sa.Column("asset", sa.Text()),
        sa.Column("queued", sa.Double(), nullable=False),
        sa.Column("expires", sa.Double(), nullable=False),
        sa.Column("send_due", sa.Double()),
        sa.Column("tries", sa.Integer(), server_default="0", nullable=False),
        sa.Column("document", sa.Text(), nullable=False),
        sa.Column("answered", sa.Double()),
        sa.Column("reply", sa.Text()),
        sa.PrimaryKeyConstraint("serial"),
        sa.UniqueConstraint("id"),
    )
    op.create_index("commands_to_send", "commands", ["send_due"])
    op.create_table(
        "cycles",
        sa.Column("agent_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("asset", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("parameter", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("start", sa.Double(), autoincrement=False, nullable=False),
        sa.Column("type", sa.Text(), nullable=False),
        sa.Column("worth", sa.Integer(), nullable=False),
        sa.Column("points", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("agent_id", "asset", "parameter", "start"),
    )
    op.create_index("cycles_by_worth", "cycles", ["type", "parameter", "worth", "start"])
    op.create_table(
        "epochs",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("agent_id", sa.Integer(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("rank", sa.BigInteger(), nullable=False),
        sa.Column("announced", sa.Boolean(), nullable=False),
        sa.Column("successor", sa.Text()),
        sa.Column("head", sa.BigInteger(), nullable=False),
        sa.Column("covered", sa.Text(), nullable=False),
        sa.Column("records", sa.BigInteger(), nullable=False),
        sa.Column("missing", sa.BigInteger(), nullable=False),
        sa.Column("asked", sa.Double(), server_default="0", nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("epochs_by_name", "epochs", ["agent_id", "name"], unique=True)
    op.create_table(
        "events",
        sa.Column("epoch_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("seq", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("agent_id", sa.Integer(), nullable=False),
        sa.Column("asset", sa.Text()),
        sa.Column("time", sa.Double(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("document", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("epoch_id", "seq"),
    )
    op.create_index("events_by_asset", "events", ["agent_id", "asset", "time"])
    op.create_index("events_by_kind", "events", ["kind", "time"])
    op.create_table(
        "holes",
        sa.Column("epoch_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("first", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("last", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("epoch_id", "first"),
    )
    op.create_table(
        "peer_sets",
        sa.Column("agent_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("type", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("parameter", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("size", sa.Integer(), nullable=False),
        sa.Column("sent", sa.Double(), nullable=False),
        sa.Column("unanswered", sa.Text()),
        sa.PrimaryKeyConstraint("agent_id", "type", "parameter"),
    )
    op.create_table(
        "readings",
        sa.Column("agent_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("time", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("epoch_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("seq", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("series_id", sa.Integer(), nullable=False),
        sa.Column("value", sa.Double()),
        sa.Column("quality", sa.Text(), server_default="good", nullable=False),
        sa.Column("kind", sa.Text(), server_default="watch", nullable=False),
        sa.Column("uncalibrated", sa.Boolean(), server_default=sa.false(), nullable=False),
        sa.Column("raw", sa.Text()),
        sa.Column("since", sa.BigInteger()),
        sa.Column("count", sa.BigInteger()),
        sa.Column("min", sa.Double()),
        sa.Column("max", sa.Double()),
        sa.PrimaryKeyConstraint("agent_id", "time", "epoch_id", "seq"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "rejection_counts",
        sa.Column("reason", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("count", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("reason"),
    )
    op.create_table(
        "rejections",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("time", sa.Double(), nullable=False),
        sa.Column("topic", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("detail", sa.Text(), nullable=False),
        sa.Column("payload", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_table(
        "rollups",
        sa.Column("agent_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("hours", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("series_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("start", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("first", sa.BigInteger(), nullable=False),
        sa.Column("last", sa.BigInteger(), nullable=False),
        sa.Column("count", sa.BigInteger(), nullable=False),
        sa.Column("total", sa.Double(), nullable=False),
        sa.Column("min", sa.Double(), nullable=False),
        sa.Column("max", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("agent_id", "hours", "series_id", "start"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "series",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("agent_id", sa.Integer(), nullable=False),
        sa.Column("asset", sa.Text(), nullable=False),
        sa.Column("parameter", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("series_by_name", "series", ["agent_id", "asset", "parameter"], unique=True)
    op.create_table(
        "states",
        sa.Column("agent_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("name", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("brief", sa.Text(), nullable=False),
        sa.Column("document", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("agent_id", "name"),
    )
    op.create_table(
        "unpruned",
        sa.Column("agent_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("hour", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("touched", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("agent_id", "hour"),
        sqlite_with_rowid=False,
    )
    op.create_index("unpruned_by_age", "unpruned", ["touched"])
