"""The dataset that a draft is the next version of."""

from dataclasses import dataclass, replace
from functools import partial

from d1_mn.auth.caller import Caller
from d1_mn.datasets.file_names import FileNames, default_name
from d1_mn.deposit.draft import MAX_FILES, Draft, DraftFile, Member
from d1_mn.deposit.drafts import Drafts
from d1_mn.deposit.files import DraftFiles
from d1_mn.node.descriptions import description_of
from d1_mn.node.packages.contents import Contents, names_given
from d1_mn.node.permissions import is_permitted, require_authority
from d1_mn.node.services import Node
from d1_mn.protocol.errors import InvalidRequest
from d1_mn.protocol.formats import RESOURCE_MAP
from d1_mn.protocol.types import Permission
from d1_mn.store.catalog.records import Record
from d1_mn.store.packages.members import Packages


@dataclass(frozen=True, slots=True, kw_only=True)
class Previous:
    """`readable` are the members that the caller may read, by their names in the map.

    `updatable` are the names of those that the caller may give a next version. `metadata` is one of the `paths`.
    """

    package: Record
    readable: dict[str, Record]
    updatable: set[str]
    paths: dict[str, str]
    metadata: str | None


async def previous_version(node: Node, caller: Caller, identifier: str) -> Previous:
    """Look at a dataset, and raise unless the caller can make its next version."""
    package = await node.reading.find(identifier, caller, Permission.WRITE)
    require_authority(caller, package)
    if package.format_id != RESOURCE_MAP:
        raise InvalidRequest(f"{package.pid} is a single object, not a dataset")
    if package.obsoleted_by or package.archived:
        state = "is archived" if package.archived else f"has a newer version, {package.obsoleted_by}"
        raise InvalidRequest(f"{package.pid} {state}, so no version can follow it")
    async with node.catalog.snapshot() as view:
        packages, contents = Packages(view.session), Contents(view, caller)
        if await packages.count(package.id) > MAX_FILES + 1:
            raise InvalidRequest(f"the form takes {MAX_FILES:,} files; make this version with d1-mn put --update")
        members = await packages.members(package.id, count=MAX_FILES + 1)
        stored, document = await packages.stored(members), (await contents.documents(package)).own
        entities = (await description_of(view, document)).details.entities
        names = names_given(entities, await contents.files_of(package, entities, members))
    readable = {name: record for name, record in stored.items() if contents.may_read(record)}
    claim, paths, updatable = FileNames(portable=False).claim, {}, set()
    for name, path, standing in members:
        if record := readable.get(name):
            paths[name] = claim(
                path or default_name(record.pid, record.file_name or names.get(record.id), record.format_id)
            )
            is_current = not (record.obsoleted_by or record.archived or record.is_replica)
            if is_current and standing.is_spoken_for and is_permitted(caller, Permission.WRITE, record):
                updatable.add(name)
    metadata = next((paths[name] for name, record in readable.items() if record == document), None)
    return Previous(package=package, readable=readable, updatable=updatable, paths=paths, metadata=metadata)


async def begin_version(node: Node, caller: Caller, identifier: str) -> str:
    """The id of the caller's draft of a dataset's next version, which is begun if there is none."""
    drafts, old = Drafts(node, caller), await previous_version(node, caller, identifier)
    if begun := next((row for row in await drafts.all() if row.previous == old.package.pid), None):
        return begun.id
    return (await drafts.change(drafts.blank().id, partial(_following, old, DraftFiles(node, caller)))).id


async def _following(old: Previous, files: DraftFiles, draft: Draft) -> Draft:
    members = {
        old.paths[name]: Member(name=name, file=DraftFile(size=one.size, format_id=one.format_id, sha256=one.sha256))
        for name, one in old.readable.items()
    }
    kept = {path: member.file for path, member in members.items()}
    draft = replace(draft, previous=old.package.pid, members=members, files=kept, metadata=old.metadata)
    return await (files.described_by(draft, old.metadata) if old.metadata else files.with_old_tables(draft))
