"""Create the table of block checksums. Audits and downloads fill it for the objects that are already stored."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.create_table(
        "block_checksums",
        sa.Column("blob", sa.Text().with_variant(sa.Text(collation="C"), "postgresql"), primary_key=True),
        sa.Column("first_block", sa.BigInteger, primary_key=True),
        sa.Column("checksums", sa.LargeBinary, nullable=False),
        sa.Column("seal", sa.LargeBinary, nullable=False),
        sqlite_with_rowid=False,
    )
