"""The lines of a batch as a caller sends them: one JSON object for each new object and each edit."""

import json
from collections.abc import AsyncIterator
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError

from d1_mn.batch.orders import MAX_FAULTS, MAX_OBJECTS, Edit, NewObject, Refused
from d1_mn.batch.pacing import paced
from d1_mn.capacity.threads import compute, parsed
from d1_mn.protocol.access_change import AccessChange
from d1_mn.protocol.errors import DataOneError, InsufficientResources, InvalidRequest, InvalidSystemMetadata
from d1_mn.protocol.types import PERMISSIONS_BY_LABEL
from d1_mn.protocol.xml.schema import SchemaViolation
from d1_mn.protocol.xml.syntax import XmlError, clean_text
from d1_mn.protocol.xml.sysmeta import read_sysmeta

MAX_LINE_BYTES = 4 * 2**20
MAX_BATCH_BYTES = 256 * 2**20


def _printable(text: str) -> str:
    if not text.strip() or clean_text(text) != text:
        raise ValueError("it is blank or has an unprintable character")
    return text.strip()


_Subject = Annotated[str, AfterValidator(_printable)]


class _Line(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, defer_build=True)


class NewLine(_Line):
    """A new object, or a new version if its system metadata has `obsoletes`."""

    sysmeta: str = Field(description="A `systemMetadata` document, v1 or v2")
    upload: str = Field(description="The id or address of a finished upload")


class EditLine(_Line):
    """A change to a stored object, or to a whole dataset."""

    edit: str = Field(description="A PID or a SID")
    grant: dict[_Subject, Literal["read", "write", "changePermission"]] = Field({}, max_length=2000)
    revoke: list[_Subject] = Field([], max_length=2000, description="Subjects who lose all access, before `grant`")
    owner: _Subject | None = Field(None, description="The new rights holder")
    replicas: int | None = Field(None, ge=0, le=1000, description="Copies wanted on other nodes; 0 forbids any")
    archive: bool = False
    members: bool = Field(True, description="Also change the members of a resource map")
    lenient: bool = Field(False, description="Skip members that the caller may not change")


async def _lines(chunks: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
    rest, size = bytearray(), 0
    async for chunk in chunks:
        size += len(chunk)
        *whole, begun = chunk.split(b"\n")
        if size > MAX_BATCH_BYTES or len(rest) + len(whole[0] if whole else begun) > MAX_LINE_BYTES:
            raise InsufficientResources(f"a batch may have {MAX_BATCH_BYTES} bytes, and a line {MAX_LINE_BYTES}")
        if whole:
            whole[0], rest = bytes(rest) + whole[0], bytearray()
        rest += begun
        async for line in paced(whole):
            yield line
    yield bytes(rest)


async def read_batch(chunks: AsyncIterator[bytes]) -> tuple[list[NewObject], list[Edit], Refused]:
    """The orders that could be read, and the faults of the lines that could not."""
    new: list[NewObject] = []
    edits: list[Edit] = []
    refusal, number = Refused(), 0
    async for line in _lines(chunks):
        if (number := number + 1) > MAX_OBJECTS + 1:
            raise InsufficientResources(f"a batch may have {MAX_OBJECTS} lines; divide this one")
        if not line.strip():
            continue
        try:
            order = await parsed(_order_in, line)
        except SchemaViolation as violation:
            # Explaining is slow, so only the faults that will be shown get it.
            reason = await compute(violation.explain) if refusal.count < MAX_FAULTS else ""
            refusal.add(f"line:{number}", InvalidSystemMetadata(f"sysmeta does not follow the schema: {reason}"))
        except DataOneError as fault:
            refusal.add(f"line:{number}", fault)
        else:
            new.append(order) if isinstance(order, NewObject) else edits.append(order)
    return new, edits, refusal


def _order_in(line: bytes) -> NewObject | Edit:
    try:
        fields = json.loads(line)
        if isinstance(fields, dict) and "edit" in fields:
            given = EditLine.model_validate(fields)
            grant = {subject: PERMISSIONS_BY_LABEL[label] for subject, label in given.grant.items()}
            access = AccessChange(grant, tuple(given.revoke))
            return Edit(given.edit, access, given.owner, given.replicas, given.archive, given.members, given.lenient)
        new = NewLine.model_validate(fields)
        # JSON holds text, so the byte-order mark overrules any encoding that the XML declares.
        return NewObject(read_sysmeta(new.sysmeta.removeprefix("\ufeff").encode("utf-8-sig")), new.upload)
    except ValidationError as error:
        first = error.errors()[0]
        raise InvalidRequest(f"{'.'.join(map(str, first['loc']))[:200] or 'the line'}: {first['msg']}") from None
    except SchemaViolation:
        raise
    except XmlError as fault:
        raise InvalidSystemMetadata(f"sysmeta: {fault}") from None
    except (ValueError, RecursionError) as error:
        raise InvalidRequest(f"the line is not JSON in UTF-8: {error}") from None
