"""Resumable uploads, by tus 1.0."""

from collections.abc import Callable, Sequence
from typing import Any

from d1_mn.http.calls import ApiCall, Call
from d1_mn.http.forms import body_chunks
from d1_mn.http.responses import Reply
from d1_mn.http.routing import DataOneRouter, Handler
from d1_mn.node.permissions import require_writable
from d1_mn.protocol.dates import format_http_date
from d1_mn.protocol.errors import InvalidRequest
from d1_mn.store.blobs.held import HeldUpload
from d1_mn.uploads import tus
from d1_mn.uploads.resuming import Resuming
from d1_mn.uploads.service import Uploads, discard

router = DataOneRouter("Uploads")

_HEADERS = {
    "Tus-Resumable": f"`{tus.VERSION}`",
    "Upload-Length": "The size of the whole upload, in bytes",
    "Upload-Offset": "The bytes that the upload has so far",
    "Upload-Metadata": "Keys with Base64 values. `checksumAlgorithm` is the one that the system metadata will name",
    "Upload-Checksum": "An algorithm such as `sha1`, a space, and the Base64 digest of this request's bytes",
    "Upload-Expires": "When the upload will be removed, unless more bytes come",
    "Idempotency-Key": "Any text. A writer who sends it again, with the same length, gets the same upload",
    "Location": "The upload's address, relative to the request's",
    "X-HTTP-Method-Override": "`HEAD`, `PATCH` or `DELETE`",
}
_STATUSES = {
    "404": "The caller has no such upload",
    "409": "`Upload-Offset` is not the upload's, or a later request has taken over",
    "412": "Another version of tus",
    "413": "Over `Upload-Length`, a limit of the node, or its free space",
    "415": "Another media type",
    "423": "The upload cannot be used just now; ask again",
    "460": "The bytes do not match `Upload-Checksum`",
    "default": "Any other DataONE error",
}


def _route(
    name: str, request_line: str, *, takes: Sequence[str] = (), gives: Sequence[str] = (), statuses: str
) -> Callable[[Handler], Handler]:
    """Route a request, and describe its headers and statuses. `[name]` is optional, and the first status is success."""

    def header(name: str) -> dict[str, Any]:
        return {"description": _HEADERS[name], "schema": {"type": "string"}}

    success, *refusals = statuses.split()
    in_path = {"name": "id", "in": "path", "required": True, "schema": {"type": "string"}}
    described: dict[str, Any] = {
        "parameters": [in_path] * ("{id}" in request_line)
        + [
            {"name": one.strip("[]"), "in": "header", "required": "[" not in one} | header(one.strip("[]"))
            for one in ("Tus-Resumable", *takes)
        ],
        "responses": {success: {"description": "Success", "headers": {one: header(one) for one in gives}}}
        | {status: {"description": _STATUSES[status]} for status in (*refusals, "412", "default")},
    }
    if request_line.startswith("PATCH"):
        described["requestBody"] = {"content": {tus.MEDIA_TYPE: {"schema": {"type": "string", "format": "binary"}}}}
    return router.method(name, request_line, v2_only=True, described=described, status=int(success))


def _require_version(call: ApiCall) -> None:
    if call.request.headers.get("tus-resumable") != tus.VERSION:
        raise tus.OtherVersion(f"this address speaks tus; send the header Tus-Resumable: {tus.VERSION}")


def _reply(status: int, upload: HeldUpload, more: dict[str, str]) -> Reply:
    headers = {"upload-expires": format_http_date(upload.expires), "cache-control": "no-store"} | more
    if status != 204:
        headers["content-length"] = "0"
    return Reply(b"", [(name.encode(), value.encode()) for name, value in headers.items() if value], status)


@_route(
    "createUpload",
    "POST /uploads",
    takes=["Upload-Length", "[Upload-Metadata]", "[Idempotency-Key]"],
    gives=["Location", "Upload-Expires"],
    statuses="201 413",
)
async def create_upload(call: Call) -> Reply:
    """Begin a resumable upload. Once it is finished, create and update take its address as the part `upload`."""
    _require_version(call)
    header = call.request.headers.get
    size = tus.parse_count("Upload-Length", header("upload-length"))
    key = header("idempotency-key") or None
    upload = await Uploads(call.node).create(call.caller, size, header("upload-metadata", ""), key)
    # A relative address is right whichever proxy, prefix or server the client came by.
    folder = "" if call.request.scope["raw_path"].endswith(b"/") else "uploads/"
    return _reply(201, upload, {"location": folder + upload.id})


@_route(
    "describeUpload",
    "HEAD /uploads/{id}",
    gives=["Upload-Offset", "Upload-Length", "Upload-Metadata", "Upload-Expires"],
    statuses="200 404 423",
)
async def describe_upload(call: Call) -> Reply:
    """Tell the offset from which to go on. A request that is still adding to the upload is ended."""
    _require_version(call)
    upload = await Resuming(call.node).settled(call.id, call.caller)
    sizes = {"upload-offset": str(upload.received), "upload-length": str(upload.size)}
    return _reply(200, upload, sizes | {"upload-metadata": upload.metadata})


@_route(
    "appendToUpload",
    "PATCH /uploads/{id}",
    takes=["Upload-Offset", "[Upload-Checksum]"],
    gives=["Upload-Offset", "Upload-Expires"],
    statuses="204 404 409 413 415 423 460",
)
async def append_to_upload(call: Call) -> Reply:
    """Add bytes. The offset in the reply is on stable storage."""
    _require_version(call)
    header = call.request.headers.get
    if header("content-type", "").partition(";")[0].strip().lower() != tus.MEDIA_TYPE:
        raise tus.OtherMediaType(f"Content-Type must be {tus.MEDIA_TYPE}")
    length, checksum = header("content-length", ""), header("upload-checksum")
    upload = await Resuming(call.node).append(
        call.id,
        call.caller,
        body_chunks(call.request, call.node.settings.idle_timeout),
        offset=tus.parse_count("Upload-Offset", header("upload-offset")),
        length=int(length) if length.isdecimal() else None,
        checksum=None if checksum is None else tus.parse_checksum(checksum),
    )
    return _reply(204, upload, {"upload-offset": str(upload.received)})


@_route("deleteUpload", "DELETE /uploads/{id}", statuses="204 404")
async def delete_upload(call: Call) -> Reply:
    """End an upload, finished or not, and remove its bytes."""
    _require_version(call)
    require_writable(call.node.settings, call.caller)
    upload = await Uploads(call.node).find(call.id, call.caller)
    await discard(call.node.store, [upload.key])
    return Reply(b"", [], 204)


@_route("overrideUploadMethod", "POST /uploads/{id}", takes=["X-HTTP-Method-Override"], statuses="204 404")
async def override_upload_method(call: Call) -> Reply:
    """Stand in for HEAD, PATCH or DELETE, where a client or a proxy cannot send those."""
    handlers = {"HEAD": describe_upload, "PATCH": append_to_upload, "DELETE": delete_upload}
    if not (handler := handlers.get(call.request.headers.get("x-http-method-override", ""))):
        raise InvalidRequest("a POST to an upload needs X-HTTP-Method-Override: HEAD, PATCH or DELETE")
    return await handler(call)
