"""The files that `put` is given."""

import asyncio
import os
from collections import defaultdict
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path, PurePosixPath

import aiofiles

from d1_mn.datasets.detection import HEAD_SIZE, detect_format
from d1_mn.datasets.errors import DatasetError
from d1_mn.datasets.file_names import FileNames
from d1_mn.protocol.checksums import Checksum, checksum_of, new_hasher
from d1_mn.protocol.formats import KNOWN_FORMATS
from d1_mn.protocol.types import MediaType, SystemMetadata
from d1_mn.protocol.xml.syntax import clean_text
from d1_mn.toolkit.work import Advance

# GMN refuses anything stronger, even in a replica. A d1-mn node keeps a SHA-256 of its own besides.
ALGORITHM = "SHA-1"
_CHUNK = 2**20
# Reading this much takes less than handing it to a thread.
_READ_AT_ONCE = 2**18
_NAMED_IN_A_NOTE = 5


@dataclass(frozen=True, slots=True)
class LocalFile:
    """A file to upload, with its size, checksum and format. `path` is relative to the dataset's folder."""

    location: Path
    path: str
    size: int
    checksum: Checksum
    format_id: str
    media_type: MediaType | None = None

    @property
    def is_metadata(self) -> bool:
        return self.format_id in KNOWN_FORMATS and KNOWN_FORMATS[self.format_id].type == "METADATA"

    async def is_content_of(self, sysmeta: SystemMetadata) -> bool:
        return self.checksum.matches(sysmeta.checksum) or (
            sysmeta.checksum.algorithm != ALGORITHM and await holds(self.location, sysmeta)
        )

    def content(self) -> bytes:
        with open(self.location, "rb") as file:
            content = file.read(self.size + 1)
        if checksum_of(content, ALGORITHM) != self.checksum:
            raise self._changed()
        return content

    def _changed(self) -> DatasetError:
        return DatasetError(f"{self.location} changed while it was being uploaded; run the command again")

    async def chunks(self, advance: Advance) -> AsyncIterator[bytes]:
        sent = 0
        async for chunk in read_chunks(self.location):
            sent += len(chunk)
            if sent > self.size:
                break
            yield chunk
            advance(len(chunk))
        if sent != self.size:
            raise self._changed()


async def read_chunks(location: Path, start: int = 0) -> AsyncGenerator[bytes, None]:
    with open(location, "rb", buffering=0) as small:
        if os.fstat(small.fileno()).st_size <= _READ_AT_ONCE:
            if content := small.readall()[start:]:
                yield content
            return
    async with aiofiles.open(location, "rb") as file:
        await file.seek(start)
        coming = asyncio.ensure_future(file.read(_CHUNK))
        try:
            while chunk := await coming:
                # The next is read while this one is hashed or sent.
                coming = asyncio.ensure_future(file.read(_CHUNK))
                await asyncio.sleep(0)
                yield chunk
        finally:
            coming.cancel()


async def holds(location: Path, sysmeta: SystemMetadata) -> bool:
    """Whether a file has exactly this object's bytes."""
    if location.stat().st_size != sysmeta.size:
        return False
    hasher = new_hasher(sysmeta.checksum.algorithm)
    async for chunk in read_chunks(location):
        hasher.update(chunk)
    return hasher.hexdigest() == sysmeta.checksum.value.lower()


async def examine(location: Path, path: str, advance: Advance) -> LocalFile:
    hasher, size, head = new_hasher(ALGORITHM), 0, b""
    async for chunk in read_chunks(location):
        head = head or chunk[:HEAD_SIZE]
        hasher.update(chunk)
        size += len(chunk)
        advance(len(chunk))
    advance(0, files=1)
    return LocalFile(location, path, size, Checksum(ALGORITHM, hasher.hexdigest()), detect_format(path, head))


def first_few(names: Sequence[str]) -> str:
    more = len(names) - _NAMED_IN_A_NOTE
    return ", ".join(names[:_NAMED_IN_A_NOTE]) + (f" and {more} more" if more > 0 else "")


