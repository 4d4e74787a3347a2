"""Who can read and write the node's files."""

import os
import shlex
import stat
from collections.abc import Iterator
from pathlib import Path

from d1_mn.auth.tokens import KEY_FILE
from d1_mn.operations.doctor.findings import Finding, problem, warning
from d1_mn.settings import Settings
from d1_mn.store.data_dir import CATALOG_FILE, LINKED_FILE

_SECRET_SETTINGS = (
    b"database_url",
    b"webhook_secret",
    b"client_secret",
    b"datacite_password",
    b"proxy_url_credentials",
)


def _quoted(path: Path) -> str:
    return shlex.quote(str(path))


def check_permissions(settings: Settings) -> Iterator[Finding]:
    folder = settings.data_dir
    # Without a folder there is nothing to look at, and the check of storage says so.
    if folder.is_dir():
        yield from _usable(folder)
        yield from _private(settings)


def _usable(folder: Path) -> Iterator[Finding]:
    # A sample: the newest folder at each level is where the next upload goes.
    written = [folder, *folder.glob("catalog.*"), *folder.glob("objects"), *folder.glob("objects/incoming")]
    level: Path | None = folder / "objects"
    while level and (level := max((path for path in level.glob("[0-9]*") if path.is_dir()), default=None)):
        written.append(level)
    owner = folder.stat().st_uid
    if (folder / LINKED_FILE).exists():
        yield from _linked_files_readable(written[-1])
    for path in written:
        if not os.access(path, os.R_OK | os.W_OK):
            yield problem(
                f"this user cannot write to {path}",
                f"run as the server's user; if this is it, {_throughout(folder, 'chown', os.getuid())} && "
                f"{_throughout(folder, 'chmod', 'u+rwX')}",
            )
            return
        if owner and path.stat().st_uid != owner:
            yield warning(
                f"{path} belongs to another user than the data directory, so the server may be unable to write to it",
                f"{_throughout(folder, 'chown', owner)}, and run commands as that user",
            )
            return


def _throughout(folder: Path, program: str, argument: object) -> str:
    """A command for all the node's files but those that it shares with an old node, whose own would change too."""
    if not (folder / LINKED_FILE).exists():
        return f"{program} -R {argument} {_quoted(folder)}"
    return f"find {_quoted(folder)}/ \\( -type d -o -type f -links 1 \\) -exec {program} {argument} {{}} +"


def _linked_files_readable(newest: Path) -> Iterator[Finding]:
    sample = next((path for path in newest.glob("*") if path.is_file()), None)
    if sample and not os.access(sample, os.R_OK):
        yield problem(
            f"this user cannot read {sample}, which has the owner and mode of the old node's file",
            f"run as the server's user; if this is it, add it to the group {sample.stat().st_gid}",
        )


def _private(settings: Settings) -> Iterator[Finding]:
    folder, config = settings.data_dir, settings.data_dir / "config.toml"
    if folder.stat().st_mode & stat.S_IWOTH:
        yield problem(f"every user of this machine can write to {folder}", f"chmod o-rwx {_quoted(folder)}")
    elif folder.stat().st_mode & stat.S_IXOTH and _open_to_others(folder / CATALOG_FILE):
        yield warning(
            "every user of this machine can read the catalog, which describes private objects too",
            f"chmod o-rwx {_quoted(folder)}",
        )
    secrets = [folder / KEY_FILE, settings.node_key or settings.node_cert, settings.tls_key or settings.tls_cert]
    if _open_to_others(config) and any(name in config.read_bytes() for name in _SECRET_SETTINGS):
        secrets.append(config)
    for path in dict.fromkeys(secrets):
        if path and _open_to_others(path):
            yield problem(f"{path} holds a secret, but is open to every user", f"chmod 600 {_quoted(path)}")


def _open_to_others(path: Path) -> bool:
    return path.is_file() and bool(path.stat().st_mode & (stat.S_IROTH | stat.S_IWOTH))
