"""The SQLite module to use: Python's own, or pysqlite3's newer one if that is too old and this is installed."""

import sqlite3
from contextlib import closing, suppress

from d1_mn.settings import ConfigError

__all__ = ["require_capable_sqlite", "sqlite3"]

# The first with RETURNING.
_OLDEST = (3, 35)


def _shortcoming() -> str | None:
    if sqlite3.sqlite_version_info < _OLDEST:
        return "is older than {}.{}".format(*_OLDEST)
    with closing(sqlite3.connect(":memory:")) as connection:
        for feature, use in (("JSON", "SELECT json_array()"), ("FTS5", "CREATE VIRTUAL TABLE t USING fts5(c)")):
            try:
                connection.execute(use)
            except sqlite3.OperationalError:
                return f"was built without {feature}"
    return None


if _shortcoming():
    with suppress(ImportError):
        import pysqlite3 as sqlite3  # type: ignore[no-redef]


def require_capable_sqlite() -> None:
    if shortcoming := _shortcoming():
        raise ConfigError(
            f"this Python's SQLite, {sqlite3.sqlite_version}, {shortcoming}; run pip install pysqlite3-binary "
            "(x86-64 only), use a Python with a newer SQLite, or set database_url to PostgreSQL"
        )
