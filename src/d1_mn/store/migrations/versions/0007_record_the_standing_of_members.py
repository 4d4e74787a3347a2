"""Put a row for each package between a map and its members, and give each member a standing.

Stored maps go on speaking for the members that are here, as the node did not record who could write what back then.
"""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"

_AWAITED, _PRESUMED, _OWN = 0, 3, 4
_WRITE = 2


def upgrade() -> None:
    op.create_table(
        "packages",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
        sa.Column("map_id", sa.BigInteger),
        sa.Column("members", sa.Integer, nullable=False),
        sa.Column("assembler", sa.Text),
        sa.Column("expires", sa.BigInteger),
        sqlite_autoincrement=True,
    )
    op.create_index("packages_by_map", "packages", ["map_id"], unique=True)
    loose = sa.text("expires IS NOT NULL")
    op.create_index("loose_packages", "packages", ["expires"], sqlite_where=loose, postgresql_where=loose)
    op.execute(
        "INSERT INTO packages (id, map_id, members) "
        "SELECT map_id, map_id, count(*) FROM package_members GROUP BY map_id"
    )
    if op.get_bind().dialect.name == "postgresql":
        op.execute("SELECT setval(pg_get_serial_sequence('packages', 'id'), max(id)) FROM packages")
    for table in ("package_members", "package_links"):
        op.execute(f"ALTER TABLE {table} RENAME COLUMN map_id TO package_id")
    op.execute(f"ALTER TABLE package_members ADD COLUMN standing INTEGER NOT NULL DEFAULT {_OWN}")

    def named(test: str) -> str:
        return " OR ".join(
            "EXISTS (SELECT 1 FROM objects member, objects map "
            f"WHERE member.{column} = package_members.pid AND map.id = package_members.package_id AND {test})"
            for column in ("pid", "sid")
        )

    may_write = (
        "(map.submitter IN (member.submitter, member.rights_holder) OR EXISTS (SELECT 1 FROM grants "
        f"WHERE subject = map.submitter AND grants.access_id = member.access_id AND permission >= {_WRITE}))"
    )
    op.execute(
        f"UPDATE package_members SET standing = CASE WHEN {named('1 = 1')} THEN {_PRESUMED} ELSE {_AWAITED} END "
        f"WHERE NOT ({named(may_write)})"
    )
