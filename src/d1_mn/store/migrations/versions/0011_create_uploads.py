"""Create the table of uploads: bytes that a writer has sent, or is sending, and has not yet published."""

import sqlalchemy as sa
from alembic import op

revision = "0011"
down_revision = "0010"


def upgrade() -> None:
    name = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
    op.create_table(
        "uploads",
        sa.Column("id", name, primary_key=True),
        sa.Column("owner", name, nullable=False),
        sa.Column("blob", name, nullable=False),
        sa.Column("size", sa.BigInteger, nullable=False),
        sa.Column("received", sa.BigInteger, nullable=False),
        sa.Column("created", sa.BigInteger, nullable=False),
        sa.Column("expires", sa.BigInteger, nullable=False),
        sa.Column("metadata", sa.Text, nullable=False),
        sa.Column("digests", sa.Text, nullable=False),
        sa.Column("pieces", sa.Text),
        sa.Column("sender", name),
        sa.Column("parts_begun", sa.Integer, nullable=False),
    )
    op.create_index("uploads_by_blob", "uploads", ["blob"], unique=True)
    op.create_index("uploads_by_owner", "uploads", ["owner", "expires", "size"])
    op.create_index("uploads_by_expiry", "uploads", ["expires"])
