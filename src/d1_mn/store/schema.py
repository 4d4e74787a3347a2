"""The catalog's core tables. Dates are milliseconds since 1970. A change here needs a migration."""

from sqlalchemy import BigInteger, Boolean, Column, Index, Integer, LargeBinary, MetaData, Table, Text, func, text

metadata = MetaData()

RowId = BigInteger().with_variant(Integer, "sqlite")
# Compared and ordered byte by byte on both databases.
Name = Text().with_variant(Text(collation="C"), "postgresql")
# An identifier can outgrow a PostgreSQL B-tree entry, so it gets a hash index there, or is indexed by this prefix.
INDEXED_PREFIX = 200
_BY_FORMAT = ("format_id", "modified", "id", "is_public", "access_id", "is_replica")
# A query uses a partial index only if it has the same words.
IS_PROXY = text("address IS NOT NULL")
IS_UNVERIFIED = text("sha256 = '' AND damage IS NULL")

objects = Table(
    "objects",
    metadata,
    Column("id", RowId, primary_key=True),
    Column("pid", Name, nullable=False),
    Column("sid", Name),
    Column("format_id", Name, nullable=False),
    Column("size", BigInteger, nullable=False),
    Column("checksum_algorithm", Name, nullable=False),
    Column("checksum", Name, nullable=False),
    # Empty until the bytes of an object that was taken on trust have been read.
    Column("sha256", Name, nullable=False),
    Column("blob", Name, nullable=False),
    Column("serial_version", BigInteger, nullable=False),
    Column("uploaded", BigInteger, nullable=False),
    Column("modified", BigInteger, nullable=False),
    Column("obsoletes", Name),
    Column("obsoleted_by", Name),
    Column("archived", Boolean, nullable=False),
    Column("is_public", Boolean, nullable=False),
    Column("is_replica", Boolean, nullable=False),
    Column("access_id", BigInteger, nullable=False),
    Column("submitter", Name),
    Column("rights_holder", Name, nullable=False),
    Column("origin_node", Name),
    Column("authoritative_node", Name),
    Column("media_type", Name),
    Column("file_name", Name),
    Column("damage", Text),
    Column("replicas", Text),
    Column("xml", LargeBinary, nullable=False),
    # Where `xml` is long: its grants as a JSON object, so that an access check need not read it.
    Column("grant_list", Text),
    # Of a proxy object, whose `blob` names no file.
    Column("address", Text),
    Index("objects_by_pid", "pid", unique=True).ddl_if(dialect="sqlite"),
    Index("objects_by_sid", "sid", postgresql_using="hash", sqlite_where=text("sid IS NOT NULL")),
    Index("objects_by_blob", "blob", unique=True),
    Index("objects_by_date", "modified", "id", "is_public", "access_id", "is_replica"),
    Index("objects_by_format", *_BY_FORMAT).ddl_if(dialect="postgresql"),
    # SQLite then sums up all objects for a search without reading their wide rows.
    Index("objects_by_format", *_BY_FORMAT, "archived", "obsoleted_by", "uploaded", "size").ddl_if(dialect="sqlite"),
    Index(
        "damaged_objects", "id", sqlite_where=text("damage IS NOT NULL"), postgresql_where=text("damage IS NOT NULL")
    ),
    Index(
        "private_objects",
        "access_id",
        "modified",
        sqlite_where=text("is_public = 0"),
        postgresql_where=text("NOT is_public"),
    ),
    Index("proxy_objects", "id", "size", sqlite_where=IS_PROXY, postgresql_where=IS_PROXY),
    Index("unverified_objects", "id", "size", sqlite_where=IS_UNVERIFIED, postgresql_where=IS_UNVERIFIED),
    sqlite_autoincrement=True,
)

block_checksums = Table(
    "block_checksums",
    metadata,
    Column("blob", Name, primary_key=True),
    Column("first_block", BigInteger, primary_key=True),
    Column("checksums", LargeBinary, nullable=False),
    Column("seal", LargeBinary, nullable=False),
    sqlite_with_rowid=False,
)

uploads = Table(
    "uploads",
    metadata,
    Column("id", Name, primary_key=True),
    Column("owner", Name, nullable=False),
    Column("blob", Name, nullable=False),
    Column("size", BigInteger, nullable=False),
    # The bytes that are durable.
    Column("received", BigInteger, nullable=False),
    Column("created", BigInteger, nullable=False),
    Column("expires", BigInteger, nullable=False),
    # The Upload-Metadata header, as it was sent.
    Column("metadata", Text, nullable=False),
    # A JSON object by algorithm, which is empty until the whole upload has been hashed.
    Column("digests", Text, nullable=False),
    # The object store's JSON note of where the bytes are, until they are one blob under its key.
    Column("pieces", Text),
    # A random name for the one request that may add bytes.
    Column("sender", Name),
    Column("parts_begun", Integer, nullable=False),
    Index("uploads_by_blob", "blob", unique=True),
    Index("uploads_by_owner", "owner", "expires", "size"),
    Index("uploads_by_expiry", "expires"),
)

