"""The data directory's format version, and the checks made before anything in it is opened."""

from contextlib import suppress
from pathlib import Path

from d1_mn.settings import ConfigError
from d1_mn.store.files import create_once

FORMAT_VERSION = 1
FORMAT_FILE = "format-version"
CATALOG_FILE = "catalog.sqlite3"
_ADDRESS_FILE = "last-address"
# Present once an import has linked another node's files, whose owners and modes must then be left alone.
LINKED_FILE = "has-linked-files"


class NoNode(ConfigError):
    """Nothing has been created yet where the settings point."""


def prepare_data_dir(data_dir: Path, *, create: bool) -> None:
    marker = data_dir / FORMAT_FILE
    if data_dir.exists() and not data_dir.is_dir():
        raise ConfigError(f"the data directory {data_dir} is a file")
    if not create and not marker.exists():
        raise NoNode(f"there is no node in {data_dir}; name its directory with --data-dir, or run d1-mn serve")
    create_once(marker, b"%d\n" % FORMAT_VERSION)
    version = marker.read_text(errors="replace").strip()
    if not version.isdecimal():
        raise ConfigError(f"{marker} should hold a number, such as {FORMAT_VERSION}")
    if int(version) > FORMAT_VERSION:
        raise ConfigError(
            f"{data_dir} has format {version}, newer than this d1-mn knows ({FORMAT_VERSION}); upgrade d1-mn"
        )


def note_address(data_dir: Path, site_url: str) -> None:
    """Leave word of where the server's pages are, which a command cannot tell if a flag chose the port."""
    with suppress(OSError):
        (data_dir / _ADDRESS_FILE).write_text(site_url + "\n")


def last_address(data_dir: Path) -> str | None:
    with suppress(OSError, ValueError):
        return (data_dir / _ADDRESS_FILE).read_text().strip()
    return None


def holds_objects(data_dir: Path) -> bool:
    return any((data_dir / "objects").glob("[0-9]*/*/*/*/*"))


def refuse_lost_catalog(data_dir: Path) -> None:
    """Raise if the data directory holds objects but no catalog.

    A fresh catalog would answer NotFound for them all, and let their identifiers be reused.
    """
    catalog = data_dir / CATALOG_FILE
    if not (catalog.exists() and catalog.stat().st_size) and holds_objects(data_dir):
        raise ConfigError(
            f"{catalog} is missing but {data_dir / 'objects'} holds objects; "
            "put the catalog back, or restore a backup into a new directory"
        )
