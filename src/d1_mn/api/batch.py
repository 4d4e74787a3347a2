"""Batches: many objects staged, published, edited or read in one request."""

import asyncio
import json
from collections.abc import AsyncGenerator
from contextlib import aclosing
from typing import Any

from d1_mn.batch.orders import Outcome, Refused
from d1_mn.batch.pacing import few_full_collections
from d1_mn.batch.reading import MAX_IDENTIFIERS, content_of, found_in_groups
from d1_mn.batch.service import Batches
from d1_mn.batch.staging import Staging
from d1_mn.batch.wire import read_batch
from d1_mn.capacity.threads import compute, parsed
from d1_mn.capacity.turns import per_worker
from d1_mn.http.calls import ApiCall, Call
from d1_mn.http.forms import body_chunks, streamed_parts, whole_body
from d1_mn.http.responses import Reply, StreamedResponse
from d1_mn.http.routing import DataOneRouter
from d1_mn.protocol.errors import DataOneError, Deleted, InvalidRequest
from d1_mn.store.catalog.records import Record
from d1_mn.uploads.service import Uploads, upload_id

router = DataOneRouter("Batches")

_JSON, _LINES, _BYTES = "application/json", "application/x-ndjson", "application/octet-stream"
_PRIVATE = (b"cache-control", b"private, no-store")
# Each holds a group's open files, or the system metadata of a whole dataset.
_stagings = per_worker("batches of uploads", 6, queue=64, patience=60)
_batches = per_worker("batches", 4, queue=64, patience=60)


def _described(body: str, schema: dict[str, Any], returns: str, reply: str, *query: dict[str, Any]) -> dict[str, Any]:
    return {
        "parameters": [{"in": "query", "required": False} | parameter for parameter in query],
        "requestBody": {"required": True, "content": {body: {"schema": schema}}},
        "responses": {
            "200": {"description": reply, "content": {returns: {}}},
            "default": {"description": "A DataONE error", "content": {"text/xml": {}}},
        },
    }


def _list_of(name: str) -> dict[str, Any]:
    strings = {"type": "array", "items": {"type": "string"}, "maxItems": MAX_IDENTIFIERS}
    return {"type": "object", "properties": {name: strings}, "required": [name]}


def _json_reply(body: bytes) -> Reply:
    return Reply(body, [(b"content-type", _JSON.encode()), (b"content-length", b"%d" % len(body)), _PRIVATE])


def _line(value: Any) -> bytes:
    return json.dumps(value).encode() + b"\n"


async def _strings(call: ApiCall, name: str) -> list[str]:
    body = await whole_body(call.request, call.node.settings.idle_timeout)
    try:
        strings = (await parsed(json.loads, body))[name]
    except (ValueError, LookupError, TypeError, RecursionError):
        strings = None
    if not isinstance(strings, list) or len(strings) > MAX_IDENTIFIERS or not all(type(s) is str for s in strings):
        raise InvalidRequest(f'the body must be JSON: {{"{name}": [up to {MAX_IDENTIFIERS} strings]}}')
    return strings


@router.method(
    "stageUploads",
    "POST /batch/uploads",
    v2_only=True,
    described=_described(
        "multipart/form-data",
        {"type": "object", "additionalProperties": {"type": "string", "format": "binary"}},
        _JSON,
        "`uploads`: an id for each part, in order",
        {"name": "checksumAlgorithm", "schema": {"type": "string", "default": "SHA-1"}},
    ),
)
async def stage_uploads(call: Call) -> Reply:
    """Make a finished upload of each part. A name other than `object` is a key by which to find it again."""
    await call.node.publishing.admit(call.caller)
    length = call.request.headers.get("content-length", "")
    parts = streamed_parts(call.request, call.node.settings.idle_timeout, MAX_IDENTIFIERS)
    staging = Staging(call.node, call.caller, call.query.get("checksumAlgorithm") or "SHA-1")
    async with _stagings(), staging, aclosing(parts):
        async for event in parts:
            if isinstance(event, str):
                await staging.begin(None if event == "object" else event, int(length) if length.isdecimal() else None)
            else:
                await (staging.end() if event is None else staging.write(event))
        return _json_reply(_line({"uploads": await staging.finish()}))


