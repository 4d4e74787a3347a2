"""Index the objects that are not public by who may read them, for a logged-in user's listing."""

import sqlalchemy as sa
from alembic import op

revision = "0018"
down_revision = "0017"


def upgrade() -> None:
    op.create_index(
        "private_objects",
        "objects",
        ["access_id", "modified"],
        sqlite_where=sa.text("is_public = 0"),
        postgresql_where=sa.text("NOT is_public"),
    )
