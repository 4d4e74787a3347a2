"""Create the search index. Science metadata that is already stored gets an empty entry, for `reindex` to fill."""

import sqlalchemy as sa
from alembic import op

from d1_mn.protocol.query.fields import METADATA_FORMATS

revision = "0003"
down_revision = "0002"

_NAME = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
_ROW_ID = sa.BigInteger().with_variant(sa.Integer, "sqlite")
_WORDS = ("title", "keywords", "origin", "site", "abstract", "rest")
_COPIED = ("is_public", "access_id", "archived", "uploaded", "format_id")

_COPY = (
    f"UPDATE descriptions SET {', '.join(f'{name} = new.{name}' for name in _COPIED)}, "
    "obsoleted = new.obsoleted_by IS NOT NULL WHERE id = new.id"
)
_COUNT_CHANGE = "UPDATE description_changes SET total = total + 1"


def upgrade() -> None:
    _create_tables()
    if op.get_bind().dialect.name == "postgresql":
        _follow_changes_in_postgresql()
    else:
        _follow_changes_in_sqlite()
    copied = ", ".join(_COPIED)
    op.execute(
        sa.text(
            f"INSERT INTO descriptions (id, {copied}, obsoleted) "
            f"SELECT id, {copied}, obsoleted_by IS NOT NULL FROM objects WHERE format_id IN :formats"
        ).bindparams(sa.bindparam("formats", sorted(METADATA_FORMATS), expanding=True))
    )


def _create_tables() -> None:
    op.create_table(
        "descriptions",
        sa.Column("id", _ROW_ID, primary_key=True, autoincrement=False),
        sa.Column("is_public", sa.Boolean, nullable=False),
        sa.Column("access_id", sa.BigInteger, nullable=False),
        sa.Column("archived", sa.Boolean, nullable=False),
        sa.Column("uploaded", sa.BigInteger, nullable=False),
        sa.Column("format_id", _NAME, nullable=False),
        sa.Column("obsoleted", sa.Boolean, nullable=False),
        sa.Column("author", _NAME),
        *(sa.Column(name, sa.BigInteger) for name in ("published", "year", "begins", "ends")),
        *(sa.Column(name, sa.Double) for name in ("west", "south", "east", "north")),
    )
    op.create_index(
        "descriptions_by_date", "descriptions", ["uploaded", "id", "is_public", "access_id", "archived", "obsoleted"]
    )
    op.create_table(
        "description_texts",
        sa.Column("id", _ROW_ID, primary_key=True, autoincrement=False),
        *(sa.Column(name, _NAME, nullable=False) for name in _WORDS),
        sa.Column("json", sa.Text, nullable=False),
    )
    op.create_table(
        "description_values",
        sa.Column("id", sa.BigInteger, primary_key=True),
        sa.Column("field", _NAME, primary_key=True),
        sa.Column("value", _NAME, primary_key=True),
        sqlite_with_rowid=False,
    )
    op.create_index("description_values_by_value", "description_values", ["value", "field", "id"])
    changes = op.create_table("description_changes", sa.Column("total", sa.BigInteger, nullable=False))
    op.bulk_insert(changes, [{"total": 0}])
    op.create_index(
        "archived_objects",
        "objects",
        ["id"],
        sqlite_where=sa.text("archived = 1"),
        postgresql_where=sa.text("archived"),
    )


def _follow_changes_in_sqlite() -> None:
    words, new, old = (", ".join(row + name for name in _WORDS) for row in ("", "new.", "old."))
    # The words arrive split and folded, and the ascii tokenizer leaves them as they are.
    op.execute(
        f"CREATE VIRTUAL TABLE description_words USING fts5({words}, "
        "content = description_texts, content_rowid = id, tokenize = ascii, columnsize = 0)"
    )
    triggers = {
        "index_words AFTER INSERT ON description_texts": (
            f"INSERT INTO description_words (rowid, {words}) VALUES (new.id, {new})"
        ),
        "forget_words AFTER DELETE ON description_texts": (
            f"INSERT INTO description_words (description_words, rowid, {words}) VALUES ('delete', old.id, {old})"
        ),
        "copy_to_description AFTER UPDATE ON objects": _COPY,
        "count_new_description AFTER INSERT ON descriptions": _COUNT_CHANGE,
        "count_changed_description AFTER UPDATE ON descriptions": _COUNT_CHANGE,
        "count_removed_description AFTER DELETE ON descriptions": _COUNT_CHANGE,
    }
    for trigger, action in triggers.items():
        op.execute(f"CREATE TRIGGER {trigger} BEGIN {action}; END")


def _follow_changes_in_postgresql() -> None:
    words = f"array_remove(string_to_array({' || '.join(_WORDS)}, ' '), '')"
    op.execute(
        f"ALTER TABLE description_texts ADD lexemes tsvector GENERATED ALWAYS AS (array_to_tsvector({words})) STORED"
    )
    op.execute("CREATE INDEX description_words ON description_texts USING gin (lexemes)")
    for name, event, action in (
        ("copy_to_description", "UPDATE ON objects", _COPY),
        ("count_description_change", "INSERT OR UPDATE OR DELETE ON descriptions", _COUNT_CHANGE),
    ):
        op.execute(f"CREATE FUNCTION {name}() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN {action}; RETURN NULL; END$$")
        op.execute(f"CREATE TRIGGER {name} AFTER {event} FOR EACH ROW EXECUTE FUNCTION {name}()")
