"""Add the tables of the further search fields. They start empty, and a server fills them as it rereads documents."""

import sqlalchemy as sa
from alembic import op

revision = "0015"
down_revision = "0014"

_NAME = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
_ROW_ID = sa.BigInteger().with_variant(sa.Integer, "sqlite")
_STEMS = ("title_stems", "keyword_stems", "other_stems")
_WORDS = ("projects", "taxa", "column_names", "column_notes")
_COPIED = ("is_public", "access_id", "archived", "uploaded", "format_id", "size")
_COPY = (
    f"UPDATE descriptions SET {', '.join(f'{name} = new.{name}' for name in _COPIED)}, "
    "obsoleted = new.obsoleted_by IS NOT NULL WHERE id = new.id"
)
_FILL_SIZES = "UPDATE descriptions SET size = (SELECT size FROM objects WHERE objects.id = descriptions.id)"


def upgrade() -> None:
    op.add_column("descriptions", sa.Column("surname", _NAME))
    op.add_column("descriptions", sa.Column("only_geohash", _NAME))
    _copy_sizes()
    op.create_table(
        "description_terms",
        sa.Column("id", _ROW_ID, primary_key=True, autoincrement=False),
        *(sa.Column(name, _NAME, nullable=False) for name in (*_WORDS, *_STEMS)),
    )
    op.create_table(
        "description_points",
        sa.Column("id", sa.BigInteger, primary_key=True),
        sa.Column("geohash", _NAME, primary_key=True),
        sa.Column("shared", sa.Integer, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "description_columns",
        sa.Column("id", sa.BigInteger, primary_key=True),
        sa.Column("name", _NAME, primary_key=True),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "package_statements",
        sa.Column("package_id", sa.BigInteger, primary_key=True),
        sa.Column("position", sa.Integer, primary_key=True),
        sa.Column("field", _NAME, primary_key=True),
        sa.Column("value", _NAME, primary_key=True),
        sqlite_with_rowid=False,
    )
    op.create_index("package_statements_by_value", "package_statements", ["value", "field"])
    op.create_index("grants_by_set", "grants", ["access_id"])
    if op.get_bind().dialect.name == "postgresql":
        _index_words_in_postgresql()
        op.create_index("package_provenance_by_step", "package_provenance", ["package_id", "step"])
    else:
        _index_words_in_sqlite()
        op.create_index("package_provenance_by_step", "package_provenance", ["package_id", "step", "role", "pid"])
        op.drop_index("objects_by_format")
        listed = ("format_id", "modified", "id", "is_public", "access_id", "is_replica")
        op.create_index("objects_by_format", "objects", [*listed, "archived", "obsoleted_by", "uploaded", "size"])


def _copy_sizes() -> None:
    op.execute("ALTER TABLE descriptions ADD COLUMN size BIGINT NOT NULL DEFAULT 0")
    if op.get_bind().dialect.name == "postgresql":
        body = f"$$BEGIN {_COPY}; RETURN NULL; END$$"
        op.execute(f"CREATE OR REPLACE FUNCTION copy_to_description() RETURNS trigger LANGUAGE plpgsql AS {body}")
        # Each update of the counter's one row would be slower than the last.
        op.execute("ALTER TABLE descriptions DISABLE TRIGGER count_description_change")
        op.execute(_FILL_SIZES)
        op.execute("ALTER TABLE descriptions ENABLE TRIGGER count_description_change")
    else:
        op.execute("DROP TRIGGER copy_to_description")
        op.execute(f"CREATE TRIGGER copy_to_description AFTER UPDATE ON objects BEGIN {_COPY}; END")
        op.execute(_FILL_SIZES)


def _index_words_in_sqlite() -> None:
    words, new, old = (", ".join(row + name for name in (*_WORDS, *_STEMS)) for row in ("", "new.", "old."))
    op.execute(
        f"CREATE VIRTUAL TABLE description_term_words USING fts5({words}, "
        "content = description_terms, content_rowid = id, tokenize = ascii, columnsize = 0)"
    )
    op.execute(
        "CREATE TRIGGER index_terms AFTER INSERT ON description_terms BEGIN "
        f"INSERT INTO description_term_words (rowid, {words}) VALUES (new.id, {new}); END"
    )
    op.execute(
        "CREATE TRIGGER forget_terms AFTER DELETE ON description_terms BEGIN INSERT INTO description_term_words "
        f"(description_term_words, rowid, {words}) VALUES ('delete', old.id, {old}); END"
    )


def _index_words_in_postgresql() -> None:
    for name, columns in (("lexemes", _WORDS), ("stems", _STEMS)):
        words = f"array_remove(string_to_array({' || '.join(columns)}, ' '), '')"
        op.execute(
            f"ALTER TABLE description_terms ADD {name} tsvector GENERATED ALWAYS AS (array_to_tsvector({words})) STORED"
        )
        op.execute(f"CREATE INDEX description_term_{name} ON description_terms USING gin ({name})")
