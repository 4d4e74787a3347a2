"""The objects that a draft becomes: its files, its EML and its resource map, each with its system metadata."""

import hashlib
from dataclasses import dataclass, replace
from pathlib import PurePosixPath
from typing import NamedTuple

from d1_mn.auth.caller import Caller
from d1_mn.capacity.threads import compute
from d1_mn.datasets.authoring.eml import FILE_NAME, write_eml
from d1_mn.datasets.authoring.package_id import with_package_id
from d1_mn.datasets.file_names import FileNames
from d1_mn.datasets.map_statements import Statements
from d1_mn.datasets.resource_map import MapMember, ResourceMap, read_map, write_map
from d1_mn.datasets.succession import OPEN_TO_ALL, is_less_open, no_more_open_than, takes_doi_as_series, with_old_links
from d1_mn.datasets.validation.formats import EML_2_2, EML_FORMATS
from d1_mn.deposit.draft import Draft, DraftFile
from d1_mn.deposit.files import ALGORITHM, DraftFiles
from d1_mn.deposit.versions import Previous, previous_version
from d1_mn.node.permissions import is_permitted
from d1_mn.node.services import Node
from d1_mn.protocol.checksums import Checksum
from d1_mn.protocol.errors import InvalidRequest
from d1_mn.protocol.formats import RESOURCE_MAP
from d1_mn.protocol.types import Permission, SystemMetadata

_NAME_LENGTH = 60


class Part(NamedTuple):
    """A new object. `source` is its bytes, or the id of their upload."""

    sysmeta: SystemMetadata
    source: bytes | str
    sha256: str


@dataclass(frozen=True, slots=True, kw_only=True)
class Assembly:
    """`new` are the members that do not exist yet, by path. `metadata` is the path of the one that describes all.

    `opens` says that the members that are kept become public too.
    """

    package: Part
    members: list[MapMember]
    new: dict[str, Part]
    metadata: str
    previous: Previous | None
    opens: bool


async def assemble(node: Node, caller: Caller, draft: Draft) -> Assembly:
    """Work out what publishing a draft that has no mistakes would create."""
    old = await previous_version(node, caller, draft.previous) if draft.previous else None
    if old and (gone := [path for path, member in draft.members.items() if member.name not in old.readable]):
        if kept := [path for path in gone if path in draft.files and not draft.files[path].upload]:
            raise InvalidRequest(f"{kept[0]} is no longer here for you to read; remove it, or add it again")
        draft = replace(draft, members={path: one for path, one in draft.members.items() if path not in gone})
    # A DOI names a new object, so metadata that is kept as it was is copied.
    is_copied = draft.doi and draft.metadata and not draft.files[draft.metadata].upload
    is_needed = draft.before or is_copied
    base = await DraftFiles(node, caller).content(draft, draft.metadata) if draft.metadata and is_needed else None
    if base and draft.files[draft.metadata or ""].sha256 not in (hashlib.sha256(base).hexdigest(), ""):
        raise InvalidRequest("The metadata has been updated since this draft began. Discard it, and begin again.")
    old_map = await node.reading.content(old.package) if old else b""
    return await compute(_Assembling(caller, draft, old, node.settings.cn_url).run, base, old_map)


def _as_file(content: bytes, format_id: str) -> DraftFile:
    sha1, sha256 = hashlib.sha1(content).hexdigest(), hashlib.sha256(content).hexdigest()
    return DraftFile(size=len(content), format_id=format_id, sha1=sha1, sha256=sha256)


