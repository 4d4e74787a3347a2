"""MNStorage."""

import uuid
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from typing import Self

from d1_mn.capacity.threads import parsed
from d1_mn.doi.minting import generate_doi
from d1_mn.http.calls import ApiCall, Call
from d1_mn.http.forms import Form, read_form
from d1_mn.http.responses import TrueResponse, XmlResponse
from d1_mn.http.routing import DataOneRouter
from d1_mn.node.permissions import proxy_address
from d1_mn.protocol.checksums import algorithm_label
from d1_mn.protocol.errors import InvalidRequest, InvalidSystemMetadata, excerpt
from d1_mn.protocol.types import SystemMetadata
from d1_mn.protocol.xml.replies import write_identifier
from d1_mn.protocol.xml.syntax import V1, XmlError, parse_xml
from d1_mn.protocol.xml.sysmeta import read_sysmeta
from d1_mn.store.blobs.upload import Incoming, Upload
from d1_mn.store.catalog.records import Record
from d1_mn.uploads.service import Uploads

router = DataOneRouter("MNStorage")

_CONTENT = ("[@object]", "[upload]", "@sysmeta")
_REMOTE_URL = "VENDOR-GMN-REMOTE-URL"


class _Unread:
    """Takes the object part of a proxy object, which GMN demands and does not read."""

    @classmethod
    async def open(cls, form: Form) -> Self:
        return cls()

    async def write(self, chunk: bytes) -> None: ...


async def _sysmeta(form: Form) -> SystemMetadata:
    return await form.document("sysmeta", read_sysmeta, InvalidSystemMetadata)


@asynccontextmanager
async def _submission(
    call: ApiCall, admit: Callable[[Form], Awaitable[Record | None]]
) -> AsyncIterator[tuple[Form, SystemMetadata, Incoming]]:
    """Receive an object and its sysmeta, in either order, or in the object's place a finished upload or an address.

    `admit` can refuse early: it is called before the body is read, and again before the object's bytes. It returns
    the version that is being replaced, if any.
    """
    await admit(Form())
    remote_url = call.request.headers.get(_REMOTE_URL)
    if remote_url is not None and call.node.settings.proxy_url_prefixes:
        address = proxy_address(call.node.settings, remote_url.encode("latin-1"))
        form = await read_form(call.request, call.node.settings.idle_timeout, _Unread.open)
        if form.has("upload"):
            raise InvalidRequest(f"give the header {_REMOTE_URL} or the part upload, not both")
        await admit(form)
        async with call.node.publishing.proxy(described := await _sysmeta(form), address) as proxied:
            yield form, described, proxied
        return
    length = call.request.headers.get("content-length", "")
    sysmeta: SystemMetadata | None = None
    upload: Upload | None = None
    async with AsyncExitStack() as stack:

        async def open_object(form: Form) -> Upload:
            nonlocal sysmeta, upload
            replaces = await admit(form)
            sysmeta = await _sysmeta(form) if form.has("sysmeta") else None
            receiving = call.node.publishing.upload(sysmeta, int(length) if length.isdecimal() else None, replaces)
            upload = await stack.enter_async_context(receiving)
            return upload

        form = await read_form(call.request, call.node.settings.idle_timeout, open_object)
        if form.has("upload"):
            if upload:
                raise InvalidRequest("give the part object or the part upload, not both")
            # First, so that a call that is repeated after a lost reply hears that its identifier is taken.
            await admit(form)
            held, sysmeta = await Uploads(call.node).find(form.text("upload"), call.caller), await _sysmeta(form)
            held.algorithm = algorithm_label(sysmeta.checksum.algorithm, InvalidSystemMetadata)
            yield form, sysmeta, held
            return
        # With proxy objects off, the header is ignored if the bytes come as well.
        if remote_url is not None and not (upload and upload.size == (await _sysmeta(form)).size):
            raise InvalidRequest("this node keeps no proxy objects, as proxy_url_prefixes is empty; send the bytes")
        if not upload:
            raise InvalidRequest("the part object is missing")
        form.content("sysmeta")
        yield form, sysmeta or await _sysmeta(form), upload


