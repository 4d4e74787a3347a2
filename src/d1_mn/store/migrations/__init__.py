"""Alembic migrations. A revision's id is the number that starts its file name."""

from pathlib import Path
from typing import TYPE_CHECKING

from d1_mn.settings import ConfigError

if TYPE_CHECKING:
    from sqlalchemy import Connection

_HERE = Path(__file__).parent
# Read from the file names, so that an ordinary start does not pay for importing Alembic.
REVISIONS = sorted(path.name[:4] for path in (_HERE / "versions").glob("[0-9]*.py"))
# An older server would go on writing without keeping the new tables in step.
STILL_IN_USE = "the catalog needs an upgrade, but another program has it open; stop the older d1-mn serve first"


def needs_upgrade(revision: str | None) -> bool:
    if revision is not None and revision not in REVISIONS:
        raise ConfigError(
            f"the catalog is at revision {revision}, newer than this d1-mn knows ({REVISIONS[-1]}); upgrade d1-mn"
        )
    return revision != REVISIONS[-1]


def upgrade(connection: "Connection", revision: str = "head") -> None:
    """Migrate inside the caller's transaction, which must keep out other writers."""
    from alembic import command
    from alembic.config import Config

    from d1_mn.store.catalog.series import rebuild_heads

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(_HERE).replace("%", "%%"))
    command.upgrade(config, revision)
    if revision == "head":
        rebuild_heads(connection)
