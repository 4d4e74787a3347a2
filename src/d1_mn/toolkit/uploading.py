"""Storing one object exactly once, however often it is asked for."""

import hashlib
import json
import uuid
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

from d1_mn.client.coordinating_node import CoordinatingNodeClient
from d1_mn.client.failures import Busy, error_pages_are_outages
from d1_mn.client.http import Content
from d1_mn.client.member_node import Uploaded
from d1_mn.client.retrying import patiently
from d1_mn.datasets.errors import DatasetError
from d1_mn.protocol.errors import (
    DataOneError,
    IdentifierNotUnique,
    InvalidRequest,
    InvalidSystemMetadata,
    NotAuthorized,
    NotFound,
)
from d1_mn.protocol.subjects import canonical_subject
from d1_mn.protocol.types import SystemMetadata
from d1_mn.toolkit.remote import Remote
from d1_mn.toolkit.resumable import LargeFile

# How many derived PIDs an upload may try. Each deletion or archiving of the same upload uses one up.
_CANDIDATES = 100

# Builds the system metadata and the bytes that an object would have under a given PID.
Draft = Callable[[str], tuple[SystemMetadata, bytes | Content | LargeFile | Uploaded]]


class Stored(NamedTuple):
    sysmeta: SystemMetadata
    uploaded: bool


def derived_identifiers(*facts: object) -> Iterator[str]:
    """Yield candidate PIDs: UUIDs hashed from `facts`, which describe the upload.

    A second run derives the same ones, so it finds the first one's work and needs no journal.
    """
    for attempt in range(_CANDIDATES):
        digest = hashlib.sha256(json.dumps([*facts, attempt]).encode()).digest()
        yield uuid.UUID(bytes=digest[:16], version=5).urn


class Reservations:
    def __init__(self, remote: Remote, subject: str) -> None:
        self._cn = remote.cn
        self._note = remote.work.note
        self._subject = subject

    async def claim(self, pid: str) -> bool:
        """Reserve `pid` at the CN, if there is one. Returns False if it is in use or somebody else's.

        If the CN cannot say, the claim succeeds and the CN is not asked again.
        """
        try:
            return not self._cn or await patiently(partial(self._reserve, self._cn, pid), after=Busy)
        except DataOneError as error:
            if self._cn:
                self._note(f"going on without reserving identifiers at {self._cn.base_url}: {error.description}")
            self._cn = None
            return True

    async def _reserve(self, cn: CoordinatingNodeClient, pid: str) -> bool:
        try:
            with error_pages_are_outages():
                await cn.reserve_identifier(pid)
        except (IdentifierNotUnique, NotAuthorized) as refusal:
            # IdentifierNotUnique can also mean "already yours", and NotAuthorized "not logged in".
            try:
                with error_pages_are_outages():
                    await cn.has_reservation(pid, self._subject)
            except NotAuthorized:
                return False
            except NotFound:
                if isinstance(refusal, NotAuthorized):
                    raise refusal from None
                return False
        return True


class Uploader:
    def __init__(self, remote: Remote, subject: str) -> None:
        self._remote = remote
        self.claim = Reservations(remote, subject).claim

    async def require_free(self, pid: str) -> None:
        if not await self.claim(pid):
            raise taken(pid)

    async def store(self, candidates: Iterable[str], draft: Draft) -> Stored:
        """Upload an object under the first free candidate PID, unless an earlier candidate already is that object."""
        for pid in candidates:
            if stored := await patiently(partial(self._store_as, pid, draft)):
                return stored
        raise taken(pid)

    async def _store_as(self, pid: str, draft: Draft) -> Stored | None:
        node, (sysmeta, content) = self._remote.node, draft(pid)
        if not (existing := await self._remote.find(pid)):
            if not await self.claim(pid):
                return None
            try:
                if isinstance(content, LargeFile):
                    await content.publish(sysmeta)
                elif sysmeta.obsoletes:
                    await node.update(sysmeta.obsoletes, sysmeta, content)
                else:
                    await node.create(sysmeta, content)
                return Stored(sysmeta, True)
            except IdentifierNotUnique:
                # An earlier try whose reply was lost may have landed since the look-up.
                existing = await self._remote.find(pid)
            except (InvalidRequest, InvalidSystemMetadata) as refusal:
                if sysmeta.size:
                    raise
                raise type(refusal)(
                    "the file is empty, which some nodes refuse, so the upload is unfinished. Remove or fill the file "
                    f"and run this again; what is on the node already is not sent twice. The node said: {refusal}"
                ) from None
        return Stored(existing, False) if existing and is_same(existing, sysmeta) else None


def is_same(existing: SystemMetadata, wanted: SystemMetadata) -> bool:
    return (
        existing.identifier == wanted.identifier
        and existing.checksum.matches(wanted.checksum)
        and existing.format_id == wanted.format_id
        and canonical_subject(existing.rights_holder) == canonical_subject(wanted.rights_holder)
        and not existing.archived
    )


def taken(pid: str) -> DatasetError:
    return DatasetError(f"the identifier {pid} is in use, reserved by someone else, or was deleted; choose another")
