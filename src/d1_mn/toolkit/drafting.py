"""What `put` makes of a file or a map: its candidate identifiers, and its system metadata under each."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from d1_mn.datasets.map_statements import Statements
from d1_mn.datasets.resource_map import ResourceMap, map_pieces
from d1_mn.protocol.access_change import AccessChange, with_replicas
from d1_mn.protocol.checksums import Checksum, new_hasher
from d1_mn.protocol.formats import RESOURCE_MAP
from d1_mn.protocol.types import SystemMetadata
from d1_mn.protocol.xml.syntax import clean_text
from d1_mn.toolkit.local_files import ALGORITHM, LocalFile
from d1_mn.toolkit.remote import Remote
from d1_mn.toolkit.uploading import derived_identifiers

if TYPE_CHECKING:
    from d1_mn.toolkit.eml_file import Typed


@dataclass(frozen=True, slots=True, kw_only=True)
class PutOptions:
    """The options of `put`. `subject` is who is uploading, and `format_id` is only for a single file."""

    subject: str
    access: AccessChange = field(default_factory=AccessChange)
    replicas: int | None = None
    pid: str | None = None
    update: str | None = None
    format_id: str | None = None
    hidden: bool = False
    typed: "Typed | None" = None
    doi: bool = False


class NewFile(NamedTuple):
    """A file that is to be a new object. It obsoletes `previous`, and takes its owner and policies from `model`."""

    file: LocalFile
    previous: SystemMetadata | None
    model: SystemMetadata | None
    pid: str | None = None
    sid: str | None = None


class NewMap(NamedTuple):
    """A dataset's new map, but for its own identifier."""

    listed: ResourceMap
    previous: SystemMetadata | None
    statements: Statements | None


class Drafter:
    def __init__(self, remote: Remote, path: Path, options: PutOptions, scratch: Path) -> None:
        self._remote = remote
        self._path = path
        self._options = options
        self._scratch = scratch
        self._origin = (remote.document.identifier, options.subject, str(path.resolve()), options.pid)

    def written(self, wanted: NewMap, pid: str) -> LocalFile:
        """Write the map to a file, as it is under this PID."""
        cn_url = self._remote.cn.base_url if self._remote.cn else None
        further = wanted.statements.elements(pid, cn_url) if wanted.statements else ()
        location, hasher = self._scratch / ".resource-map", new_hasher(ALGORITHM)
        with location.open("wb") as file:
            for piece in map(str.encode, map_pieces(pid, wanted.listed, cn_url, further)):
                hasher.update(piece)
                file.write(piece)
        name = clean_text(self._path.resolve().name or "dataset") + ".rdf"
        checksum = Checksum(ALGORITHM, hasher.hexdigest())
        media_type = wanted.previous.media_type if wanted.previous else None
        return LocalFile(location, name, location.stat().st_size, checksum, RESOURCE_MAP, media_type)

    def candidates(self, new: NewFile) -> Iterator[str]:
        facts = (new.file.path, new.file.checksum.value, new.file.format_id, new.model and new.model.identifier)
        return (
            iter([new.pid]) if new.pid else derived_identifiers(self._origin, (*facts, new.sid) if new.sid else facts)
        )

    def map_candidates(self, wanted: NewMap) -> Iterator[str]:
        pid, facts = self._options.pid, (wanted.listed.members, wanted.previous and wanted.previous.identifier)
        return iter([pid]) if pid else derived_identifiers(self._origin, facts)

    def drafted(self, new: NewFile, pid: str) -> SystemMetadata:
        """The system metadata of a new object, with the options applied."""
        options, (file, previous, model, _, sid) = self._options, new
        return SystemMetadata(
            serial_version=1,
            identifier=pid,
            format_id=file.format_id,
            size=file.size,
            checksum=file.checksum,
            submitter=options.subject,
            rights_holder=model.rights_holder if model else options.subject,
            access_policy=options.access.applied_to(model.access_policy if model else ()),
            replication_policy=with_replicas(model.replication_policy if model else None, options.replicas),
            obsoletes=previous.identifier if previous else None,
            series_id=sid or (previous.series_id if previous else None),
            media_type=file.media_type,
            file_name=file.path.rpartition("/")[2],
        )