retired = Table(
    "retired",
    metadata,
    Column("id", RowId, primary_key=True),
    Column("identifier", Name, nullable=False),
    Column("obsoletes", Name),
    Column("obsoleted_by", Name),
    Column("date", BigInteger, nullable=False),
    Index("retired_by_identifier", "identifier", postgresql_using="hash"),
)

# Objects that grant the same things share one access set, so a create seldom writes a grant.
access_sets = Table(
    "access_sets",
    metadata,
    Column("id", RowId, primary_key=True),
    Column("digest", Name, nullable=False),
    Index("access_sets_by_digest", "digest", unique=True),
)

grants = Table(
    "grants",
    metadata,
    Column("subject", Name, primary_key=True),
    Column("access_id", BigInteger, primary_key=True),
    Column("permission", Integer, nullable=False),
    Index("grants_by_set", "access_id"),
    sqlite_with_rowid=False,
)

events = Table(
    "events",
    metadata,
    Column("id", RowId, primary_key=True),
    Column("date", BigInteger, nullable=False),
    Column("event", Name, nullable=False),
    Column("in_v1", Boolean, nullable=False),
    Column("pid", Name, nullable=False),
    Column("subject", Text, nullable=False),
    Column("ip_address", Text, nullable=False),
    Column("user_agent", Text, nullable=False),
    Column("detail", Text),
    Index("events_by_date", "date", "id", "in_v1"),
    Index("events_by_event", "event", "date", "id"),
)
event_pid_prefix = func.substr(events.c.pid, text("1"), text(str(INDEXED_PREFIX)))
Index("events_by_pid", event_pid_prefix)

spans = Table(
    "spans",
    metadata,
    Column("timeline", Name, primary_key=True),
    Column("start", BigInteger, primary_key=True),
    Column("total", BigInteger, nullable=False),
    Column("marked", BigInteger, nullable=False),
    sqlite_with_rowid=False,
)

jobs = Table(
    "jobs",
    metadata,
    Column("id", Name, primary_key=True),
    Column("kind", Name, nullable=False),
    Column("key", Text, nullable=False),
    Column("payload", Text, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("created", BigInteger, nullable=False),
    Column("run_at", BigInteger),
    Column("lease", Name),
    Column("error", Text),
    Column("again", Boolean, nullable=False),
    Column("reserved_bytes", BigInteger, nullable=False),
    Column("cuts", Integer, nullable=False, server_default="0"),
    Index("jobs_by_due_date", "kind", "run_at"),
)

state = Table(
    "state",
    metadata,
    Column("key", Name, primary_key=True),
    Column("value", Text, nullable=False),
)

# Each `id` and key is a hash that is keyed with `token.key`. Backups leave this table out.
credentials = Table(
    "credentials",
    metadata,
    Column("id", Name, primary_key=True),
    Column("kind", Name, nullable=False),
    Column("holder_key", Name, nullable=False),
    Column("subject", Text, nullable=False),
    Column("full_name", Text),
    Column("is_local", Boolean, nullable=False),
    Column("created", BigInteger, nullable=False),
    Column("expires", BigInteger, nullable=False),
    Column("label", Text),
    Column("pid", Name),
    Column("pid_key", Name),
    Index("credentials_by_holder", "holder_key", "kind"),
    Index("credentials_by_pid", "pid_key"),
    Index("credentials_by_expiry", "expires"),
)

deposit_drafts = Table(
    "deposit_drafts",
    metadata,
    # The key of a subject. Each has ids of its own.
    Column("owner", Name, primary_key=True),
    Column("id", Name, primary_key=True),
    # Counts the changes, so that of two at once one is made again.
    Column("revision", BigInteger, nullable=False),
    Column("expires", BigInteger, nullable=False),
    # The PID of the map that it is the next version of.
    Column("previous", Name),
    Column("title", Text, nullable=False),
    # The whole draft, as JSON.
    Column("content", Text, nullable=False),
    Index("deposit_drafts_by_expiry", "expires"),
)

# One row.
counters = Table(
    "counters",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("last_stamp", BigInteger, nullable=False),
    Column("objects", BigInteger, nullable=False),
    Column("bytes", BigInteger, nullable=False),
    Column("replica_objects", BigInteger, nullable=False),
    Column("replica_bytes", BigInteger, nullable=False),
    Column("public_objects", BigInteger, nullable=False),
    Column("public_bytes", BigInteger, nullable=False),
)
