"""A draft's landing page: the real one, made from the objects that publishing would create."""

from dataclasses import replace
from functools import partial
from typing import Any

from starlette.responses import Response

from d1_mn.capacity.threads import compute
from d1_mn.datasets.description import Description
from d1_mn.datasets.pairing import DataFile, pair_files
from d1_mn.datasets.science.extraction import extract
from d1_mn.datasets.science.findings import UnreadableMetadata
from d1_mn.datasets.table_preview import PREVIEW_BYTES, TablePreview, preview_table
from d1_mn.deposit.assembly import Assembly, Part
from d1_mn.deposit.draft import Draft
from d1_mn.deposit.existing_eml import MAX_EDITED_BYTES
from d1_mn.deposit.files import DraftFiles
from d1_mn.http.calls import ApiCall
from d1_mn.node.descriptions import description_of
from d1_mn.protocol.access import grants_of
from d1_mn.protocol.dates import now
from d1_mn.protocol.errors import NotFound, excerpt
from d1_mn.protocol.types import PUBLIC
from d1_mn.store.catalog.records import Record, columns_of
from d1_mn.store.packages.visible_members import Extent
from d1_mn.web.landing import files as file_lists
from d1_mn.web.landing.entities import entities_of, page_of_entities
from d1_mn.web.landing.files import FILES_PER_PAGE, File, FileList
from d1_mn.web.landing.model import FIRST_SIGHT, Landing, Preview, Related
from d1_mn.web.landing.page import rendered
from d1_mn.web.landing.preview import MAX_IMAGE_BYTES, is_table, preview_of
from d1_mn.web.landing.versions import versions_of
from d1_mn.web.links import Links
from d1_mn.web.paging import page_number


class _DraftLinks(Links):
    """Objects that do not exist yet have no pages and no downloads, so links to them stay on the preview."""

    def __init__(self, root: str, draft: Draft, paths: dict[str, str]) -> None:
        super().__init__(root)
        self._draft, self._paths = draft, paths

    def view(self, identifier: str, **query: str | int | None) -> str:
        if identifier not in self._paths:
            return super().view(identifier, **query)
        return self.draft(self._draft.id, "preview", page=query.get("page") or 1)

    def api(self, resource: str, identifier: str) -> str:
        return "#draft" if identifier in self._paths else super().api(resource, identifier)

    def image(self, pid: str) -> str:
        return self.draft(self._draft.id, "image", path=self._paths[pid]) if pid in self._paths else super().image(pid)


def _record(part: Part, number: int) -> Record:
    """The row that an object would have, under an id that no row has."""
    sysmeta = replace(part.sysmeta, date_modified=now())
    values: dict[str, Any] = dict.fromkeys(Record._fields) | columns_of(sysmeta)
    values |= {"id": -number, "sha256": part.sha256, "checksum_value": sysmeta.checksum.value}
    values["is_public"] = PUBLIC in grants_of(sysmeta)
    return Record(**{name: values[name] for name in Record._fields})


async def preview_page(call: ApiCall, draft: Draft, assembly: Assembly) -> Response:
    node, old, page = call.node, assembly.previous, page_number(call.request)
    package = _record(assembly.package, 1)
    new = await compute(lambda: {path: _record(one, at) for at, (path, one) in enumerate(assembly.new.items(), 2)})
    kept = {path or "": old.readable[name] for name, path in assembly.members if old and path not in new}
    kept = {path: one._replace(is_public=one.is_public or assembly.opens) for path, one in kept.items()}
    records = dict(sorted((new | kept).items()))
    about = await _description(call, draft, assembly, records[assembly.metadata])
    entities, by_pid = about.details.entities, {record.pid: record for record in records.values()}
    data = [
        DataFile(one.pid, path, one.size, (one.checksum_value, one.sha256))
        for path, one in records.items()
        if path != assembly.metadata
    ]
    paired = {at: by_pid[pid] for at, pid in (await compute(lambda: pair_files(entities, data, is_all=True))).items()}
    files = [File(path.rpartition("/")[2], one, "".join(path.rpartition("/")[:2])) for path, one in records.items()]
    shown, previewed = files[(page - 1) * FILES_PER_PAGE :][:FILES_PER_PAGE], None
    tables = [(file.record, file) for file in shown if file.record and is_table(file.record, file.name)]
    for record, file in sorted(tables, key=lambda table: -table[0].size)[:1]:
        described = entities_of(record, entities, paired)
        if table := await _table(call, draft, file.path, record):
            previewed = Preview(file, table, described[0] if len(described) == 1 else None)
    size = sum(record.size for record in records.values())
    landing = Landing(
        record=package,
        pinned=package,
        package=package,
        metadata=records[assembly.metadata],
        description=about,
        versions=await versions_of(node.catalog.lookup, package, call.caller),
        related=Related([], [], []),
        files=FileList(
            part=file_lists.Part(None, [], [], len(files)), files=shown, extent=Extent(len(files), size), bag_bytes=size
        ),
        entities=page_of_entities(entities, paired, 1),
        provenance=None,
        preview=previewed,
    )
    paths = {record.pid: path for path, record in new.items()} | {package.pid: ""}
    links = _DraftLinks(Links.local(node.settings).root, draft, paths)
    wanted = FIRST_SIGHT._replace(page=page)
    return await compute(partial(rendered, node, call.caller, landing, wanted, links=links, draft=draft))


async def _description(call: ApiCall, draft: Draft, assembly: Assembly, document: Record) -> Description:
    if not (part := assembly.new.get(assembly.metadata)):
        async with call.node.catalog.snapshot() as view:
            return await description_of(view, document)
    content = part.source
    if isinstance(content, str):
        is_small = document.size <= MAX_EDITED_BYTES
        content = await DraftFiles(call.node, call.caller).content(draft, assembly.metadata) if is_small else b""
    try:
        return (await compute(extract, content)).description
    except UnreadableMetadata:
        return Description()


async def _table(call: ApiCall, draft: Draft, path: str, record: Record) -> TablePreview | None:
    if record.id > 0:
        return await preview_of(call.node.reading, record)
    if not (upload := (await DraftFiles(call.node, call.caller).uploads(draft)).get(path)):
        return None
    beginning = b"".join([chunk async for chunk in upload.stream(0, PREVIEW_BYTES)])
    return await compute(partial(preview_table, beginning, is_whole=upload.size <= PREVIEW_BYTES))


async def image_of(call: ApiCall, draft: Draft, path: str) -> Response:
    file = draft.files.get(path)
    if not file or file.size > MAX_IMAGE_BYTES or not (file.format_id or "").startswith("image/"):
        raise NotFound(f"the draft has no image {excerpt(path)}")
    headers = {"content-security-policy": "sandbox; default-src 'none'", "cache-control": "private, no-store"}
    return Response(await DraftFiles(call.node, call.caller).content(draft, path), 200, headers, file.format_id)
