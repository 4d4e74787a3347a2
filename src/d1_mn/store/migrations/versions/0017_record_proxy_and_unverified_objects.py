"""Give objects an address for bytes that are on another server, and index those and the unverified ones."""

import sqlalchemy as sa
from alembic import op

revision = "0017"
down_revision = "0016"


def upgrade() -> None:
    op.add_column("objects", sa.Column("address", sa.Text))
    for name, condition in (
        ("proxy_objects", sa.text("address IS NOT NULL")),
        ("unverified_objects", sa.text("sha256 = '' AND damage IS NULL")),
    ):
        op.create_index(name, "objects", ["id", "size"], sqlite_where=condition, postgresql_where=condition)
