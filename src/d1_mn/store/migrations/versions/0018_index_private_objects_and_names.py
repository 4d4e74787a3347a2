"""Index private objects by who may read them, and add the blocks of names, which a server then fills."""

import sqlalchemy as sa
from alembic import op

revision = "0018"
down_revision = "0017"

_NAME = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
_ROW_ID = sa.BigInteger().with_variant(sa.Integer, "sqlite")
_OPEN = "INSERT INTO name_blocks (block) VALUES (new.id / 256) ON CONFLICT DO NOTHING"
_EMPTY = "UPDATE name_blocks SET names = NULL WHERE block = {}.id / 256 AND names IS NOT NULL"


def upgrade() -> None:
    is_sqlite = op.get_bind().dialect.name == "sqlite"
    private = sa.text("is_public = 0" if is_sqlite else "NOT is_public")
    op.create_index(
        "private_objects", "objects", ["access_id", "modified"], sqlite_where=private, postgresql_where=private
    )

    op.create_table(
        "name_blocks", sa.Column("block", _ROW_ID, primary_key=True, autoincrement=False), sa.Column("names", _NAME)
    )
    unfilled = sa.text("names IS NULL")
    op.create_index("unfilled_name_blocks", "name_blocks", ["block"], sqlite_where=unfilled, postgresql_where=unfilled)
    if not is_sqlite:
        # Decompressing them would take longer than searching them.
        op.execute("ALTER TABLE name_blocks ALTER COLUMN names SET STORAGE EXTERNAL")
    op.execute("INSERT INTO name_blocks (block) SELECT DISTINCT id / 256 FROM objects")
    renamed = f"WHEN (new.file_name {'IS NOT' if is_sqlite else 'IS DISTINCT FROM'} old.file_name)"
    for name, event, condition, action in (
        ("note_new_name", "INSERT", "", f"{_OPEN}; {_EMPTY.format('new')}"),
        ("note_changed_name", "UPDATE OF file_name", renamed, _EMPTY.format("new")),
        ("note_deleted_name", "DELETE", "", _EMPTY.format("old")),
    ):
        trigger = f"CREATE TRIGGER {name} AFTER {event} ON objects FOR EACH ROW {condition}"
        if is_sqlite:
            op.execute(f"{trigger} BEGIN {action}; END")
        else:
            op.execute(
                f"CREATE FUNCTION {name}() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN {action}; RETURN NULL; END$$"
            )
            op.execute(f"{trigger} EXECUTE FUNCTION {name}()")
