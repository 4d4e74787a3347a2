"""Give each object with long system metadata a list of its grants, copied from its access set."""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    op.add_column("objects", sa.Column("grant_list", sa.Text))
    as_object = "json_group_object" if op.get_bind().dialect.name == "sqlite" else "json_object_agg"
    op.execute(
        f"""
        WITH long_objects AS MATERIALIZED (SELECT id, access_id FROM objects WHERE length(xml) > 8192),
        lists AS MATERIALIZED (
            SELECT access_id, CAST({as_object}(subject, permission) AS TEXT) AS listed FROM grants
            WHERE access_id IN (SELECT access_id FROM long_objects) GROUP BY access_id
        )
        UPDATE objects SET grant_list = lists.listed FROM long_objects JOIN lists USING (access_id)
        WHERE objects.id = long_objects.id
        """
    )
