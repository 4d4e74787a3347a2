"""Reading and writing the files of a backup. Every call here is blocking I/O."""

import fcntl
import gzip
import hashlib
import json
import os
import shutil
from collections.abc import Container, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from d1_mn.preserve.backup import layout
from d1_mn.preserve.backup.layout import Entry, Manifest, Part, decode_manifest, sha256_of
from d1_mn.preserve.reporting import PreservationError
from d1_mn.protocol.xml.sysmeta import load_sysmeta
from d1_mn.store.catalog.bulk import TableName, columns_in
from d1_mn.store.files import create_once, make_directory, replace_file, sync_directory, write_all
from d1_mn.store.sql import Row


class Draft:
    """A file that gets its name only once it is whole and flushed, so that a later run can trust the name."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._draft = path.with_name(f".{path.name}.part")
        self._started = False

    def _open(self) -> int:
        mode = os.O_APPEND if self._started else os.O_CREAT | os.O_TRUNC
        self._started = True
        return os.open(self._draft, os.O_WRONLY | mode, 0o600)

    def append(self, data: bytes) -> None:
        descriptor = self._open()
        try:
            write_all(descriptor, data)
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self._path)) from None
        finally:
            os.close(descriptor)

    def keep(self) -> None:
        descriptor = self._open()
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
        os.replace(self._draft, self._path)

    def discard(self) -> None:
        self._draft.unlink(missing_ok=True)


class BackupFolder:
    def __init__(self, root: Path) -> None:
        self.root = root

    @contextmanager
    def opened(self, *, writing: bool) -> Iterator[None]:
        marker = self.root / layout.FORMAT_FILE
        if writing and not marker.exists():
            self._create()
        if not marker.is_file():
            raise PreservationError(f"{self.root} is not a backup: it has no file {layout.FORMAT_FILE}")
        with marker.open("r+b" if writing else "rb") as file:
            try:
                fcntl.flock(file, (fcntl.LOCK_EX if writing else fcntl.LOCK_SH) | fcntl.LOCK_NB)
            except BlockingIOError:
                raise PreservationError(f"another backup, restore or audit is using {self.root}") from None
            version = file.read(20).strip()
            if not version.isdigit():
                raise PreservationError(f"{marker} should hold a number, such as {layout.FIRST_FORMAT}")
            if int(version) > layout.FORMAT_VERSION:
                raise PreservationError(
                    f"{self.root} has backup format {int(version)}, "
                    f"newer than this d1-mn knows ({layout.FORMAT_VERSION}); upgrade d1-mn"
                )
            yield

    def _create(self) -> None:
        if self.root.exists() and not self.root.is_dir():
            raise PreservationError(f"{self.root} is a file; a backup is a folder")
        make_directory(self.root, 0o700)
        if any(not name.startswith((".", "lost+found")) for name in os.listdir(self.root)):
            raise PreservationError(f"{self.root} holds other files; name an empty folder, or an earlier backup")
        create_once(self.root / layout.FORMAT_FILE, b"%d\n" % layout.FIRST_FORMAT)

    def raise_format(self) -> None:
        # In place, since the run holds its lock on this very file.
        with (self.root / layout.FORMAT_FILE).open("r+b", buffering=0) as marker:
            marker.write(b"%d\n" % layout.FORMAT_VERSION)
            os.fsync(marker.fileno())

    def manifest(self) -> Manifest | None:
        """Read the manifest, or its copy if it is damaged. Returns None until a first run has finished."""
        paths = [self.root / name for name in layout.MANIFEST_FILES if (self.root / name).exists()]
        for path in paths:
            with suppress(ValueError):
                return decode_manifest(path.read_bytes())
        if paths:
            raise PreservationError(f"{paths[0]} is damaged, and so is its copy")
        return None

    def finished_manifest(self) -> Manifest:
        if not (manifest := self.manifest()):
            raise PreservationError(f"no backup into {self.root} has finished; run d1-mn backup again")
        return manifest

    def size_of(self, path: str) -> int | None:
        try:
            return os.stat(f"{self.root}/{path}").st_size
        except FileNotFoundError:
            return None

    def digest(self, path: str) -> str:
        """A file's SHA-256, or an empty string if it cannot be read."""
        try:
            with (self.root / path).open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
        except OSError:
            return ""

    def content(self, path: str) -> bytes:
        """A file's bytes. An unreadable file is returned as empty, and so fails its checksum."""
        try:
            return (self.root / path).read_bytes()
        except OSError:
            return b""

    def entries(self, index: Part) -> tuple[list[Entry], bool]:
        """The lines of an index that can be read, and whether the index is whole."""
        content, entries = self.content(index.path), []
        for line in content.splitlines():
            with suppress(ValueError):
                entries.append(Entry.model_validate_json(line))
        return entries, sha256_of(content) == index.sha256

    def object_folders(self) -> list[str]:
        names = (folder.name for folder in self.root.glob(f"{layout.OBJECTS_FOLDER}/[0-9]*/"))
        return [f"{layout.OBJECTS_FOLDER}/{name}" for name in names if name.isdecimal()]

    def owners_of_other_bytes(self, folder: str, known: Container[str]) -> list[str]:
        """For each data file that is not among the `known` paths, the identifier in the system metadata beside it."""
        names = os.listdir(self.root / folder) if (self.root / folder).is_dir() else []
        rows = {name.partition("-")[0] for name in names if name.endswith(".data") and f"{folder}/{name}" not in known}
        identifiers = []
        for name in names:
            row = name.partition("-")[0]
            if name.endswith(".xml") and row in rows and row.isdecimal():
                xml = self.content(f"{folder}/{name}")
                if layout.sysmeta_path(int(row), xml) == f"{folder}/{name}":
                    identifiers.append(load_sysmeta(xml).identifier)
        return identifiers

    def rows(self, part: Part) -> list[dict[str, Any]] | None:
        """The rows in one part of a table, or None if the part is damaged."""
        content = self.content(part.path)
        if sha256_of(content) != part.sha256:
            return None
        columns, *rows = json.loads(b"[%s]" % b",".join(gzip.decompress(content).splitlines()))
        return [dict(zip(columns, row, strict=True)) for row in rows]

    def write(self, files: Mapping[str, bytes]) -> None:
        # All are written before any is flushed, so that one flush of the file system's journal serves the rest.
        drafts = {path: Draft(self.root / path) for path in files}
        for folder in {os.path.dirname(path) for path in files}:
            make_directory(self.root / folder, 0o700)
        for path, draft in drafts.items():
            draft.append(files[path])
        for draft in drafts.values():
            draft.keep()

    def write_index(self, entries: Sequence[Entry]) -> Part:
        content = "".join(entry.model_dump_json(exclude_none=True) + "\n" for entry in entries).encode()
        return self._write_part(f"{layout.folder_of(entries[0].row)}/index", "jsonl", content, entries[-1].row, entries)

    def write_rows(self, table: TableName, rows: Sequence[Row]) -> Part:
        lines = "".join([json.dumps(tuple(row)) + "\n" for row in (columns_in(table), *rows)])
        content = gzip.compress(lines.encode(), compresslevel=3, mtime=0)
        return self._write_part(f"{layout.TABLES_FOLDER}/{table}", "jsonl.gz", content, rows[-1][0], rows)

    def _write_part(self, stem: str, extension: str, content: bytes, last: int | str, rows: Sequence[Any]) -> Part:
        sha256 = sha256_of(content)
        path = f"{stem}-{sha256[:16]}.{extension}"
        if self.content(path) != content:
            self.write({path: content})
        return Part(path=path, sha256=sha256, size=len(content), rows=len(rows), last=last)

    def commit(self, manifest: Manifest, config: Path) -> None:
        parts = [*manifest.objects, *(part for parts in manifest.tables.values() for part in parts)]
        for folder in {os.path.dirname(part.path) for part in parts}:
            sync_directory(self.root / folder)
        replace_file(self.root / "README.txt", layout.README)
        if config.exists():
            replace_file(self.root / layout.CONFIG_FILE, config.read_bytes())
        for name in layout.MANIFEST_FILES:
            replace_file(self.root / name, manifest.encoded())

    def prune(self, manifest: Manifest) -> None:
        """Remove what only earlier or interrupted runs used."""
        indexes = {os.path.dirname(index.path): index for index in manifest.objects}
        for name in self.object_folders():
            folder = self.root / name
            if index := indexes.get(name):
                entries, whole = self.entries(index)
                if whole:
                    self._keep_only(
                        folder, [index.path, *(path for e in entries for path in (e.data, e.sysmeta) if path)]
                    )
            else:
                shutil.rmtree(folder)
        if (tables := self.root / layout.TABLES_FOLDER).exists():
            self._keep_only(tables, [part.path for parts in manifest.tables.values() for part in parts])

    @staticmethod
    def _keep_only(folder: Path, paths: Sequence[str]) -> None:
        for name in set(os.listdir(folder)) - set(map(os.path.basename, paths)):
            with suppress(IsADirectoryError):
                (folder / name).unlink()
