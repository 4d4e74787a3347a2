"""Publishing a dataset in one step, on a node that offers batches."""

import hashlib
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TypeVar

from d1_mn.client.batches import AT_ONCE, BatchClient, edit_line, new_object_line
from d1_mn.client.http import Content
from d1_mn.client.retrying import patiently
from d1_mn.client.tus import TusClient
from d1_mn.datasets.errors import DatasetError
from d1_mn.protocol.access_change import AccessChange
from d1_mn.protocol.errors import DataOneError, InsufficientResources, InvalidToken, NotFound, NotImplementedByNode
from d1_mn.protocol.types import SystemMetadata
from d1_mn.toolkit.local_files import ALGORITHM, LocalFile, read_chunks
from d1_mn.toolkit.remote import Remote
from d1_mn.toolkit.resumable import RESUMABLE_FROM, send_resumably
from d1_mn.toolkit.sharing import with_policies
from d1_mn.toolkit.uploading import Stored, Uploader, is_same, taken
from d1_mn.toolkit.work import Advance, in_groups

Item = TypeVar("Item")
Outgoing = tuple[SystemMetadata, LocalFile]

_FAULTS_SHOWN = 10


class NoRoomForBatch(Exception):
    """The node will not hold the whole dataset unpublished, though it may take one object after another."""


def _key_of(pid: str, file: LocalFile) -> str:
    """A later run gives the same key, and so finds what this one has sent."""
    return hashlib.sha256(f"{file.checksum.value} {pid}".encode()).hexdigest()[:32]


class Batch:
    """Gathers new objects and edits in the file `lines`, and publishes them together."""

    def __init__(self, remote: Remote, client: BatchClient, uploader: Uploader, lines: Path) -> None:
        self._remote = remote
        self._client = client
        self._uploader = uploader
        self._lines = lines
        self._lines.write_bytes(b"")
        self._count = self._size = 0
        self._files: dict[str, LocalFile] = {}
        self._resumable: dict[str, str] = {}

    async def identify(
        self,
        items: Sequence[Item],
        candidates: Callable[[Item], Iterator[str]],
        draft: Callable[[Item, str], SystemMetadata],
    ) -> list[Stored]:
        """Give each item the first of its candidate PIDs that is free, or that already is that object."""

        async def of_group(group: Sequence[Item]) -> list[Stored]:
            untried, settled = dict(enumerate(map(candidates, group))), dict[int, Stored]()
            pids = {number: next(rest) for number, rest in untried.items()}
            while pids:
                found = await patiently(partial(self._client.sysmetas, list(pids.values())))
                for (number, pid), existing in zip(pids.items(), found, strict=True):
                    if isinstance(existing, SystemMetadata):
                        if is_same(existing, draft(group[number], pid)):
                            settled[number] = Stored(existing, False)
                    elif type(existing) is NotFound and await self._uploader.claim(pid):
                        settled[number] = Stored(draft(group[number], pid), True)
                pids = {number: _next(untried[number], pid) for number, pid in pids.items() if number not in settled}
            return [settled[number] for number in range(len(group))]

        # Where each identifier must be reserved at the CN, small groups keep all the jobs busy.
        groups = list(in_groups(items, 10 if self._remote.cn else AT_ONCE))
        return [stored for group in await self._remote.work.each(groups, of_group) for stored in group]

    async def send(self, outgoing: Sequence[Outgoing], advance: Advance) -> None:
        """Upload the bytes of new objects."""
        self._files |= {sysmeta.identifier: file for sysmeta, file in outgoing}
        self._size += sum(file.size for _, file in outgoing)
        small = [one for one in outgoing if one[1].size < RESUMABLE_FROM]
        tasks = [partial(self._send_small, group) for group in in_groups(small, AT_ONCE, lambda one: one[1].size)]
        tasks += [partial(self._send_large, *one) for one in outgoing if one[1].size >= RESUMABLE_FROM]
        try:
            await self._remote.work.each(tasks, lambda task: task(advance))
        except (InsufficientResources, NotImplementedByNode) as refusal:
            if isinstance(refusal, NotImplementedByNode) or "unpublished uploads" in refusal.description:
                raise NoRoomForBatch(refusal.description) from None
            raise

    async def _send_small(self, group: Sequence[Outgoing], advance: Advance) -> None:
        keyed = {_key_of(sysmeta.identifier, file): (sysmeta, file) for sysmeta, file in group}
        uploads = await patiently(partial(self._client.staged, list(keyed)))
        if unsent := {key: file.content() for key, (_, file) in keyed.items() if key not in uploads}:
            uploads |= await patiently(partial(self._client.stage, unsent, ALGORITHM))
        self._add([new_object_line(sysmeta, uploads[key]) for key, (sysmeta, _) in keyed.items()])
        advance(sum(file.size for _, file in group), files=len(group))

    async def _send_large(self, sysmeta: SystemMetadata, file: LocalFile, advance: Advance) -> None:
        self._resumable[sysmeta.identifier] = address = await send_resumably(
            self._remote, file.location, sysmeta, advance
        )
        self._add([new_object_line(sysmeta, address)])
        advance(0, files=1)

    async def staged(self) -> dict[str, str]:
        """The uploads of small files that the node holds, by the PID that each is meant for."""
        pids, found = {_key_of(pid, file): pid for pid, file in self._files.items()}, dict[str, str]()
        for keys in in_groups(pids, AT_ONCE):
            found |= await patiently(partial(self._client.staged, keys))
        return {pids[key]: upload for key, upload in found.items()}

    def edit(self, stored: Sequence[SystemMetadata], access: AccessChange, replicas: int | None) -> None:
        """Give objects that are on the node already the access and the replicas that they lack."""
        lacking = (one for one in stored if with_policies(one, access, replicas) != one)
        self._add([edit_line(one.identifier, access, replicas=replicas, members=False) for one in lacking])

    def _add(self, lines: Sequence[bytes]) -> None:
        self._count += len(lines)
        with self._lines.open("ab") as file:
            file.writelines(lines)

    async def apply(self, *, dry_run: bool = False) -> None:
        async def attempt() -> None:
            lines = Content(self._lines.stat().st_size, read_chunks(self._lines))
            await self._client.apply(lines, self._count, self._size, dry_run=dry_run)

        try:
            if self._count:
                await patiently(attempt)
        except InvalidToken:
            raise
        except DataOneError as refusal:
            await self._discard_wrong_bytes(refusal)
            if refusal.identifier not in self._files:
                raise
            raise DatasetError(self._worded(refusal)) from refusal

    async def _discard_wrong_bytes(self, refusal: DataOneError) -> None:
        """Otherwise every later run would find the same bytes of a file that changed as it was sent."""
        tus = TusClient(self._remote.node.http, self._remote.node.url("uploads"))
        for pid in re.findall(r"checksum mismatch for (\S+): ", refusal.description):
            with suppress(DataOneError, KeyError):
                await tus.discard(self._resumable[pid])

    def _worded(self, refusal: DataOneError) -> str:
        """Note each fault under its file's name, and return the line with which to fail."""
        heading, *faults = refusal.description.split("\n")
        if not heading.startswith("nothing was changed, because of"):
            return f"{self._files[refusal.identifier or ''].location}: {refusal.name}: {refusal.description}"
        for pid, _, fault in (line.partition(": ") for line in faults[:_FAULTS_SHOWN]):
            self._remote.work.note(f"{self._files[pid].location if pid in self._files else pid}: {fault}")
        return heading.partition(" faults")[0] + " faults"


def _next(candidates: Iterator[str], last: str) -> str:
    if (pid := next(candidates, None)) is None:
        raise taken(last)
    return pid