def files_under(root: Path, *, hidden: bool, note: Callable[[str], None]) -> dict[str, Path]:
    """Find the files to upload, by relative path: `root` itself, or all under it if it is a folder."""
    if root.is_dir():
        skipped: defaultdict[str, list[str]] = defaultdict(list)
        files = dict(_walk(root, "", hidden, skipped))
        for kind, names in skipped.items():
            note(f"left out {kind}: {first_few(names)}")
        if not files:
            raise DatasetError(f"{root} has no files to upload")
    elif root.is_file():
        files = {root.name: root}
    else:
        raise DatasetError(f"{root} is neither a file nor a folder" if root.exists() else f"{root} does not exist")
    for path, location in files.items():
        if clean_text(path) != path or not path.strip():
            raise DatasetError(f"the name {str(location)!r} is blank, not UTF-8 or has a control character; rename it")
    return _as_fetched(files, note) if root.is_dir() else files


def _as_fetched(files: dict[str, Path], note: Callable[[str], None]) -> dict[str, Path]:
    """Key the files by the safe paths that `get` would give them, or the folder would never equal its own dataset."""
    names = FileNames(portable=False)
    # Paths that need no change choose first.
    ordered = sorted(files, key=lambda path: FileNames(portable=False).claim(path) != path)
    safe = {path: names.claim(path) for path in ordered}
    for path in files:
        if safe[path] != path:
            note(f"{path!r} is published as {safe[path]!r}")
    return {safe[path]: location for path, location in files.items()}


def _walk(folder: Path, prefix: str, hidden: bool, skipped: defaultdict[str, list[str]]) -> Iterator[tuple[str, Path]]:
    with os.scandir(folder) as listing:
        entries = sorted(listing, key=lambda entry: entry.name)
    if not entries:
        skipped["empty folders"].append(str(folder))
    for entry in entries:
        location = folder / entry.name
        if entry.name.startswith(".") and not hidden:
            skipped["hidden files (--hidden includes them)"].append(str(location))
        elif location.is_file() if entry.is_symlink() else entry.is_file():
            yield prefix + entry.name, location
        elif entry.is_dir(follow_symlinks=False):
            yield from _walk(location, f"{prefix}{entry.name}/", hidden, skipped)
        elif location.exists():
            skipped["links to folders, and special files"].append(str(location))
        else:
            raise DatasetError(f"{location} is a link to {os.readlink(location)}, which does not exist")


def documentation_links(files: Sequence[LocalFile]) -> list[tuple[int, int]]:
    """Which metadata documents which file, by position.

    A file is documented by the metadata in the nearest folder, at or above its own, that has any. Among several there,
    one that is named after a file (`a.xml` or `a.csv.xml` for `a.csv`) documents that file only. What is still
    undocumented falls to the metadata that has nothing else to document.
    """
    data = {number: file.path for number, file in enumerate(files) if not file.is_metadata}
    by_folder: defaultdict[PurePosixPath, list[int]] = defaultdict(list)
    for number, file in enumerate(files):
        if file.is_metadata:
            by_folder[PurePosixPath(file.path).parent].append(number)
    by_stem = {
        PurePosixPath(files[number].path).with_suffix(""): number
        for numbers in by_folder.values()
        if len(numbers) > 1
        for number in numbers
    }
    links = {
        (by_stem[stem], number)
        for number, path in (data.items() if by_stem else ())
        for stem in (PurePosixPath(path), PurePosixPath(path).with_suffix(""))
        if stem in by_stem
    }
    sidecars = {describing for describing, _ in links}
    general = {folder: [n for n in numbers if n not in sidecars] for folder, numbers in by_folder.items()}

    @cache
    def nearest_to(folder: str) -> list[int]:
        places = (PurePosixPath(folder), *PurePosixPath(folder).parents)
        return next((general[place] for place in places if general.get(place)), [])

    for number, path in data.items():
        links.update((describing, number) for describing in nearest_to(path.rpartition("/")[0]))
    idle = {number for numbers in by_folder.values() for number in numbers} - {describing for describing, _ in links}
    undocumented = data.keys() - {described for _, described in links}
    # DataONE's search finds a dataset through its links, so metadata with no data documents itself.
    links.update((describing, described) for describing in idle for described in undocumented or [describing])
    return sorted(links)
