"""`put`: a file becomes an object, and a folder a dataset."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from d1_mn.client.batches import MOST_OBJECTS
from d1_mn.client.http import Content
from d1_mn.client.member_node import Uploaded
from d1_mn.datasets.errors import DatasetError
from d1_mn.datasets.map_statements import Statements, has_further_statements
from d1_mn.datasets.resource_map import MapMember, ResourceMap
from d1_mn.datasets.succession import no_more_open_than, with_old_links
from d1_mn.protocol.errors import DataOneError, NotAuthorized
from d1_mn.protocol.formats import METADATA_FORMATS, RESOURCE_MAP
from d1_mn.protocol.identifiers import check_identifier
from d1_mn.protocol.subjects import canonical_subject
from d1_mn.protocol.types import PUBLIC, SystemMetadata
from d1_mn.toolkit.batching import Batch, NoRoomForBatch
from d1_mn.toolkit.doi import bears, doi_bearer, doi_for, kept_doi, names_series
from d1_mn.toolkit.drafting import Drafter, NewFile, NewMap, PutOptions
from d1_mn.toolkit.inheritance import (
    Departed,
    out_of_reach,
    successors,
    with_format_of,
    with_media_type_of,
)
from d1_mn.toolkit.local_files import LocalFile, documentation_links, examine, files_under, first_few
from d1_mn.toolkit.remote import Dataset, Remote
from d1_mn.toolkit.resumable import RESUMABLE_FROM, LargeFile, offers_uploads
from d1_mn.toolkit.sharing import change_policies
from d1_mn.toolkit.uploading import Stored, Uploader
from d1_mn.toolkit.work import Advance, in_groups, unseen

_RESERVED_AT_ONCE = 200


class Published(NamedTuple):
    """The outcome of `put`: the object or resource map, and a dataset's members by path."""

    stored: Stored
    members: dict[str, Stored]
    doi: str | None = None


class _Version(NamedTuple):
    """An object on the node, with its members by path if it is a resource map."""

    sysmeta: SystemMetadata
    members: dict[str, SystemMetadata]
    dataset: Dataset | None = None


# What each path of a dataset is to hold: a new object, or one that is on the node.
_Plan = dict[str, NewFile | SystemMetadata]


async def put(remote: Remote, path: Path, options: PutOptions) -> Published:
    for what, identifier in (("--id", options.pid), ("--update", options.update)):
        if identifier is not None:
            check_identifier(identifier, what)
    if options.format_id and path.is_dir():
        raise DatasetError(f"--format is for files, and {path} is a folder")
    if options.typed and not path.is_dir():
        raise DatasetError(f"--title and the like describe a folder, and {path} is a file; put it in one")
    with TemporaryDirectory() as scratch:
        publication = _Publication(remote, path, options, Path(scratch))
        return (await publication.run())._replace(doi=publication.doi)


