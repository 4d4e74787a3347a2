"""Create the tables of objects, access, events and jobs."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_NAME = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def _row_id() -> sa.Column[int]:
    return sa.Column("id", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True)


def _required(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name in names]


def _optional(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind) for name in names]


def upgrade() -> None:
    _create_objects()
    _create_access()
    _create_events()
    _create_jobs()
    _create_bookkeeping()


def _create_objects() -> None:
    op.create_table(
        "objects",
        _row_id(),
        *_required(_NAME, "pid"),
        *_optional(_NAME, "sid"),
        *_required(_NAME, "format_id"),
        *_required(sa.BigInteger, "size"),
        *_required(_NAME, "checksum_algorithm", "checksum", "sha256", "blob"),
        *_required(sa.BigInteger, "serial_version", "uploaded", "modified"),
        *_optional(_NAME, "obsoletes", "obsoleted_by"),
        *_required(sa.Boolean, "archived", "is_public", "is_replica"),
        *_required(sa.BigInteger, "access_id"),
        *_optional(_NAME, "submitter"),
        *_required(_NAME, "rights_holder"),
        *_optional(_NAME, "origin_node", "authoritative_node", "media_type", "file_name"),
        *_optional(sa.Text, "damage", "replicas"),
        *_required(sa.LargeBinary, "xml"),
        sqlite_autoincrement=True,
    )
    if op.get_bind().dialect.name == "postgresql":
        op.execute("ALTER TABLE objects ADD CONSTRAINT objects_by_pid EXCLUDE USING hash (pid WITH =)")
    else:
        op.create_index("objects_by_pid", "objects", ["pid"], unique=True)
    op.create_index(
        "objects_by_sid", "objects", ["sid"], postgresql_using="hash", sqlite_where=sa.text("sid IS NOT NULL")
    )
    op.create_index("objects_by_blob", "objects", ["blob"], unique=True)
    listing_columns = ["modified", "id", "is_public", "access_id", "is_replica"]
    op.create_index("objects_by_date", "objects", listing_columns)
    op.create_index("objects_by_format", "objects", ["format_id", *listing_columns])
    damaged = sa.text("damage IS NOT NULL")
    op.create_index("damaged_objects", "objects", ["id"], sqlite_where=damaged, postgresql_where=damaged)
    op.create_table(
        "retired",
        _row_id(),
        *_required(_NAME, "identifier"),
        *_optional(_NAME, "obsoletes", "obsoleted_by"),
        *_required(sa.BigInteger, "date"),
    )
    op.create_index("retired_by_identifier", "retired", ["identifier"], postgresql_using="hash")


def _create_access() -> None:
    op.create_table("access_sets", _row_id(), *_required(_NAME, "digest"))
    op.create_index("access_sets_by_digest", "access_sets", ["digest"], unique=True)
    op.create_table(
        "grants",
        sa.Column("subject", _NAME, primary_key=True),
        sa.Column("access_id", sa.BigInteger, primary_key=True),
        *_required(sa.Integer, "permission"),
        sqlite_with_rowid=False,
    )


def _create_events() -> None:
    op.create_table(
        "events",
        _row_id(),
        *_required(sa.BigInteger, "date"),
        *_required(_NAME, "event"),
        *_required(sa.Boolean, "in_v1"),
        *_required(_NAME, "pid"),
        *_required(sa.Text, "subject", "ip_address", "user_agent"),
        *_optional(sa.Text, "detail"),
    )
    op.create_index("events_by_date", "events", ["date", "id", "in_v1"])
    op.create_index("events_by_event", "events", ["event", "date", "id"])
    op.create_index("events_by_pid", "events", [sa.text("substr(pid, 1, 200)")])


def _create_jobs() -> None:
    op.create_table(
        "jobs",
        sa.Column("id", _NAME, primary_key=True),
        *_required(_NAME, "kind"),
        *_required(sa.Text, "key", "payload"),
        *_required(sa.Integer, "attempts"),
        *_required(sa.BigInteger, "created"),
        *_optional(sa.BigInteger, "run_at"),
        *_optional(_NAME, "lease"),
        *_optional(sa.Text, "error"),
        *_required(sa.Boolean, "again"),
        *_required(sa.BigInteger, "reserved_bytes"),
    )
    op.create_index("jobs_by_due_date", "jobs", ["kind", "run_at"])


def _create_bookkeeping() -> None:
    op.create_table("state", sa.Column("key", _NAME, primary_key=True), *_required(sa.Text, "value"))
    spans = op.create_table(
        "spans",
        sa.Column("timeline", _NAME, primary_key=True),
        sa.Column("start", sa.BigInteger, primary_key=True),
        *_required(sa.BigInteger, "total", "marked"),
        sqlite_with_rowid=False,
    )
    op.bulk_insert(
        spans, [{"timeline": name, "start": -(2**62), "total": 0, "marked": 0} for name in ("objects", "events")]
    )
    names = ("last_stamp", "objects", "bytes", "replica_objects", "replica_bytes", "public_objects", "public_bytes")
    counters = op.create_table(
        "counters",
        sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
        *_required(sa.BigInteger, *names),
    )
    op.bulk_insert(counters, [{"id": 1} | dict.fromkeys(names, 0)])
