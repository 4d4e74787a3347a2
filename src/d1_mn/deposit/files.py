"""A draft's files: announcing them, examining those that have arrived, and taking one out."""

import asyncio
import base64
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from d1_mn.auth.caller import Caller
from d1_mn.capacity.threads import compute
from d1_mn.datasets.authoring.columns import is_table_name, propose
from d1_mn.datasets.authoring.form import Author, Content, DescribedFile, Form
from d1_mn.datasets.detection import HEAD_SIZE, detect_format
from d1_mn.datasets.file_names import FileNames
from d1_mn.datasets.table_preview import PREVIEW_BYTES
from d1_mn.deposit.draft import MAX_FILES, Draft, DraftFile
from d1_mn.deposit.existing_eml import described_by, is_editable
from d1_mn.node.services import Node
from d1_mn.protocol.errors import DataOneError, InvalidRequest, NotAuthorized, NotFound
from d1_mn.protocol.xml.syntax import clean_text
from d1_mn.store.blobs.held import HeldUpload
from d1_mn.uploads.service import Uploads

# As `put` uses, since GMN refuses anything stronger.
ALGORITHM = "SHA-1"
_UPLOAD_METADATA = f"checksumAlgorithm {base64.b64encode(ALGORITHM.encode()).decode()}"
_AT_ONCE = 16
_OLD_TABLES = 50


class Chosen(NamedTuple):
    """A file as a browser knows it. The same three facts give the same upload, which is how one resumes."""

    path: str
    size: int
    fingerprint: str


class Announced(NamedTuple):
    """Where a chosen file goes, or else why it cannot. It `replaces` another that was added to the draft."""

    path: str
    upload: str | None = None
    refusal: str | None = None
    replaces: bool = False


def suggested_author(caller: Caller) -> Author:
    """The person who is signed in, as a new form offers them. Their last word may not be their family name."""
    given, _, family = (caller.name or "").rpartition(" ")
    is_orcid = "//orcid.org/" in caller.subject
    return Author(given=given, family=family, orcid=caller.subject.rpartition("/")[2] if is_orcid else "")


class DraftFiles:
    def __init__(self, node: Node, caller: Caller) -> None:
        self._node = node
        self._caller = caller
        self._uploads = Uploads(node)

    async def uploads(self, draft: Draft) -> dict[str, HeldUpload]:
        """By path. One that has been lost is left out."""
        held = await self._uploads.find_many(draft.uploads, self._caller)
        return {path: held[file.upload] for path, file in draft.files.items() if file.upload in held}

    async def content(self, draft: Draft, path: str) -> bytes:
        """Read a whole file. Use it only where the size is known to be bounded."""
        if upload := draft.files[path].upload:
            return await (await self._uploads.find(upload, self._caller)).read()
        return await self._node.reading.content(await self._node.reading.find(draft.members[path].name, self._caller))

    async def announce(self, draft: Draft, chosen: Sequence[Chosen]) -> tuple[Draft, list[Announced]]:
        """Begin or find the upload of each file. A file at the same path makes way."""
        paths, folder = _paths(draft, [file.path for file in chosen])
        if len(draft.files.keys() | paths) > MAX_FILES:
            raise InvalidRequest(f"The form takes {MAX_FILES:,} files. Pack them into an archive, or use d1-mn put.")

        async def begin(path: str, file: Chosen) -> Announced:
            key = repr((draft.id, path, file.size, file.fingerprint))
            try:
                upload = await self._uploads.create(self._caller, file.size, _UPLOAD_METADATA, key)
            except DataOneError as error:
                return Announced(path, refusal=error.description)
            earlier = draft.files[path].upload if path in draft.files else None
            return Announced(path, upload.id, replaces=earlier not in (None, upload.id))

        pairs, announced = list(zip(paths, chosen, strict=True)), list[Announced]()
        for first in range(0, len(pairs), _AT_ONCE):
            announced += await asyncio.gather(*(begin(*pair) for pair in pairs[first : first + _AT_ONCE]))
        files = dict(draft.files)
        for one, file in zip(announced, chosen, strict=True):
            if one.upload and (one.path not in files or files[one.path].upload != one.upload):
                files[one.path] = DraftFile(size=file.size, upload=one.upload)
        return replace(draft, files=files, folder=folder), announced

    async def settle(self, draft: Draft) -> Draft:
        """Examine the files that have arrived, and let those whose uploads were lost be awaited again."""
        held, files, tables = await self.uploads(draft), dict(draft.files), {}
        draft = await self._recognising(draft, [one for path, one in held.items() if not files[path].format_id])
        for path, file in draft.files.items():
            if file.upload and path not in held:
                files[path] = DraftFile(size=file.size, upload=file.upload)
            elif file.upload and not file.format_id and held[path].is_finished:
                with suppress(NotFound):
                    files[path], tables[path] = await _examine(path, held[path])
                    if path in draft.members and draft.members[path].file.sha256 == files[path].sha256:
                        files[path] = draft.members[path].file
        draft = replace(draft, files=files)
        for path in tables:
            is_first_eml = not draft.metadata and "/" not in path and is_editable(files[path])
            # The old version's own document, dropped in again with its folder, changes nothing.
            if is_first_eml or (path == draft.metadata and (files[path].upload or draft.edition > 1)):
                draft = await self.described_by(draft, path)
        for path, table in tables.items():
            draft = replace(draft, form=_with_table(draft, path, table))
        return draft

    async def _recognising(self, draft: Draft, arrived: Sequence[HeldUpload]) -> Draft:
        """Give each unverified member the SHA-256 of an upload that has its checksum, so that the two count as one."""
        members = dict(draft.members)
        for path, member in draft.members.items():
            if member.file.sha256:
                continue
            if alike := [upload for upload in arrived if upload.size == member.file.size and upload.is_finished]:
                with suppress(NotFound, NotAuthorized):
                    recorded = (await self._node.reading.find(member.name, self._caller)).checksum
                    for upload in alike:
                        with suppress(NotFound):
                            await upload.finish()
                            if await upload.digest(recorded.algorithm) == recorded.value.lower():
                                members[path] = replace(member, file=replace(member.file, sha256=upload.sha256))
        return replace(draft, members=members)

    async def described_by(self, draft: Draft, path: str | None) -> Draft:
        content = await self.content(draft, path) if path and is_editable(draft.files[path]) else None
        typed_over = draft.before or Form(authors=(suggested_author(self._caller),))
        return await compute(described_by, draft, path, content, typed_over)

    async def with_old_tables(self, draft: Draft) -> Draft:
        """Propose columns for the tables of a previous version that has no metadata."""
        for path in [path for path in draft.members if is_table_name(path)][:_OLD_TABLES]:
            with suppress(DataOneError):
                record = await self._node.reading.find(draft.members[path].name, self._caller)
                chunks = self._node.reading.stream(record, 0, min(record.size, PREVIEW_BYTES))
                head = b"".join([chunk async for chunk in chunks])
                content = Content(record.size, record.checksum_value if record.checksum_algorithm == ALGORITHM else "")
                draft = replace(draft, form=_with_table(draft, path, await compute(propose, path, head, content)))
        return draft

    async def remove(self, draft: Draft, path: str) -> Draft:
        if path == draft.metadata and path in draft.members and draft.files[path].upload:
            # The old document comes back, since the dataset should not lose it by a slip.
            restored = replace(draft, files=draft.files | {path: draft.members[path].file})
            return await self.described_by(restored, path)
        files = {other: file for other, file in draft.files.items() if other != path}
        draft = replace(draft, files=files, form=draft.form.without({path}))
        if path != draft.metadata:
            return draft
        # The tables that it described need their columns proposed.
        files = {other: replace(file, format_id=None) if file.upload else file for other, file in files.items()}
        return await self.described_by(replace(draft, files=files), None)