class _Publication:
    def __init__(self, remote: Remote, path: Path, options: PutOptions, scratch: Path) -> None:
        self._scratch = scratch
        self._remote = remote
        self._work = remote.work
        self._path = path
        self._is_folder = path.is_dir()
        self._options = options
        self._uploader = Uploader(remote, options.subject)
        self._drafter = Drafter(remote, path, options, scratch)
        self._staged: dict[str, str] = {}
        self.doi: str | None = None
        self._doi_bearer: str | None = None

    async def run(self) -> Published:
        options = self._options
        locations = files_under(self._path, hidden=options.hidden, note=self._work.note)
        old = await self._version(await self._remote.sysmeta(options.update)) if options.update else None
        size = sum(file.stat().st_size for file in locations.values())
        with self._work.progress("Reading", size, len(locations)) as advance:
            files = await self._work.each(list(locations), lambda path: examine(locations[path], path, advance))
        if options.typed:
            old_map = old.sysmeta if old and PUBLIC not in options.access.grant else None
            files = await options.typed.add_to(files, old.members if old else {}, old_map, self._remote, self._scratch)
        renamed = await Departed(old.members, files).renamed() if old else {}
        files = [self._described(file, old, renamed) for file in files]
        if options.doi:
            await self._obtain_doi(files, old)
            options = self._options
        if done := await self._already_published(files, old):
            await self._keep_all([*done.members.values(), done.sysmeta])
            members = {path: Stored(sysmeta, False) for path, sysmeta in done.members.items()}
            return Published(Stored(done.sysmeta, False), members)
        if self._remote.refuses_empty_objects and (empty := [file.path for file in files if not file.size]):
            raise DatasetError(f"this node refuses empty files, so nothing was sent; remove or fill {', '.join(empty)}")
        if options.pid:
            await self._uploader.require_free(options.pid)
        if self._is_folder:
            return await self._dataset(files, old, renamed)
        previous = old.sysmeta if old else None
        with self._work.progress("Uploading", files[0].size, 1) as advance:
            return Published(await self._file(NewFile(files[0], previous, previous, options.pid), advance), {})

    async def _obtain_doi(self, files: list[LocalFile], old: _Version | None) -> None:
        bearer = doi_bearer(files) if self._is_folder else None
        before = old and (old.members.get(bearer) if bearer else old.sysmeta)
        is_unchanged = bool(old and before and await self._matches(files, old))
        origin = (str(self._path.resolve()), old and old.sysmeta.identifier)
        self.doi = (before and kept_doi(before, is_unchanged)) or await doi_for(self._remote, files, *origin)
        self._doi_bearer = bearer
        if not bearer:
            self._options = replace(self._options, pid=self.doi)
            self._drafter = Drafter(self._remote, self._path, self._options, self._scratch)

    def _described(self, file: LocalFile, old: _Version | None, renamed: dict[str, SystemMetadata]) -> LocalFile:
        """Give a file the format that was asked for, and what its old version knew of its format and media type."""
        previous = None
        if old:
            previous = old.members.get(file.path, renamed.get(file.path)) if self._is_folder else old.sysmeta
        if self._options.format_id:
            file = replace(file, format_id=self._options.format_id)
        elif previous and (self._is_folder or previous.file_name == file.path):
            file = with_format_of(previous, file)
        return with_media_type_of(previous, file, self._work.note)

    async def _version(self, sysmeta: SystemMetadata) -> _Version:
        if not self._is_folder:
            return _Version(sysmeta, {})
        if sysmeta.format_id != RESOURCE_MAP:
            hint = "; give the package identifier on its page" if sysmeta.format_id in METADATA_FORMATS else ""
            raise DatasetError(
                f"{sysmeta.identifier} is a single object, not a dataset, and {self._path} is a folder{hint}"
            )
        dataset, cn = await self._remote.dataset(sysmeta), self._remote.cn
        if not has_further_statements(sysmeta.identifier, dataset.listed, cn.base_url if cn else None):
            # Its text is large, and has nothing to hand on.
            dataset = dataset._replace(listed=replace(dataset.listed, source=b""))
        return _Version(sysmeta, dataset.by_path(portable=False), dataset)

    async def _already_published(self, files: list[LocalFile], old: _Version | None) -> _Version | None:
        """Find the version on the node that already is what was asked for, if any.

        Raises if the request cannot be met, as when its identifier is taken or the old version is archived.
        """
        pid = self._options.pid
        if pid and (existing := await self._remote.find(pid)):
            in_line = not old or _is_in_line(old.sysmeta, existing)
            version = await self._version(existing)
            if in_line and not existing.archived and await self._matches(files, version):
                return version
            raise DatasetError(f"{pid} already names something else; choose another --id, or use --update {pid}")
        if not old:
            return None
        name, successor = old.sysmeta.identifier, old.sysmeta.obsoleted_by
        if successor and not await self._remote.is_latest(old.sysmeta):
            newer = None if pid else await self._remote.find(successor)
            if newer and await self._matches(files, version := await self._version(newer)):
                return version
            raise DatasetError(f"{name} already has a newer version, {successor}; update the latest one")
        if old.sysmeta.archived:
            raise DatasetError(f"{name} is archived, so it cannot be updated")
        if not self._is_folder and old.sysmeta.format_id == RESOURCE_MAP != files[0].format_id:
            raise DatasetError(f"{name} is a dataset, and {self._path} is a single file; give the whole folder")
        if not pid and await self._matches(files, old):
            self._work.note(f"nothing has changed since {name}, so there is no new version")
            return old
        return None

    async def _matches(self, files: list[LocalFile], version: _Version) -> bool:
        if not self._is_folder:
            same_format = self._options.format_id in (None, version.sysmeta.format_id)
            return same_format and await files[0].is_content_of(version.sysmeta)
        if version.members.keys() != {file.path for file in files}:
            return False
        if self._doi_bearer and not bears(version.members[self._doi_bearer], self.doi):
            return False
        return all(await self._work.each(files, lambda file: file.is_content_of(version.members[file.path])))

    async def _dataset(
        self, files: list[LocalFile], old: _Version | None, renamed: dict[str, SystemMetadata]
    ) -> Published:
        if old:
            await self._remote.require_write(old.sysmeta.identifier)
        staying = out_of_reach(old.dataset, files) if old and old.dataset else []
        # Metadata goes first: it is what a node may refuse, and that should not come after hours of data.
        parts = [[file for file in files if file.is_metadata == wanted] for wanted in (True, False)]
        if not parts[0]:
            self._work.note(f"{self._path} has no science metadata, so searches will not find the dataset")
        member = partial(self._member, old, Departed(old.members if old else {}, files))
        plans = [dict(await self._work.each(part, member)) for part in parts]
        map_of = partial(self._map_of, files, staying, old, renamed)
        progress = partial(self._work.progress, "Uploading", sum(file.size for file in files), len(files))
        if batch := self._batch(len(files)):
            try:
                with progress() as advance:
                    members = await self._stage_members(batch, plans, advance)
                with self._work.progress("Publishing", 0, 0):
                    stored = await self._stage_map(batch, map_of(members))
                    await batch.apply()
                return Published(stored, dict(sorted(members.items())))
            except NoRoomForBatch as reason:
                self._work.note(f"publishing one file after another, and not in one step: {reason}")
                self._staged = await batch.staged()
        members = {}
        with progress() as advance:
            for plan in plans:
                members |= zip(
                    plan, await self._work.each(list(plan.values()), partial(self._one, advance)), strict=True
                )
        return Published(await self._map(map_of(members)), dict(sorted(members.items())))

    async def _member(
        self, old: _Version | None, departed: Departed, file: LocalFile
    ) -> tuple[str, NewFile | SystemMetadata]:
        member = await self._successor(old, departed, file) if old else NewFile(file, None, None)
        if file.path != self._doi_bearer:
            return file.path, member
        # A DOI names a new object, so metadata that has not changed gets a new version too.
        while old and isinstance(member, SystemMetadata) and not bears(member, self.doi):
            member = await self._changed_member(file, member, old.sysmeta)
        if isinstance(member, NewFile) and self.doi:
            as_series = await names_series(self._remote, self._drafter.drafted(member, self.doi))
            member = member._replace(sid=self.doi) if as_series else member._replace(pid=self.doi)
        return file.path, member

    async def _successor(self, old: _Version, departed: Departed, file: LocalFile) -> NewFile | SystemMetadata:
        previous = old.members.get(file.path)
        if previous and not await file.is_content_of(previous):
            return await self._changed_member(file, previous, old.sysmeta)
        if same := previous or await departed.moved_to(file):
            return same
        model = await departed.model_for(file, old.sysmeta)
        if model != old.sysmeta and PUBLIC not in self._options.access.grant:
            self._work.note(f"{file.path} has the name or content of a restricted member, and is restricted too")
        return NewFile(file, None, model)

    async def _changed_member(
        self, file: LocalFile, previous: SystemMetadata, old_map: SystemMetadata
    ) -> NewFile | SystemMetadata:
        # An interrupted run, or another dataset that shares the member, may have made newer versions of it.
        latest = previous if await self._remote.is_latest(previous) else (await self._remote.versions(previous))[-1]
        if isinstance(latest, SystemMetadata) and not latest.archived:
            if latest is not previous and await file.is_content_of(latest):
                return latest
            try:
                if canonical_subject(latest.rights_holder) != canonical_subject(self._options.subject):
                    await self._remote.require_write(latest.identifier)
            except NotAuthorized:
                return NewFile(file, None, no_more_open_than(latest, old_map))
            return NewFile(file, latest, latest)
        return NewFile(file, None, previous)

    def _map_of(
        self,
        files: list[LocalFile],
        staying: list[MapMember],
        old: _Version | None,
        renamed: dict[str, SystemMetadata],
        members: dict[str, Stored],
    ) -> NewMap:
        listed = [MapMember(members[file.path].sysmeta.identifier, file.path) for file in files]
        if not (old and old.dataset):
            return NewMap(ResourceMap(listed, documentation_links(files)), None, None)
        resource_map = ResourceMap([*listed, *staying], documentation_links(files))
        successor = successors(old.dataset, resource_map.members, renamed)
        pid, source = old.sysmeta.identifier, old.dataset.listed.source
        statements = Statements(pid, source, successor) if source else None
        if statements and statements.lost:
            lost = first_few(statements.lost)
            self._work.note(f"statements about removed members stay only in {pid}: {lost}")
        return NewMap(with_old_links(resource_map, old.dataset.listed, successor), old.sysmeta, statements)

    def _batch(self, members: int) -> Batch | None:
        batches = self._remote.batches if members < MOST_OBJECTS else None
        return Batch(self._remote, batches, self._uploader, self._scratch / ".batch") if batches else None

    async def _stage_members(self, batch: Batch, plans: list[_Plan], advance: Advance) -> dict[str, Stored]:
        members: dict[str, Stored] = {}
        for plan in plans:
            if members and any(isinstance(one, NewFile) for one in plan.values()):
                await batch.apply(dry_run=True)
            # Reserving at a CN is slow, so it takes turns with sending, and the time left takes it in.
            for part in in_groups(plan.items(), _RESERVED_AT_ONCE if self._remote.cn else len(plan)):
                members |= await self._stage(batch, dict(part), advance)
        return members

    async def _stage(self, batch: Batch, plan: _Plan, advance: Advance) -> dict[str, Stored]:
        new = [one for one in plan.values() if isinstance(one, NewFile)]
        named = await batch.identify(new, self._drafter.candidates, self._drafter.drafted)
        found = {path: Stored(one, False) for path, one in plan.items() if isinstance(one, SystemMetadata)}
        found |= {one.file.path: stored for one, stored in zip(new, named, strict=True)}
        kept = [stored.sysmeta for stored in found.values() if not stored.uploaded]
        batch.edit(kept, self._options.access, self._options.replicas)
        advance(sum(sysmeta.size for sysmeta in kept), files=len(kept))
        await batch.send([(at.sysmeta, one.file) for one, at in zip(new, named, strict=True) if at.uploaded], advance)
        return found

    async def _stage_map(self, batch: Batch, wanted: NewMap) -> Stored:
        written: list[LocalFile] = []

        def draft(_: NewMap, pid: str) -> SystemMetadata:
            written.append(self._drafter.written(wanted, pid))
            return self._drafter.drafted(NewFile(written[-1], wanted.previous, wanted.previous), pid)

        [stored] = await batch.identify([wanted], self._drafter.map_candidates, draft)
        if stored.uploaded:
            await batch.send([(stored.sysmeta, written[-1])], unseen)
        else:
            batch.edit([stored.sysmeta], self._options.access, self._options.replicas)
        return stored

    async def _one(self, advance: Advance, member: NewFile | SystemMetadata) -> Stored:
        stored = await (self._file(member, advance) if isinstance(member, NewFile) else self._kept(member))
        advance(0 if isinstance(member, NewFile) else member.size, files=1)
        return stored

    async def _file(self, new: NewFile, advance: Advance) -> Stored:
        file = new.file
        resumes = file.size >= RESUMABLE_FROM and offers_uploads(self._remote)
        large = LargeFile(self._remote, file.location, advance) if resumes else None

        def draft(pid: str) -> tuple[SystemMetadata, Content | LargeFile | Uploaded]:
            if upload := self._staged.pop(pid, None):
                advance(file.size)
                return self._drafter.drafted(new, pid), Uploaded(upload)
            return self._drafter.drafted(new, pid), large or Content(file.size, file.chunks(advance))

        try:
            stored = await self._uploader.store(self._drafter.candidates(new), draft)
        except DataOneError as error:
            raise DatasetError(f"{file.location}: {error.name}: {error.description}") from error
        if stored.uploaded:
            return stored
        advance(file.size)
        return await self._kept(stored.sysmeta)

    async def _map(self, wanted: NewMap) -> Stored:
        def draft(pid: str) -> tuple[SystemMetadata, Content]:
            file = self._drafter.written(wanted, pid)
            sysmeta = self._drafter.drafted(NewFile(file, wanted.previous, wanted.previous), pid)
            return sysmeta, Content(file.size, file.chunks(unseen))

        stored = await self._uploader.store(self._drafter.map_candidates(wanted), draft)
        return stored if stored.uploaded else await self._kept(stored.sysmeta)

    async def _keep_all(self, stored: list[SystemMetadata]) -> None:
        if self._is_folder and (batch := self._batch(len(stored))):
            batch.edit(stored, self._options.access, self._options.replicas)
            await batch.apply()
        else:
            await self._work.each(stored[:-1], self._kept)
            await self._kept(stored[-1])

    async def _kept(self, sysmeta: SystemMetadata) -> Stored:
        """Apply the requested access and replicas to an object that is on the node already."""
        await change_policies(self._remote, sysmeta, self._options.access, self._options.replicas)
        return Stored(sysmeta, False)


def _is_in_line(old: SystemMetadata, new: SystemMetadata) -> bool:
    """Whether `new` is `old` or its next version, perhaps past one that was deleted."""
    return old.identifier == new.identifier or (new.obsoletes or "") in (old.identifier, old.obsoleted_by)
