"""The values that tus 1.0 puts in headers, and its own refusals."""

import base64
import hashlib
import re
from collections.abc import AsyncIterator
from typing import NamedTuple

from d1_mn.protocol.checksums import ALGORITHMS
from d1_mn.protocol.errors import InvalidRequest, excerpt
from d1_mn.store.blobs.hashing import feed

VERSION = "1.0.0"
EXTENSIONS = "creation,expiration,termination,checksum"
MEDIA_TYPE = "application/offset+octet-stream"
CHECKSUM_ALGORITHMS = tuple(label.replace("-", "").lower() for label in ALGORITHMS)
MAX_METADATA = 4096

_PAIR = re.compile(r"([!-~]+)(?: ([!-~]*))?")


class OtherVersion(InvalidRequest):
    status = 412
    wire_name = "InvalidRequest"


class OtherMediaType(InvalidRequest):
    status = 415
    wire_name = "InvalidRequest"


class ChecksumMismatch(InvalidRequest):
    status = 460
    wire_name = "InvalidRequest"


def _decoded(text: str, what: str) -> bytes:
    try:
        return base64.b64decode(text, validate=True)
    except ValueError:
        raise InvalidRequest(f"{what} is not Base64: {excerpt(text)}") from None


def parse_metadata(header: str) -> dict[str, bytes]:
    """Read `Upload-Metadata`. It may be empty, as tuspy sends it so."""
    if len(header) > MAX_METADATA:
        raise InvalidRequest(f"Upload-Metadata is longer than {MAX_METADATA} characters")
    values: dict[str, bytes] = {}
    for pair in header.split(",") if header else ():
        if not (found := _PAIR.fullmatch(pair.strip(" "))) or found[1] in values:
            raise InvalidRequest(f"Upload-Metadata needs a unique key, a space and Base64, and has {excerpt(pair)}")
        values[found[1]] = _decoded(found[2] or "", f"{excerpt(found[1])} in Upload-Metadata")
    return values


def parse_count(name: str, header: str | None) -> int:
    if not re.fullmatch(r"[0-9]{1,18}", header or ""):
        raise InvalidRequest(f"{name} must be a number of bytes, and is {excerpt(header) if header else 'missing'}")
    return int(header or "")


class BodyChecksum(NamedTuple):
    """`Upload-Checksum`, which covers the bytes of one request."""

    algorithm: str
    digest: bytes

    async def checked(self, chunks: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
        hasher = hashlib.new(self.algorithm, usedforsecurity=False)
        async for chunk in chunks:
            await feed(hasher, chunk)
            yield chunk
        if hasher.digest() != self.digest:
            actual = base64.b64encode(hasher.digest()).decode()
            raise ChecksumMismatch(f"the bytes do not match Upload-Checksum: they hash to {actual}; none was kept")


def parse_checksum(header: str) -> BodyChecksum:
    algorithm, _, digest = header.partition(" ")
    if algorithm not in CHECKSUM_ALGORITHMS:
        raise InvalidRequest(f"Upload-Checksum names {excerpt(algorithm)}; use one of {', '.join(CHECKSUM_ALGORITHMS)}")
    return BodyChecksum(algorithm, _decoded(digest, "the digest in Upload-Checksum"))
