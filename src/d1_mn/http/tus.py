"""What tus asks of every reply under its address, including those that the gateway gives by itself."""

from starlette.types import Scope

from d1_mn.http.responses import Headers
from d1_mn.protocol.errors import DataOneError, ServiceFailure
from d1_mn.settings import Settings
from d1_mn.store.blobs.resumable import Locked
from d1_mn.uploads import tus

UPLOADS_PATH = "/mn/v2/uploads"


def tus_headers(settings: Settings, method: str) -> Headers:
    headers = {"tus-resumable": tus.VERSION, "tus-version": tus.VERSION}
    if method == "OPTIONS":
        largest = min(limit for limit in (settings.max_object_size, settings.upload_quota) if limit is not None)
        headers |= {
            "tus-extension": tus.EXTENSIONS,
            "tus-checksum-algorithm": ",".join(tus.CHECKSUM_ALGORITHMS),
            "tus-max-size": str(int(largest)),
        }
    return [(name.encode(), value.encode()) for name, value in headers.items()]


def for_tus_clients(scope: Scope, error: DataOneError) -> DataOneError:
    """Turn the node's failure to tell an offset into 423. After a 5xx, tus-js-client starts again from byte 0."""
    asks_offset = scope["method"] == "HEAD" or (b"x-http-method-override", b"HEAD") in scope["headers"]
    if asks_offset and isinstance(error, ServiceFailure) and scope["path"].startswith(UPLOADS_PATH):
        return Locked(error.description)
    return error
