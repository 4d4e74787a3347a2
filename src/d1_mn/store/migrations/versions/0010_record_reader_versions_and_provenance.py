"""Record which version of the readers made each entry, and create the table of provenance.

All that is stored gets version 0, so a server reads it again. That includes the maps in which no member was found.
"""

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"

_RESOURCE_MAP = "http://www.openarchives.org/ore/terms"


def upgrade() -> None:
    op.execute(
        f"INSERT INTO packages (map_id, members) SELECT id, 0 FROM objects WHERE format_id = '{_RESOURCE_MAP}' "
        "AND NOT EXISTS (SELECT 1 FROM packages WHERE map_id = objects.id)"
    )
    for table, key in (("descriptions", "id"), ("packages", "map_id")):
        op.execute(f"ALTER TABLE {table} ADD COLUMN reader_version INTEGER NOT NULL DEFAULT 0")
        op.create_index(f"{table}_by_reader", table, ["reader_version", key])
    op.create_table(
        "package_provenance",
        sa.Column("package_id", sa.BigInteger, primary_key=True),
        sa.Column("position", sa.Integer, primary_key=True),
        sa.Column("step", sa.Integer, nullable=False),
        sa.Column("role", sa.Text, nullable=False),
        sa.Column("pid", sa.Text().with_variant(sa.Text(collation="C"), "postgresql"), nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_index("package_provenance_by_pid", "package_provenance", ["pid"], postgresql_using="hash")
