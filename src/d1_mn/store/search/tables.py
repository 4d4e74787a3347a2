"""The tables of the search index. Only science metadata has rows here, and `id` is its row in `objects`."""

from sqlalchemy import BigInteger, Boolean, Column, Double, Index, Integer, Table, Text, text

from d1_mn.store.schema import Name, RowId, metadata, objects

# The column of each field that has one value.
OBJECT_COLUMNS = {
    "id": "pid",
    "identifier": "pid",
    "seriesId": "sid",
    "formatId": "format_id",
    "size": "size",
    "checksum": "checksum",
    "checksumAlgorithm": "checksum_algorithm",
    "fileName": "file_name",
    "mediaType": "media_type",
    "dateUploaded": "uploaded",
    "dateModified": "modified",
    "submitter": "submitter",
    "rightsHolder": "rights_holder",
    "isPublic": "is_public",
    "datasource": "origin_node",
    "authoritativeMN": "authoritative_node",
    "obsoletes": "obsoletes",
    "obsoletedBy": "obsoleted_by",
    "archived": "archived",
}
DESCRIPTION_COLUMNS = {
    "author": "author",
    "pubDate": "published",
    "datePublished": "published",
    "authorSurNameSort": "surname",
    "pubYear": "year",
    "beginDate": "begins",
    "endDate": "ends",
    "westBoundCoord": "west",
    "southBoundCoord": "south",
    "eastBoundCoord": "east",
    "northBoundCoord": "north",
}
# Copies of what nearly every search asks of `objects`, whose rows are wide and far apart. A trigger renews them in
# the statement that changes the object, so they are never stale.
COPIED = ("is_public", "access_id", "archived", "uploaded", "format_id", "size")
# The column of each field that is searched by word. `text` is all of them and `rest`.
WORD_COLUMNS = {
    "title": "title",
    "keywordsText": "keywords",
    "originText": "origin",
    "siteText": "site",
    "abstract": "abstract",
}
ALL_WORD_COLUMNS = (*WORD_COLUMNS.values(), "rest")
# The same for the fields that come from a description's details.
TERM_COLUMNS: dict[str, tuple[str, ...]] = {
    "projectText": ("projects",),
    "taxonText": ("taxa",),
    "attributeName": ("column_names",),
    "attribute": ("column_names", "column_notes"),
}
# All of `text` again, as stems.
STEM_COLUMNS = ("title_stems", "keyword_stems", "other_stems")
# In `description_values`, where `label` is in lower case.
WRITTEN_LABEL = "writtenLabel"

descriptions = Table(
    "descriptions",
    metadata,
    Column("id", RowId, primary_key=True, autoincrement=False),
    *(Column(name, objects.c[name].type, nullable=False) for name in COPIED),
    Column("obsoleted", Boolean, nullable=False),
    Column("author", Name),
    *(Column(name, BigInteger) for name in ("published", "year", "begins", "ends")),
    *(Column(name, Double) for name in ("west", "south", "east", "north")),
    Column("reader_version", Integer, nullable=False),
    Column("surname", Name),
    # A copy of its row in `description_points` if it has just one, as most do. That spares a map's counts the look-up.
    Column("only_geohash", Name),
    Index("descriptions_by_reader", "reader_version", "id"),
    Index("descriptions_by_date", "uploaded", "id", "is_public", "access_id", "archived", "obsoleted"),
)

# Each column of words is as `fulltext.spaced` writes it. The database keeps their full-text index up to date.
description_texts = Table(
    "description_texts",
    metadata,
    Column("id", RowId, primary_key=True, autoincrement=False),
    *(Column(name, Name, nullable=False) for name in ALL_WORD_COLUMNS),
    Column("json", Text, nullable=False),
)

description_terms = Table(
    "description_terms",
    metadata,
    Column("id", RowId, primary_key=True, autoincrement=False),
    *(
        Column(name, Name, nullable=False)
        for name in ("projects", "taxa", "column_names", "column_notes", *STEM_COLUMNS)
    ),
)

# The longest geohash of each place. Its first `shared` characters are those of the document's previous row, so it
# counts only for longer geohashes. Like the next table it has no index by value, and a create only appends to it.
description_points = Table(
    "description_points",
    metadata,
    Column("id", BigInteger, primary_key=True),
    Column("geohash", Name, primary_key=True),
    Column("shared", Integer, nullable=False),
    sqlite_with_rowid=False,
)

# The names of the columns of a dataset's tables.
description_columns = Table(
    "description_columns",
    metadata,
    Column("id", BigInteger, primary_key=True),
    Column("name", Name, primary_key=True),
    sqlite_with_rowid=False,
)

# The other fields with several values.
description_values = Table(
    "description_values",
    metadata,
    Column("id", BigInteger, primary_key=True),
    Column("field", Name, primary_key=True),
    Column("value", Name, primary_key=True),
    Index("description_values_by_value", "value", "field", "id"),
    sqlite_with_rowid=False,
)

# One counter, which triggers increase on every change to `descriptions`. Cached counts hold until it changes.
description_changes = Table("description_changes", metadata, Column("total", BigInteger, nullable=False))

Index("archived_objects", objects.c.id, sqlite_where=text("archived = 1"), postgresql_where=text("archived"))
