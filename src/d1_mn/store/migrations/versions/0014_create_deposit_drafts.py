"""Create the table of drafts: datasets that people are putting together in a browser."""

import sqlalchemy as sa
from alembic import op

revision = "0014"
down_revision = "0013"


def upgrade() -> None:
    name = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
    op.create_table(
        "deposit_drafts",
        sa.Column("owner", name, primary_key=True),
        sa.Column("id", name, primary_key=True),
        sa.Column("revision", sa.BigInteger, nullable=False),
        sa.Column("expires", sa.BigInteger, nullable=False),
        sa.Column("previous", name),
        sa.Column("title", sa.Text, nullable=False),
        sa.Column("content", sa.Text, nullable=False),
    )
    op.create_index("deposit_drafts_by_expiry", "deposit_drafts", ["expires"])
