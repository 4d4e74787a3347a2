"""`get`: an object becomes a file, and a dataset a folder."""

import hashlib
import os
import sys
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

from d1_mn.client.batches import AT_ONCE, LARGEST_CONTENT, BatchClient
from d1_mn.client.retrying import patiently
from d1_mn.client.transfer import fetch
from d1_mn.datasets.errors import DatasetError
from d1_mn.datasets.file_names import FileNames, dataset_name, default_name
from d1_mn.protocol.checksums import checksum_of, new_hasher
from d1_mn.protocol.errors import DataOneError, InvalidToken, Unavailable
from d1_mn.protocol.formats import RESOURCE_MAP
from d1_mn.protocol.types import SystemMetadata
from d1_mn.toolkit.local_files import holds, read_chunks
from d1_mn.toolkit.remote import Remote
from d1_mn.toolkit.work import Advance, in_groups

_PORTABLE = sys.platform != "linux"


class FetchedFile(NamedTuple):
    identifier: str
    location: Path
    downloaded: bool


class Fetched(NamedTuple):
    """The outcome of `get`. `failed` gives the reason for each member that was not written."""

    identifier: str
    location: Path
    files: list[FetchedFile]
    failed: dict[str, str]


async def get(
    remote: Remote, identifier: str, destination: Path | None, *, with_members: bool = True, overwrite: bool = False
) -> Fetched:
    """Download an object to a file, or a dataset to a folder, verifying checksums.

    A dataset's `destination` is its folder. An object's is its file, or an existing folder to put it in.
    """
    sysmeta = await remote.sysmeta(identifier)
    pid = sysmeta.identifier
    if with_members and sysmeta.format_id == RESOURCE_MAP:
        return await _dataset(
            remote, sysmeta, destination or _named(Path(), dataset_name(pid, sysmeta.file_name)), overwrite
        )
    if destination is None or destination.is_dir():
        destination = _named(destination or Path(), default_name(pid, sysmeta.file_name, sysmeta.format_id))
    with remote.work.progress("Downloading", sysmeta.size, 1) as advance:
        return Fetched(pid, destination, [await _file(remote, sysmeta, destination, overwrite, advance)], {})


def _named(folder: Path, name: str) -> Path:
    # Replace a leading dot, so that a stranger's .profile cannot land in the home folder. That comes after cleaning,
    # which can uncover one.
    name = FileNames(portable=_PORTABLE).claim(name)
    return folder / ("_" + name[1:] if name.startswith(".") else name)


async def _dataset(remote: Remote, resource_map: SystemMetadata, folder: Path, overwrite: bool) -> Fetched:
    dataset = await remote.dataset(resource_map)
    members, failed = dataset.by_path(portable=_PORTABLE), dataset.missing
    # With it goes the map's text, which can be large.
    del dataset
    if folder.exists() and not folder.is_dir():
        raise DatasetError(f"{folder} is a file, and a dataset needs a folder")
    folder.mkdir(parents=True, exist_ok=True)
    inside = folder.resolve()
    for path, nested in members.items():
        if nested.format_id == RESOURCE_MAP:
            remote.work.note(f"{path} is the map of a nested dataset; get {nested.identifier} for its files")

    @cache
    def is_inside(parent: Path) -> bool:
        return Path(os.path.realpath(parent)).is_relative_to(inside)

    @cache
    def is_ready(parent: str) -> bool:
        with suppress(OSError):
            if is_inside(folder / parent):
                (folder / parent).mkdir(parents=True, exist_ok=True)
                return True
        return False

    async def together(batches: BatchClient, paths: list[str]) -> None:
        """Fetch small files that are plainly absent. Whatever goes amiss is left for `member`, which says why."""
        paths = [
            path for path in paths if is_ready(path.rpartition("/")[0]) and not os.path.lexists(f"{folder}/{path}")
        ]
        pids = [members[path].identifier for path in paths]
        contents = await patiently(partial(batches.contents, pids)) if pids else []
        for path, content in zip(paths, contents, strict=True):
            if content is not None and _write_whole(f"{folder}/{path}", members[path], content):
                written.add(path)
                advance(len(content), files=1)

    async def member(path: str) -> FetchedFile | None:
        target, sysmeta = folder / path, members[path]
        if path in written:
            return FetchedFile(sysmeta.identifier, target, True)
        try:
            if not is_inside(target.parent):
                raise DatasetError(f"{target.parent} leads out of {folder}, through a link")
            return await _file(remote, sysmeta, target, overwrite, advance)
        except (Unavailable, InvalidToken):
            raise
        except (DatasetError, DataOneError) as error:
            failed[sysmeta.identifier] = str(error)
            return None
        finally:
            advance(0, files=1)

    written: set[str] = set()
    with remote.work.progress("Downloading", sum(one.size for one in members.values()), len(members)) as advance:
        if batches := remote.batches:
            small = (path for path, sysmeta in members.items() if sysmeta.size <= LARGEST_CONTENT)
            groups = list(in_groups(small, AT_ONCE, lambda path: members[path].size))
            await remote.work.each(groups, partial(together, batches))
        files = await remote.work.each(list(members), member)
    return Fetched(resource_map.identifier, folder, [file for file in files if file], failed)


