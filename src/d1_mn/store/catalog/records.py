"""One stored object, as the catalog holds it."""

import json
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

from d1_mn.capacity.threads import LARGE_DOCUMENT, compute
from d1_mn.protocol.access import grants_of
from d1_mn.protocol.checksums import FIXITY_ALGORITHM, Checksum
from d1_mn.protocol.dates import Millis
from d1_mn.protocol.types import Replica, ReplicationStatus, SystemMetadata
from d1_mn.protocol.xml.sysmeta import load_sysmeta, write_sysmeta
from d1_mn.store.catalog.access import keyed, respelled


class Record(NamedTuple):
    """A row of `objects`. `xml` is the v2 system metadata less its replicas; most columns repeat parts of it.

    `obsoleted_by` is None if every later version has been deleted. The object is then current again, while its system
    metadata keeps the link, which the CN may have harvested.
    """

    id: int
    pid: str
    sid: str | None
    format_id: str
    size: int
    checksum_algorithm: str
    checksum_value: str
    sha256: str
    blob: str
    serial_version: int
    uploaded: Millis
    modified: Millis
    obsoletes: str | None
    obsoleted_by: str | None
    archived: bool
    is_public: bool
    is_replica: bool
    access_id: int
    submitter: str | None
    rights_holder: str
    origin_node: str | None
    authoritative_node: str | None
    media_type: str | None
    file_name: str | None
    damage: str | None
    replicas: str | None
    xml: bytes
    grant_list: str | None
    address: str | None

    @property
    def checksum(self) -> Checksum:
        return Checksum(self.checksum_algorithm, self.checksum_value)

    @property
    def fixity(self) -> Checksum:
        """What the bytes are checked against. An unverified object has only the checksum in its system metadata."""
        return Checksum(FIXITY_ALGORITHM, self.sha256) if self.sha256 else self.checksum

    @property
    def place(self) -> tuple[str, str | None]:
        return self.blob, self.address

    def sysmeta(self) -> SystemMetadata:
        sysmeta = load_sysmeta(self.xml)
        return replace(sysmeta, replicas=self.replica_list()) if self.replicas else sysmeta

    async def load_sysmeta(self) -> SystemMetadata:
        """Like `sysmeta`, but a large document is parsed off the event loop. Not for use in a transaction."""
        return self.sysmeta() if len(self.xml) <= LARGE_DOCUMENT else await compute(self.sysmeta)

    def replica_list(self) -> tuple[Replica, ...]:
        entries = json.loads(self.replicas) if self.replicas else ()
        return tuple(Replica(node, ReplicationStatus(status), date) for node, status, date in entries)

    def grants(self, parsed: SystemMetadata | None = None) -> Mapping[str, int]:
        """The highest permission of each subject, by `subject_key`. `parsed` spares reading the system metadata."""
        return _load_grants(self.grant_list) if self.grant_list else keyed(grants_of(parsed or load_sysmeta(self.xml)))


@lru_cache(maxsize=8)
def _load_grants(grant_list: str) -> Mapping[str, int]:
    return respelled(json.loads(grant_list))


def columns_of(sysmeta: SystemMetadata) -> dict[str, Any]:
    """The columns that follow from system metadata alone."""
    replicas = [(replica.node_id, replica.status, replica.verified) for replica in sysmeta.replicas]
    return {
        "pid": sysmeta.identifier,
        "sid": sysmeta.series_id,
        "format_id": sysmeta.format_id,
        "size": sysmeta.size,
        "checksum_algorithm": sysmeta.checksum.algorithm,
        "checksum": sysmeta.checksum.value,
        "serial_version": sysmeta.serial_version or 0,
        "uploaded": sysmeta.date_modified if sysmeta.date_uploaded is None else sysmeta.date_uploaded,
        "modified": sysmeta.date_modified,
        "obsoletes": sysmeta.obsoletes,
        "obsoleted_by": sysmeta.obsoleted_by,
        "archived": sysmeta.archived,
        "submitter": sysmeta.submitter,
        "rights_holder": sysmeta.rights_holder,
        "origin_node": sysmeta.origin_node,
        "authoritative_node": sysmeta.authoritative_node,
        "media_type": sysmeta.media_type.name if sysmeta.media_type else None,
        "file_name": sysmeta.file_name,
        "replicas": json.dumps(replicas) if replicas else None,
        "xml": write_sysmeta(replace(sysmeta, replicas=()) if replicas else sysmeta),
    }