def _paths(draft: Draft, wanted: list[str]) -> tuple[list[str], str | None]:
    """Safe paths that all differ, and the folder that is the whole dataset. That one loses its name, as with `put`."""
    claim = FileNames(portable=False).claim
    paths = [claim(clean_text(path)) for path in wanted]
    tops, inner = {path.partition("/")[0] for path in paths}, [path.partition("/")[2] for path in paths]
    if len(tops) != 1 or not all(inner):
        return paths, draft.folder
    known = draft.files.keys() | draft.members.keys()
    is_next_version = not draft.folder and not draft.members.keys().isdisjoint(inner) and known.isdisjoint(paths)
    is_whole = not known or tops == {draft.folder} or is_next_version
    return (inner, tops.pop()) if is_whole else (paths, draft.folder)


async def _examine(path: str, upload: HeldUpload) -> tuple[DraftFile, DescribedFile]:
    await upload.finish()
    sha1, head = await upload.digest(ALGORITHM), b"".join([chunk async for chunk in upload.stream(0, HEAD_SIZE)])
    format_id, table = await compute(
        lambda: (detect_format(path, head), propose(path, head[:PREVIEW_BYTES], Content(upload.size, sha1)))
    )
    return DraftFile(size=upload.size, upload=upload.id, format_id=format_id, sha1=sha1, sha256=upload.sha256), table


def _with_table(draft: Draft, path: str, table: DescribedFile) -> Form:
    form = draft.form
    paths = {file.path for file in form.files}
    removed = [file for file in (draft.before or Form()).files if file.path and file.path not in paths]
    # People replace a file by removing it first, and often give the new one another name.
    form = replace(form, files=(*form.files, *(file for file in removed if file.path == path)))
    for file in removed:
        if file.path != path and [one.name for one in file.columns] == [one.name for one in table.columns]:
            columns = tuple(replace(one, origin=None) for one in file.replaced_by(table).columns)
            table = replace(table, columns=columns, description=file.description)
    entity = next((file for file in form.files if file.path == path), None)
    if entity and entity.origin is None:
        return form.with_file(table)
    if entity:
        # EML that came with the files is taken at its word, and so is what it says of bytes that have not changed.
        came_along = draft.metadata and draft.files[draft.metadata].upload
        is_unchanged = not draft.files[path].upload and not entity.content
        return form if came_along or is_unchanged else form.with_file(table)
    may_have_entity = form.has_unpaired_files and draft.metadata and draft.files[draft.metadata].upload
    return form if may_have_entity else form.with_file(table)
