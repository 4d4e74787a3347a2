"""Count each job's attempts that ended with the death of their worker."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.add_column("jobs", sa.Column("cuts", sa.Integer, nullable=False, server_default="0"))
