"""`put --doi`: which object gets the DOI, and asking the node for it."""

from functools import partial

from d1_mn.client.retrying import patiently
from d1_mn.datasets.links import bare_doi
from d1_mn.datasets.succession import takes_doi_as_series
from d1_mn.protocol.access import grants_of
from d1_mn.protocol.types import PUBLIC, SystemMetadata
from d1_mn.toolkit.local_files import LocalFile
from d1_mn.toolkit.remote import Remote
from d1_mn.toolkit.uploading import derived_identifiers


def doi_bearer(files: list[LocalFile]) -> str | None:
    """The path of the metadata that describes a folder. Without any, the map gets the DOI."""
    paths = (file.path for file in files if file.is_metadata)
    return min(paths, key=lambda path: (path.count("/"), path), default=None)


def bears(sysmeta: SystemMetadata, doi: str | None) -> bool:
    return doi in (sysmeta.identifier, sysmeta.series_id)


def kept_doi(before: SystemMetadata, is_unchanged: bool) -> str | None:
    """The DOI that an update needs no other for: an unchanged version's, or that of a series that is still private."""
    names = [before.identifier] if is_unchanged else []
    if before.series_id and (is_unchanged or PUBLIC not in grants_of(before)):
        names.append(before.series_id)
    return next(filter(bare_doi, names), None)


async def names_series(remote: Remote, drafted: SystemMetadata) -> bool:
    """Whether the DOI, which is `drafted`'s PID, is to be its SID instead. An earlier run may have decided that."""
    if existing := await remote.find(drafted.identifier):
        return existing.series_id == drafted.identifier
    return remote.node.version == "v2" and takes_doi_as_series(drafted)


async def doi_for(remote: Remote, files: list[LocalFile], *origin: object) -> str:
    """A d1-mn node answers the same key with the same DOI, so a second run finds the first one's work."""
    key = next(derived_identifiers(*origin, [(file.path, file.checksum.value) for file in files]))
    return await patiently(partial(remote.node.generate_identifier, "DOI", key))
