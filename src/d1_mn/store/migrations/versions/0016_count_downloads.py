"""Add the tables of download counts. They start empty, and a server fills them from the log."""

import sqlalchemy as sa
from alembic import op

revision = "0016"
down_revision = "0015"

_NAME = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
_ROW_ID = sa.BigInteger().with_variant(sa.Integer, "sqlite")


def upgrade() -> None:
    op.create_table(
        "download_counts",
        sa.Column("map_id", _ROW_ID, primary_key=True, autoincrement=False),
        sa.Column("downloads", sa.BigInteger, nullable=False),
    )
    op.create_table("download_visits", sa.Column("visit", _NAME, primary_key=True), sqlite_with_rowid=False)
