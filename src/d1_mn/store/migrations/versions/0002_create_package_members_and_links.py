"""Create the tables of what resource maps say."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_NAME = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def upgrade() -> None:
    op.create_table(
        "package_members",
        sa.Column("map_id", sa.BigInteger, primary_key=True),
        sa.Column("position", sa.Integer, primary_key=True),
        sa.Column("pid", _NAME, nullable=False),
        sa.Column("path", sa.Text),
        sqlite_with_rowid=False,
    )
    op.create_index("package_members_by_pid", "package_members", ["pid"], postgresql_using="hash")
    op.create_table(
        "package_links",
        sa.Column("map_id", sa.BigInteger, primary_key=True),
        sa.Column("metadata_position", sa.Integer, primary_key=True),
        sa.Column("data_position", sa.Integer, primary_key=True),
        sqlite_with_rowid=False,
    )
    op.create_index("package_links_by_data", "package_links", ["map_id", "data_position", "metadata_position"])
