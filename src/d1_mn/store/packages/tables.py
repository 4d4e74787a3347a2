"""The tables of packages. A member is named as its map names it, by PID or SID, and need not be stored here."""

from enum import IntEnum

from sqlalchemy import BigInteger, Column, ColumnElement, FromClause, Index, Integer, Table, Text, literal_column, text

from d1_mn.store.schema import Name, RowId, metadata


class Standing(IntEnum):
    """How far a map's word on one member is believed. It is judged once, when the later of the two arrives."""

    # Nothing here has had the member's name yet.
    AWAITED = 0
    # Someone with no say in the map took the name afterwards. That object is no member.
    REFUSED = 1
    # A member, but of someone else's dataset: the map does not speak for it.
    REUSED = 2
    # The map speaks for it, though it came as a copy and its submitter's right to do so cannot be seen.
    PRESUMED = 3
    # The map speaks for it.
    OWN = 4

    @property
    def counts(self) -> bool:
        return self >= Standing.REUSED

    @property
    def is_spoken_for(self) -> bool:
        return self >= Standing.PRESUMED

    @property
    def sql(self) -> ColumnElement[int]:
        return literal_column(str(self.value), Integer)


# One reading of a map. `map_id` is the map's row in `objects`. Without it the package is a draft, which is being
# written until `expires`, or has been let go and waits to be swept. So a package of any size comes and goes in one row.
packages = Table(
    "packages",
    metadata,
    Column("id", RowId, primary_key=True),
    Column("map_id", BigInteger),
    Column("members", Integer, nullable=False),
    Column("assembler", Text),
    Column("expires", BigInteger),
    Column("reader_version", Integer, nullable=False),
    Index("packages_by_reader", "reader_version", "map_id"),
    Index("packages_by_map", "map_id", unique=True),
    Index(
        "loose_packages",
        "expires",
        sqlite_where=text("expires IS NOT NULL"),
        postgresql_where=text("expires IS NOT NULL"),
    ),
    sqlite_autoincrement=True,
)

# Positions run from 0 without gaps, so any page is one range of the key.
package_members = Table(
    "package_members",
    metadata,
    Column("package_id", BigInteger, primary_key=True),
    Column("position", Integer, primary_key=True),
    Column("pid", Name, nullable=False),
    Column("path", Text),
    Column("standing", Integer, nullable=False),
    Index("package_members_by_pid", "pid", postgresql_using="hash"),
    sqlite_with_rowid=False,
)

# Links name members by position, because an identifier can outgrow a B-tree entry and a hash index is quadratic in
# equal keys.
package_links = Table(
    "package_links",
    metadata,
    Column("package_id", BigInteger, primary_key=True),
    Column("metadata_position", Integer, primary_key=True),
    Column("data_position", Integer, primary_key=True),
    Index("package_links_by_data", "package_id", "data_position", "metadata_position"),
    sqlite_with_rowid=False,
)

# How the files were made. Each step has rows with the roles "source", "program" and "result", whose `pid` is an
# identifier or an address, and need not be a member's.
package_provenance = Table(
    "package_provenance",
    metadata,
    Column("package_id", BigInteger, primary_key=True),
    Column("position", Integer, primary_key=True),
    Column("step", Integer, nullable=False),
    Column("role", Text, nullable=False),
    Column("pid", Name, nullable=False),
    Index("package_provenance_by_pid", "pid", postgresql_using="hash"),
    Index("package_provenance_by_step", "package_id", "step").ddl_if(dialect="postgresql"),
    # SQLite would pass over an index that lacks a column, and read all the package's steps.
    Index("package_provenance_by_step", "package_id", "step", "role", "pid").ddl_if(dialect="sqlite"),
    sqlite_with_rowid=False,
)

# A longer value would outgrow a B-tree entry.
MAX_STATED_BYTES = 2000
# What a map says of the member at `position`, under the name of a search field.
package_statements = Table(
    "package_statements",
    metadata,
    Column("package_id", BigInteger, primary_key=True),
    Column("position", Integer, primary_key=True),
    Column("field", Name, primary_key=True),
    Column("value", Name, primary_key=True),
    Index("package_statements_by_value", "value", "field"),
    sqlite_with_rowid=False,
)


def counts(member: FromClause = package_members) -> ColumnElement[bool]:
    return member.c.standing >= Standing.REUSED.sql


def is_spoken_for(member: FromClause = package_members) -> ColumnElement[bool]:
    return member.c.standing >= Standing.PRESUMED.sql


def is_not_reused(member: FromClause = package_members) -> ColumnElement[bool]:
    """Whether a document's links stand. They do while it is absent, as it may be the map's own on another node."""
    return member.c.standing != Standing.REUSED.sql