@router.method(
    "findUploads",
    "POST /batch/uploads/find",
    v2_only=True,
    described=_described(_JSON, _list_of("keys"), _JSON, "`uploads`: for each key an id, or null"),
)
async def find_uploads(call: Call) -> Reply:
    """Tell which keys have a finished upload, so that an interrupted client sends only the rest."""
    await call.node.publishing.admit(call.caller)
    ids = [upload_id(call.caller, key) for key in await _strings(call, "keys")]
    found = await Uploads(call.node).find_many(ids, call.caller)
    return _json_reply(_line({"uploads": [one if one in found and found[one].is_finished else None for one in ids]}))


@router.method(
    "applyBatch",
    "POST /batch",
    v2_only=True,
    described=_described(
        _LINES,
        {"type": "string"},
        _JSON,
        "The PIDs that were `created`, `changed` and `unchanged`, and the reason for each member that was `skipped`",
        {"name": "dryRun", "description": "Only check", "schema": {"type": "boolean", "default": False}},
    ),
)
async def apply_batch(call: Call) -> Reply:
    """Publish and edit many objects, all or nothing. Each line of the body is a JSON object.

    A new object or version has `sysmeta`, the XML, and `upload`, the id of a finished upload.

    An edit has `edit`, an identifier, and any of `grant` (a permission by subject), `revoke` (subjects), `owner`,
    `replicas` and `archive`. It takes in a resource map's members unless `members` is false. With `lenient` it skips
    those that the caller may not change.
    """
    call.node.editing.admit(call.caller)
    dry_run = call.query.boolean("dryRun", False)
    async with _batches():
        with few_full_collections():
            outcome = await _applied(call, dry_run)
    fields = {name: getattr(outcome, name) for name in ("created", "changed", "unchanged", "skipped")}
    return _json_reply(await compute(_line, fields))


async def _applied(call: ApiCall, dry_run: bool) -> Outcome:
    new, edits, refusal = await read_batch(body_chunks(call.request, call.node.settings.idle_timeout))
    try:
        return await Batches(call.node).apply(call.caller, new, edits, dry_run=dry_run, refusal=refusal)
    except Refused as refused:
        raise refused.error() from None


def _failure(identifier: str, error: DataOneError) -> dict[str, Any]:
    return {"identifier": identifier, "error": error.name, "description": error.description}


@router.method(
    "getManySystemMetadata",
    "POST /batch/meta",
    v2_only=True,
    described=_described(
        _JSON, _list_of("identifiers"), _LINES, "A line for each `identifier`: `sysmeta`, or `error` and `description`"
    ),
)
async def get_many_system_metadata(call: Call) -> StreamedResponse:
    """The system metadata of many objects. A NotFound also says whether the identifier was `deleted`."""
    node, identifiers = call.node, await _strings(call, "identifiers")

    def entry(identifier: str, found: Record | DataOneError) -> dict[str, Any]:
        if isinstance(found, Record):
            return {"identifier": identifier, "sysmeta": node.reading.sysmeta_xml(found, "v2").decode()}
        return _failure(identifier, found) | ({"deleted": True} if isinstance(found, Deleted) else {})

    async def lines() -> AsyncGenerator[bytes, None]:
        async for group in found_in_groups(node, call.caller, identifiers):
            yield b"".join(_line(entry(*one)) for one in group)

    return StreamedResponse(lines(), [(b"content-type", _LINES.encode()), _PRIVATE])


@router.method(
    "getManyObjects",
    "POST /batch/objects",
    v2_only=True,
    described=_described(
        _JSON,
        _list_of("identifiers"),
        _BYTES,
        "A line of JSON for each `identifier`: `size`, and then that many bytes, or `error` and `description`",
    ),
)
async def get_many_objects(call: Call) -> StreamedResponse:
    """The bytes of many objects of up to 256 KiB each."""
    node, identifiers = call.node, await _strings(call, "identifiers")

    async def entry(identifier: str, found: Record | DataOneError) -> bytes:
        content = await content_of(node, call.caller, found) if isinstance(found, Record) else found
        if isinstance(content, DataOneError):
            return _line(_failure(identifier, content))
        return _line({"identifier": identifier, "size": len(content)}) + content

    async def entries() -> AsyncGenerator[bytes, None]:
        async for group in found_in_groups(node, call.caller, identifiers):
            yield b"".join(await asyncio.gather(*(entry(*one) for one in group)))

    return StreamedResponse(entries(), [(b"content-type", _BYTES.encode()), _PRIVATE])
