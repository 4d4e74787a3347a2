"""An object's bytes and headers over HTTP, with ranges and conditional requests."""

import re
from email.utils import mktime_tz, parsedate_tz

from starlette.datastructures import Headers as RequestHeaders
from starlette.responses import Response

from d1_mn.http.calls import ApiCall
from d1_mn.http.headers import attachment, header_value
from d1_mn.http.responses import ErrorResponse, Headers, Reply, StreamedResponse
from d1_mn.protocol.checksums import checksum_of
from d1_mn.protocol.dates import format_http_date
from d1_mn.protocol.errors import InvalidRequest
from d1_mn.protocol.formats import OCTET_STREAM
from d1_mn.protocol.types import ObjectFormat
from d1_mn.store.blobs.blocks import SMALL_OBJECT
from d1_mn.store.catalog.records import Record

_MEDIA_TYPE = re.compile(r'[\w.+-]{1,127}/[\w.+-]{1,127}( ?; ?[\w-]{1,40}="?[\w.+-]{1,40}"?){0,4}', re.ASCII)
_SINGLE_RANGE = re.compile(r"bytes=(\d{0,20})-(\d{0,20})", re.ASCII | re.IGNORECASE)


class RangeNotSatisfiable(InvalidRequest):
    status = 416
    wire_name = "InvalidRequest"


class PreconditionFailed(InvalidRequest):
    status = 412
    wire_name = "InvalidRequest"


def _etag(record: Record) -> str:
    # The checksum of an unverified object is another node's text.
    return f'"{record.sha256 or checksum_of(str(record.checksum).encode(), "SHA-1").value}"'


def object_headers(record: Record, known_format: ObjectFormat | None) -> Headers:
    """The reply headers for get and describe, except Content-Length."""
    media_type = record.media_type
    if not (media_type and _MEDIA_TYPE.fullmatch(media_type)):
        media_type = (known_format and known_format.media_type) or OCTET_STREAM
    file_name = record.file_name or record.pid
    if not record.file_name and known_format and known_format.extension:
        file_name = file_name.removesuffix(f".{known_format.extension}") + f".{known_format.extension}"
    format_id = header_value(record.format_id)
    headers = [
        (b"content-type", header_value(media_type)),
        (b"content-disposition", attachment(file_name)),
        (b"last-modified", format_http_date(record.modified).encode()),
        (b"etag", _etag(record).encode()),
        (b"accept-ranges", b"bytes"),
        # Revalidated on each use, so that no cache outlives a change of access.
        (b"cache-control", b"no-cache" if record.is_public else b"private, no-cache"),
        (b"content-security-policy", b"sandbox; default-src 'none'"),
        (b"dataone-checksum", header_value(f"{record.checksum_algorithm},{record.checksum_value}")),
        (b"dataone-serialversion", b"%d" % record.serial_version),
        (b"dataone-objectformat", format_id),
        (b"dataone-formatid", format_id),
    ]
    if record.address:
        headers.append((b"dataone-proxy", record.address.encode()))
    links = (b"seriesid", record.sid), (b"obsoletes", record.obsoletes), (b"obsoletedby", record.obsoleted_by)
    return headers + [(b"dataone-" + name, header_value(value)) for name, value in links if value]


def _lists_etag(header: str, etag: str) -> bool:
    return any(tag.strip().removeprefix("W/") in ("*", etag) for tag in header.split(","))


def _is_unmodified(request: RequestHeaders, record: Record, by_series: bool) -> bool:
    if (tags := request.get("if-none-match")) is not None:
        return _lists_etag(tags, _etag(record))
    # HTTP dates are whole seconds, and a series can gain a new head within one, so a SID needs an ETag.
    since = None if by_series else parsedate_tz(request.get("if-modified-since"))
    try:
        return since is not None and record.modified // 1000 <= mktime_tz(since)
    except (ValueError, OverflowError):
        return False


def _wanted_range(request: RequestHeaders, record: Record, by_series: bool) -> tuple[int, int] | None:
    """The requested byte range as start and exclusive end, or None to send the whole object.

    As HTTP allows, several ranges or a malformed one get the whole object.
    """
    match = _SINGLE_RANGE.fullmatch(request.get("range", ""))
    if not match or not any(match.groups()):
        return None
    validators = (None, _etag(record)) if by_series else (None, _etag(record), format_http_date(record.modified))
    if request.get("if-range") not in validators:
        return None
    first, last = match.groups()
    if not first:
        return max(record.size - int(last), 0), record.size
    if last and int(last) < int(first):
        return None
    return int(first), min(int(last) + 1, record.size) if last else record.size


async def download(call: ApiCall, record: Record, event: str | None) -> Response:
    """Build the reply to get, describe or getReplica. A download is logged as `event` once, not again on resuming."""
    node, request = call.node, call.request.headers
    headers = object_headers(record, node.coordinator.format_of(record.format_id))
    by_series = call.id != record.pid
    if not _lists_etag(request.get("if-match", "*"), _etag(record)):
        raise PreconditionFailed("If-Match does not name this object's ETag", identifier=record.pid)
    if _is_unmodified(request, record, by_series):
        return Reply(b"", headers, 304)
    if call.request.method == "HEAD":
        return Reply(b"", [*headers, (b"content-length", b"%d" % record.size)])
    status, (start, end) = 200, (0, record.size)
    if wanted := _wanted_range(request, record, by_series):
        status, (start, end) = 206, wanted
        if start >= end:
            error = RangeNotSatisfiable(
                f"the range lies outside the object's {record.size} bytes",
                identifier=record.pid,
                node_id=node.settings.node_id,
            )
            return ErrorResponse(error, [(b"content-range", b"bytes */%d" % record.size)])
        headers.append((b"content-range", b"bytes %d-%d/%d" % (start, end - 1, record.size)))
    headers.append((b"content-length", b"%d" % (end - start)))
    if record.size <= SMALL_OBJECT:
        reply: Response = Reply((await node.reading.content(record))[start:end], headers, status)
    else:
        reply = StreamedResponse(node.reading.stream(record, start, end), headers, status)
    if event and start == 0 and not record.damage:
        node.log.note(event, record, call.caller)
    return reply
