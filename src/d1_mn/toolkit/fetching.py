"""`get`: an object becomes a file, and a dataset a folder."""

import hashlib
import os
import sys
from pathlib import Path
from typing import NamedTuple

import aiofiles

from d1_mn.client.retrying import patiently
from d1_mn.client.transfer import fetch
from d1_mn.datasets.errors import DatasetError
from d1_mn.datasets.file_names import FileNames, dataset_name, default_name
from d1_mn.protocol.checksums import new_hasher
from d1_mn.protocol.errors import DataOneError, InvalidToken, Unavailable
from d1_mn.protocol.formats import RESOURCE_MAP
from d1_mn.protocol.types import SystemMetadata
from d1_mn.toolkit.local_files import holds, read_chunks
from d1_mn.toolkit.remote import Remote
from d1_mn.toolkit.work import Advance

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
    with remote.work.progress("Downloading", sysmeta.size) as advance:
        return Fetched(pid, destination, [await _file(remote, sysmeta, destination, overwrite, advance)], {})


def _named(folder: Path, name: str) -> Path:
    # Replace a leading dot, so that a stranger's .profile cannot land in the home folder. That comes after cleaning,
    # which can uncover one.
    name = FileNames(portable=_PORTABLE).claim(name)
    return folder / ("_" + name[1:] if name.startswith(".") else name)


async def _dataset(remote: Remote, resource_map: SystemMetadata, folder: Path, overwrite: bool) -> Fetched:
    dataset = await remote.dataset(resource_map)
    members, failed = dataset.by_path(portable=_PORTABLE), dataset.missing
    if folder.exists() and not folder.is_dir():
        raise DatasetError(f"{folder} is a file, and a dataset needs a folder")
    folder.mkdir(parents=True, exist_ok=True)
    inside = folder.resolve()
    for path, nested in members.items():
        if nested.format_id == RESOURCE_MAP:
            remote.work.note(f"{path} is the map of a nested dataset; get {nested.identifier} for its files")

    async def member(path: str) -> FetchedFile | None:
        target, sysmeta = folder / path, members[path]
        try:
            if not Path(os.path.realpath(target.parent)).is_relative_to(inside):
                raise DatasetError(f"{target.parent} leads out of {folder}, through a link")
            return await _file(remote, sysmeta, target, overwrite, advance)
        except (Unavailable, InvalidToken):
            raise
        except (DatasetError, DataOneError) as error:
            failed[sysmeta.identifier] = str(error)
            return None

    with remote.work.progress("Downloading", sum(sysmeta.size for sysmeta in members.values())) as advance:
        files = await remote.work.each(list(members), member)
    return Fetched(resource_map.identifier, folder, [file for file in files if file], failed)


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
    # The partial file is named for the content too, so that a download of another version never resumes it.
    mark = hashlib.sha256(ascii((target.name, pid, sysmeta.checksum)).encode()).hexdigest()[:24]
    partial = target.with_name(f".{mark}.d1-part")
    if partial.is_symlink():
        partial.unlink()
    # What an earlier run left may be what is wrong, so that earns a second try from the start.
    for _ in range(2 if partial.exists() else 1):
        if await _complete(remote, sysmeta, partial, advance):
            partial.replace(target)
            return FetchedFile(pid, target, True)
        partial.unlink()
        advance(-sysmeta.size)
    raise DatasetError(f"the bytes sent for {pid} do not match its checksum, {sysmeta.checksum}; they were not kept")


async def _complete(remote: Remote, sysmeta: SystemMetadata, partial: Path, advance: Advance) -> bool:
    """Fetch what the partial file lacks, and tell whether it then has the object's checksum."""
    hasher, size = new_hasher(sysmeta.checksum.algorithm), 0

    def count(chunk: bytes) -> None:
        nonlocal size
        hasher.update(chunk)
        size += len(chunk)
        advance(len(chunk))

    async def write(chunk: bytes) -> None:
        await file.write(chunk)
        count(chunk)

    try:
        async with aiofiles.open(partial, "ab") as file:
            async for chunk in read_chunks(partial):
                count(chunk)
            if size < sysmeta.size:
                pid = sysmeta.identifier
                await patiently(lambda: fetch(lambda at: remote.node.get(pid, at), sysmeta.size, write, offset=size))
    except DataOneError:
        if not size:
            partial.unlink()
        raise
    return size == sysmeta.size and hasher.hexdigest() == sysmeta.checksum.value.lower()
