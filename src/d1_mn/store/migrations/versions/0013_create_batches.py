"""Create the tables of batches that are being written."""

import sqlalchemy as sa
from alembic import op

revision = "0013"
down_revision = "0012"


def upgrade() -> None:
    name = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
    op.create_table(
        "batches",
        sa.Column("id", name, primary_key=True),
        sa.Column("subject", sa.Text, nullable=False),
        sa.Column("caller", sa.Text, nullable=False),
        sa.Column("decided", sa.Boolean, nullable=False),
        sa.Column("touched", sa.BigInteger, nullable=False),
    )
    op.create_table(
        "batch_steps",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
        sa.Column("batch_id", name, nullable=False),
        sa.Column("plan", sa.Text, nullable=False),
        sqlite_autoincrement=True,
    )
    op.create_index("batch_steps_by_batch", "batch_steps", ["batch_id", "id"])
    op.create_table(
        "batch_holds",
        sa.Column("step_id", sa.BigInteger, primary_key=True),
        sa.Column("name_digest", sa.BigInteger, primary_key=True),
        sqlite_with_rowid=False,
    )
    op.create_index("batch_holds_by_name", "batch_holds", ["name_digest"])