def _partial_name(name: str, sysmeta: SystemMetadata) -> str:
    """It is named for the content too, so that a download of another version never resumes it."""
    mark = hashlib.sha256(ascii((name, sysmeta.identifier, sysmeta.checksum)).encode()).hexdigest()[:24]
    return f".{mark}.d1-part"


def _write_whole(target: str, sysmeta: SystemMetadata, content: bytes) -> bool:
    """Write a file if its content is the object's, and no earlier run has begun it."""
    if len(content) != sysmeta.size or not checksum_of(content, sysmeta.checksum.algorithm).matches(sysmeta.checksum):
        return False
    folder, name = os.path.split(target)
    unfinished = os.path.join(folder, _partial_name(name, sysmeta))
    try:
        with open(unfinished, "xb") as file:
            file.write(content)
    except FileExistsError:
        return False
    os.replace(unfinished, target)
    return True


async def _file(
    remote: Remote, sysmeta: SystemMetadata, target: Path, overwrite: bool, advance: Advance
) -> FetchedFile:
    pid = sysmeta.identifier
    if os.path.lexists(target):
        if not (target.is_file() or target.is_symlink()):
            raise DatasetError(f"{target} is in the way, and is not an ordinary file")
        if target.is_file() and await holds(target, sysmeta):
            advance(sysmeta.size)
            return FetchedFile(pid, target, False)
        if not overwrite:
            raise DatasetError(f"{target} exists with other content; --force replaces it")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise DatasetError(f"a file is in the way of the folder {target.parent}") from None
    unfinished = target.with_name(_partial_name(target.name, sysmeta))
    if unfinished.is_symlink():
        unfinished.unlink()
    # What an earlier run left may be what is wrong, so that earns a second try from the start.
    for _ in range(2 if unfinished.exists() else 1):
        if await _complete(remote, sysmeta, unfinished, advance):
            unfinished.replace(target)
            return FetchedFile(pid, target, True)
        unfinished.unlink()
        advance(-sysmeta.size)
    raise DatasetError(f"the bytes sent for {pid} do not match its checksum, {sysmeta.checksum}; they were not kept")


async def _complete(remote: Remote, sysmeta: SystemMetadata, unfinished: Path, advance: Advance) -> bool:
    """Fetch what the partial file lacks, and tell whether it then has the object's checksum."""
    hasher, size = new_hasher(sysmeta.checksum.algorithm), 0

    def count(chunk: bytes) -> None:
        nonlocal size
        hasher.update(chunk)
        size += len(chunk)
        advance(len(chunk))

    async def write(chunk: bytes) -> None:
        # Handing each small chunk to a thread would cost more than writing it.
        file.write(chunk)
        count(chunk)

    try:
        with unfinished.open("ab") as file:
            async for chunk in read_chunks(unfinished):
                count(chunk)
            if size < sysmeta.size:
                pid = sysmeta.identifier
                await patiently(lambda: fetch(lambda at: remote.node.get(pid, at), sysmeta.size, write, offset=size))
    except DataOneError:
        if not size:
            unfinished.unlink()
        raise
    return size == sysmeta.size and hasher.hexdigest() == sysmeta.checksum.value.lower()