@router.method("create", "POST /object/{id}", parts=["pid", *_CONTENT], returns="identifier", alias=True)
@router.method("create", "POST /object", parts=["pid", *_CONTENT], returns="identifier")
async def create(call: Call) -> XmlResponse:
    """Store a new object. The reply means that it is on stable storage.

    An identifier in the path is ignored: MetacatUI puts the PID there or, for a portal, the SID.
    """
    publishing = call.node.publishing

    async def admit(form: Form) -> None:
        await publishing.admit(call.caller, pid=form.identifier("pid") if form.has("pid") else None)

    async with _submission(call, admit) as (form, sysmeta, upload):
        pid = await publishing.create(form.identifier("pid"), sysmeta, upload, call.caller)
    return XmlResponse(write_identifier(pid))


@router.method("update", "PUT /object", parts=["pid", "newPid", *_CONTENT], returns="identifier", alias=True)
@router.method("update", "PUT /object/{id}", parts=["newPid", *_CONTENT], returns="identifier")
async def update(call: Call) -> XmlResponse:
    """Store a new version of an object, and link the two."""
    publishing = call.node.publishing
    in_path = call.id if "id" in call.request.path_params else None

    async def admit(form: Form) -> Record | None:
        pid = form.identifier("newPid") if form.has("newPid") else None
        return await publishing.admit(call.caller, pid=pid, replacing=in_path or form.get("pid"), series=call.series)

    async with _submission(call, admit) as (form, sysmeta, upload):
        old_id, new_pid = in_path or form.identifier("pid"), form.identifier("newPid")
        await publishing.update(old_id, new_pid, sysmeta, upload, call.caller, series=call.series)
    return XmlResponse(write_identifier(new_pid))


@router.method("updateSystemMetadata", "PUT /meta/{id}", parts=["[pid]", "@sysmeta"], v2_only=True, alias=True)
@router.method("updateSystemMetadata", "PUT /meta", parts=["pid", "@sysmeta"], v2_only=True)
async def update_system_metadata(call: Call) -> TrueResponse:
    """Edit system metadata. Its dateSysMetadataModified must equal the stored one."""
    call.node.editing.admit(call.caller)
    form = await call.form()
    pid = call.id if "id" in call.request.path_params else form.identifier("pid")
    names, in_v1 = [form.get("pid")], False
    # Looked at before validation, because even a malformed identifier here is InvalidRequest.
    with suppress(XmlError):
        root = await parsed(parse_xml, form.content("sysmeta"))
        names.append(root.findtext("identifier"))
        in_v1 = root.tag == f"{{{V1}}}systemMetadata"
    for name in names:
        if name not in (None, pid):
            raise InvalidRequest(f"the identifier cannot change from {excerpt(pid)} to {excerpt(name or '')}")
    await call.node.editing.update_sysmeta(await _sysmeta(form), call.caller, in_v1=in_v1)
    return TrueResponse()


@router.method("generateIdentifier", "POST /generate", parts=["scheme", "[fragment]", "[key]"], returns="identifier")
async def generate_identifier(call: Call) -> XmlResponse:
    """A DOI is reserved for the caller. Calls with the same `key` get the same DOI."""
    await call.node.publishing.admit(call.caller)
    form = await call.form()
    match (scheme := form.text("scheme")).strip().upper():
        case "UUID":
            return XmlResponse(write_identifier(uuid.uuid4().urn))
        case "DOI":
            return XmlResponse(write_identifier(await generate_doi(call.node, call.caller, form.get("key"))))
    schemes = "UUID and DOI" if call.node.settings.doi_shoulder else "UUID"
    raise InvalidRequest(f"unsupported scheme {excerpt(scheme)}; this node supports {schemes}")


@router.method("archive", "PUT /archive/{id}", returns="identifier")
async def archive(call: Call) -> XmlResponse:
    """Take an object out of search, for good. It stays readable."""
    return XmlResponse(write_identifier(await call.node.editing.archive(call.id, call.caller, series=call.series)))


@router.method("delete", "DELETE /object/{id}", returns="identifier")
async def delete(call: Call) -> XmlResponse:
    """Remove an object and retire its identifier. Admins only."""
    return XmlResponse(write_identifier(await call.node.publishing.delete(call.id, call.caller, series=call.series)))
