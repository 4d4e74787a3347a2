"""`put --doi`: which object gets the DOI, and asking the node for it."""

from functools import partial

from d1_mn.client.retrying import patiently
from d1_mn.toolkit.local_files import LocalFile
from d1_mn.toolkit.remote import Remote
from d1_mn.toolkit.uploading import derived_identifiers


def doi_bearer(files: list[LocalFile]) -> str | None:
    """The path of the metadata that describes a folder. Without any, the map gets the DOI."""
    paths = (file.path for file in files if file.is_metadata)
    return min(paths, key=lambda path: (path.count("/"), path), default=None)


async def doi_for(remote: Remote, files: list[LocalFile], *origin: object) -> str:
    """A d1-mn node answers the same key with the same DOI, so a second run finds the first one's work."""
    key = next(derived_identifiers(*origin, [(file.path, file.checksum.value) for file in files]))
    return await patiently(partial(remote.node.generate_identifier, "DOI", key))