class _Assembling:
    def __init__(self, caller: Caller, draft: Draft, old: Previous | None, cn_url: str | None) -> None:
        self._caller, self._draft, self._old, self._cn_url = caller, draft, old, cn_url
        self._opens = draft.make_public and (not old or is_permitted(caller, Permission.CHANGE_PERMISSION, old.package))
        self._old_package = old.package.sysmeta() if old else None
        self._departed = {path: member for path, member in draft.members.items() if path not in draft.files}
        claim = FileNames(portable=False).claim
        self._metadata = draft.metadata or [claim(path) for path in (*draft.files, FILE_NAME)][-1]
        self._doi_pid: str | None = None
        if not takes_doi_as_series(self._member(self._metadata, DraftFile(size=0), b"").sysmeta):
            self._doi_pid = draft.doi

    def _pid(self, path: str) -> str:
        return (path == self._metadata and self._doi_pid) or self._draft.pid(path)

    def run(self, base: bytes | None, old_map: bytes) -> Assembly:
        draft = self._draft
        metadata = self._metadata
        new = {path: self._member(path, file, file.upload) for path, file in draft.files.items() if file.upload}
        if draft.has_form:
            successors = {draft.members[path].name: self._pid(path) for path in new if path in draft.members}
            form = draft.form.filled().without(self._withheld(metadata, new))
            content = write_eml(form, self._pid(metadata), base, successors)
            if content != base:
                new[metadata] = self._member(metadata, _as_file(content, EML_2_2), content)
        if draft.doi and base and not (metadata in new and isinstance(new[metadata].source, bytes)):
            format_id = draft.files[metadata].format_id or ""
            content = with_package_id(base, self._pid(metadata)) if format_id in EML_FORMATS else base
            new[metadata] = self._member(metadata, _as_file(content, format_id), content)
        if draft.doi and not self._doi_pid:
            new[metadata] = new[metadata]._replace(sysmeta=replace(new[metadata].sysmeta, series_id=draft.doi))
        if self._old and not (new or self._departed):
            raise InvalidRequest("Nothing differs from the present version. To change who may read it, use Share.")
        names = {
            path: self._pid(path) if path in new else draft.members[path].name for path in (*draft.files, metadata)
        }
        members = [MapMember(name, path) for path, name in sorted(names.items())]
        at = sorted(names).index(metadata)
        # The old map says what documents the files that were there before.
        linked = draft.members if metadata in draft.members else {}
        data = {path for path, file in draft.files.items() if file.is_data and path not in linked}
        links = [(at, number) for number, member in enumerate(members) if member.path in data]
        # DataONE's search finds a dataset through its links, so metadata with no data documents itself.
        listed = ResourceMap(members, links if links or linked else [(at, at)])
        content = self._next_map(listed, names, old_map) if self._old else write_map(draft.pid(), listed, self._cn_url)
        name = FileNames().claim(draft.form.title.replace("/", " ")[:_NAME_LENGTH].strip(". ") or "dataset") + ".rdf"
        name = (self._old_package and self._old_package.file_name) or name
        package = self._part(
            draft.pid(), name, _as_file(content, RESOURCE_MAP), content, self._old_package, follows=True
        )
        return Assembly(
            package=package, members=members, new=new, metadata=metadata, previous=self._old, opens=self._opens
        )

    def _withheld(self, metadata: str, new: dict[str, Part]) -> set[str]:
        """The restricted tables whose columns only the node has proposed. The metadata would give them away."""
        if not (old := self._old) or self._opens:
            return set()
        document = self._member(metadata, DraftFile(size=0), b"").sysmeta

        def sysmeta(path: str) -> SystemMetadata:
            return new[path].sysmeta if path in new else old.readable[self._draft.members[path].name].sysmeta()

        proposed = (file.path for file in self._draft.form.files if file.is_only_proposed)
        return {path for path in proposed if is_less_open(sysmeta(path), document)}

    def _next_map(self, listed: ResourceMap, names: dict[str, str], old_map: bytes) -> bytes:
        """Keep what the old map says, and its members that the form could not show: nobody chose to remove those."""
        draft, old_pid = self._draft, self._draft.previous or ""
        old = read_map(old_pid, old_map, strict=False)
        moved = {file.sha256: names[path] for path, file in draft.files.items() if path not in draft.members}
        successors = {one.name: names.get(path, moved.get(one.file.sha256)) for path, one in draft.members.items()}
        staying = [member for member in old.members if member.pid not in successors]
        if taken := next((member.path for member in staying if member.path in names), None):
            raise InvalidRequest(f"{taken} is the path of a member that you cannot see; give your file another name")
        successors |= {member.pid: member.pid for member in staying}
        listed = with_old_links(ResourceMap([*listed.members, *staying], listed.links), old, successors)
        statements = Statements(old_pid, old_map, successors).elements(draft.pid(), self._cn_url)
        return write_map(draft.pid(), listed, self._cn_url, statements)

    def _member(self, path: str, file: DraftFile, source: bytes | str) -> Part:
        """A changed member follows its old self. Any other is as open as the old map, but a renamed one no more."""
        draft, old, model, name = self._draft, self._old, self._old_package, PurePosixPath(path).name
        if old and model:
            if path in draft.members and draft.members[path].name in old.updatable:
                model = old.readable[draft.members[path].name].sysmeta()
                return self._part(self._pid(path), name, file, source, model, follows=True)
            for other, member in draft.members.items():
                is_alike = PurePosixPath(other).name == name or member.file.sha256 == file.sha256
                if other == path or (is_alike and other in self._departed):
                    model = no_more_open_than(old.readable[member.name].sysmeta(), model)
        return self._part(self._pid(path), name, file, source, model, follows=False)

    def _part(
        self, pid: str, name: str, file: DraftFile, source: bytes | str, model: SystemMetadata | None, *, follows: bool
    ) -> Part:
        """An object with the owner and policies of `model`, which it obsoletes if it `follows`."""
        policy, before = model.access_policy if model else (), model if follows else None
        sysmeta = SystemMetadata(
            serial_version=1,
            identifier=pid,
            format_id=file.format_id or "",
            size=file.size,
            checksum=Checksum(ALGORITHM, file.sha1),
            submitter=self._caller.subject,
            rights_holder=model.rights_holder if model else self._caller.subject,
            access_policy=OPEN_TO_ALL.applied_to(policy) if self._opens else policy,
            replication_policy=model.replication_policy if model else None,
            obsoletes=before.identifier if before else None,
            series_id=before.series_id if before else None,
            media_type=before.media_type if before and before.format_id == file.format_id else None,
            file_name=name,
        )
        return Part(sysmeta, source, file.sha256)
