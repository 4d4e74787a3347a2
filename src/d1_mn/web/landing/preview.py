"""Previews of stored tables and images."""

import asyncio
from functools import partial

from d1_mn.capacity.threads import compute
from d1_mn.datasets.table_preview import PREVIEW_BYTES, TablePreview, preview_table
from d1_mn.node.reading import Reading
from d1_mn.protocol.errors import DataOneError
from d1_mn.protocol.types import MediaType
from d1_mn.store.catalog.records import Record

_TABLE_TYPES = {"text/csv", "text/tsv", "text/tab-separated-values"}
_TABLE_ENDINGS = (".csv", ".tsv", ".tab")
_PROXY_PATIENCE_SECONDS = 3
MAX_IMAGE_BYTES = 10 * 2**20
_IMAGE_TYPES = {f"image/{kind}" for kind in ("png", "jpeg", "gif", "webp", "avif", "bmp", "svg+xml")}
# A browser tells these by their content, but shows SVG only under its own type.
_IMAGE_ENDINGS = (".png", ".jpg", ".jpeg", ".gif", ".webp", ".avif", ".bmp")


def _is_one_of(record: Record, name: str, types: set[str], endings: tuple[str, ...]) -> bool:
    stated = {record.format_id, (record.media_type or "").partition(";")[0].strip().lower()}
    is_named = any(one.lower().endswith(endings) for one in (name, record.file_name or ""))
    return (bool(stated & types) or is_named) and not record.damage


def is_table(record: Record, name: str) -> bool:
    return _is_one_of(record, name, _TABLE_TYPES, _TABLE_ENDINGS)


def is_image(record: Record) -> bool:
    """Whether a browser can show the object, and it is small enough to load unasked."""
    return 0 < record.size <= MAX_IMAGE_BYTES and _is_one_of(record, "", _IMAGE_TYPES, _IMAGE_ENDINGS)


async def preview_of(reading: Reading, record: Record) -> TablePreview | None:
    """Preview a table from its first bytes, without logging a read.

    Returns None if the bytes cannot be read, so that the page still renders.
    """
    is_whole = record.size <= PREVIEW_BYTES
    try:
        async with asyncio.timeout(_PROXY_PATIENCE_SECONDS if record.address else None):
            if is_whole:
                beginning = await reading.content(record)
            else:
                beginning = b"".join([chunk async for chunk in reading.stream(record, 0, PREVIEW_BYTES)])
    except (DataOneError, TimeoutError):
        return None
    charset = _declared_charset((await record.load_sysmeta()).media_type)
    return await compute(partial(preview_table, beginning, is_whole=is_whole, charset=charset))


def _declared_charset(media_type: MediaType | None) -> str | None:
    if not media_type:
        return None
    properties = {name.lower(): value for name, value in media_type.properties}
    return properties.get("charset") or media_type.name.lower().partition("charset=")[2].strip('" ') or None
