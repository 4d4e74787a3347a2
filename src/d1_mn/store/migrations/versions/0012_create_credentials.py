"""Create the table of logins, sign-in links, named tokens and reviewers' links."""

import sqlalchemy as sa
from alembic import op

revision = "0012"
down_revision = "0011"


def upgrade() -> None:
    name = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
    op.create_table(
        "credentials",
        sa.Column("id", name, primary_key=True),
        sa.Column("kind", name, nullable=False),
        sa.Column("holder_key", name, nullable=False),
        sa.Column("subject", sa.Text, nullable=False),
        sa.Column("full_name", sa.Text),
        sa.Column("is_local", sa.Boolean, nullable=False),
        sa.Column("created", sa.BigInteger, nullable=False),
        sa.Column("expires", sa.BigInteger, nullable=False),
        sa.Column("label", sa.Text),
        sa.Column("pid", name),
        sa.Column("pid_key", name),
    )
    op.create_index("credentials_by_holder", "credentials", ["holder_key", "kind"])
    op.create_index("credentials_by_pid", "credentials", ["pid_key"])
    op.create_index("credentials_by_expiry", "credentials", ["expires"])
