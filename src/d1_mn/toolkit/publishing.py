"""`put`: a file becomes an object, and a folder a dataset."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, NamedTuple

from d1_mn.client.http import Content
from d1_mn.datasets.errors import DatasetError
from d1_mn.datasets.map_statements import Statements
from d1_mn.datasets.resource_map import MapMember, ResourceMap, write_map
from d1_mn.protocol.access_change import AccessChange, with_replicas
from d1_mn.protocol.checksums import Checksum, checksum_of
from d1_mn.protocol.errors import DataOneError, NotAuthorized
from d1_mn.protocol.formats import RESOURCE_MAP
from d1_mn.protocol.identifiers import check_identifier
from d1_mn.protocol.types import PUBLIC, SystemMetadata
from d1_mn.protocol.xml.syntax import clean_text
from d1_mn.toolkit.inheritance import (
    Departed,
    no_more_open_than,
    out_of_reach,
    successors,
    with_format_of,
    with_media_type_of,
    with_old_links,
)
from d1_mn.toolkit.local_files import ALGORITHM, LocalFile, documentation_links, examine, files_under, first_few
from d1_mn.toolkit.remote import Dataset, Remote
from d1_mn.toolkit.resumable import RESUMABLE_FROM, LargeFile, offers_uploads
from d1_mn.toolkit.sharing import change_policies
from d1_mn.toolkit.uploading import Stored, Uploader, derived_identifiers
from d1_mn.toolkit.work import Advance

if TYPE_CHECKING:
    from d1_mn.toolkit.eml_file import Typed


@dataclass(frozen=True, slots=True, kw_only=True)
class PutOptions:
    """The options of `put`. `subject` is who is uploading, and `format_id` is only for a single file."""

    subject: str
    access: AccessChange = field(default_factory=AccessChange)
    replicas: int | None = None
    pid: str | None = None
    update: str | None = None
    format_id: str | None = None
    hidden: bool = False
    typed: "Typed | None" = None


class Published(NamedTuple):
    """The outcome of `put`: the object or resource map, and a dataset's members by path."""

    stored: Stored
    members: dict[str, Stored]


class _Version(NamedTuple):
    """An object on the node, with its members by path if it is a resource map."""

    sysmeta: SystemMetadata
    members: dict[str, SystemMetadata]
    dataset: Dataset | None = None


async def put(remote: Remote, path: Path, options: PutOptions) -> Published:
    for what, identifier in (("--id", options.pid), ("--update", options.update)):
        if identifier is not None:
            check_identifier(identifier, what)
    if options.format_id and path.is_dir():
        raise DatasetError(f"--format is for files, and {path} is a folder")
    if options.typed and not path.is_dir():
        raise DatasetError(f"--title and the like describe a folder, and {path} is a file; put it in one")
    with TemporaryDirectory() as scratch:
        return await _Publication(remote, path, options).run(Path(scratch))


class _Publication:
    def __init__(self, remote: Remote, path: Path, options: PutOptions) -> None:
        self._remote = remote
        self._work = remote.work
        self._path = path
        self._is_folder = path.is_dir()
        self._options = options
        self._uploader = Uploader(remote, options.subject)
        self._origin = (remote.document.identifier, options.subject, str(path.resolve()), options.pid)

    async def run(self, scratch: Path) -> Published:
        options = self._options
        locations = files_under(self._path, hidden=options.hidden, note=self._work.note)
        old = await self._version(await self._remote.sysmeta(options.update)) if options.update else None
        with self._work.progress("Reading", sum(file.stat().st_size for file in locations.values())) as advance:
            files = await self._work.each(list(locations), lambda path: examine(locations[path], path, advance))
        if options.typed:
            files = await options.typed.add_to(files, old.members if old else {}, self._remote, scratch)
        renamed = await Departed(old.members, files).renamed() if old else {}
        files = [self._described(file, old, renamed) for file in files]
        if done := await self._already_published(files, old):
            members = await self._work.each(list(done.members.values()), self._kept)
            return Published(await self._kept(done.sysmeta), dict(zip(done.members, members, strict=True)))
        if self._remote.refuses_empty_objects and (empty := [file.path for file in files if not file.size]):
            raise DatasetError(f"this node refuses empty files, so nothing was sent; remove or fill {', '.join(empty)}")
        if options.pid:
            await self._uploader.require_free(options.pid)
        with self._work.progress("Uploading", sum(file.size for file in files)) as advance:
            if self._is_folder:
                return await self._dataset(files, old, renamed, advance)
            previous = old.sysmeta if old else None
            return Published(await self._file(files[0], options.pid, previous, previous, advance), {})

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
            raise DatasetError(f"{sysmeta.identifier} is a single object, not a dataset, and {self._path} is a folder")
        dataset = await self._remote.dataset(sysmeta)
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
        return all(await self._work.each(files, lambda file: file.is_content_of(version.members[file.path])))

    async def _dataset(
        self, files: list[LocalFile], old: _Version | None, renamed: dict[str, SystemMetadata], advance: Advance
    ) -> Published:
        if old:
            await self._remote.require_write(old.sysmeta.identifier)
        before = old.members if old else {}
        departed = Departed(before, files)
        staying = out_of_reach(old.dataset, files) if old and old.dataset else []

        async def member(file: LocalFile) -> tuple[str, Stored]:
            previous = before.get(file.path)
            if old and previous and not await file.is_content_of(previous):
                return file.path, await self._changed_member(file, previous, old.sysmeta, advance)
            if same := previous or await departed.moved_to(file):
                advance(file.size)
                return file.path, await self._kept(same)
            model = await departed.model_for(file, old.sysmeta) if old else None
            if old and model != old.sysmeta and PUBLIC not in self._options.access.grant:
                self._work.note(f"{file.path} has the name or content of a restricted member, and is restricted too")
            return file.path, await self._file(file, None, None, model, advance)

        # Metadata goes first: it is what a node may refuse, and that should not come after hours of data.
        members = dict(await self._work.each([file for file in files if file.is_metadata], member))
        if not members:
            self._work.note(f"{self._path} has no science metadata, so searches will not find the dataset")
        members |= await self._work.each([file for file in files if not file.is_metadata], member)
        listed = [MapMember(members[file.path].sysmeta.identifier, file.path) for file in files]
        resource_map, statements = ResourceMap([*listed, *staying], documentation_links(files)), None
        if old and old.dataset:
            successor = successors(old.dataset, resource_map.members, renamed)
            resource_map = with_old_links(resource_map, old.dataset.listed, successor)
            statements = Statements(old.sysmeta.identifier, old.dataset.listed.source, successor)
            if statements.lost:
                self._work.note(
                    f"statements about removed members stay only in {old.sysmeta.identifier}: "
                    + first_few(statements.lost)
                )
        stored = await self._map(resource_map, old.sysmeta if old else None, statements)
        return Published(stored, dict(sorted(members.items())))

    async def _changed_member(
        self, file: LocalFile, previous: SystemMetadata, old_map: SystemMetadata, advance: Advance
    ) -> Stored:
        # An interrupted run, or another dataset that shares the member, may have made newer versions of it.
        latest = previous if await self._remote.is_latest(previous) else (await self._remote.versions(previous))[-1]
        if isinstance(latest, SystemMetadata) and not latest.archived:
            if latest is not previous and await file.is_content_of(latest):
                advance(file.size)
                return await self._kept(latest)
            try:
                await self._remote.require_write(latest.identifier)
            except NotAuthorized:
                return await self._file(file, None, None, no_more_open_than(latest, old_map), advance)
            return await self._file(file, None, latest, latest, advance)
        return await self._file(file, None, None, previous, advance)

    async def _file(
        self,
        file: LocalFile,
        pid: str | None,
        previous: SystemMetadata | None,
        model: SystemMetadata | None,
        advance: Advance,
    ) -> Stored:
        name = PurePosixPath(file.path).name
        resumes = file.size >= RESUMABLE_FROM and offers_uploads(self._remote)
        large = LargeFile(self._remote, file.location, advance) if resumes else None

        def draft(pid: str) -> tuple[SystemMetadata, Content | LargeFile]:
            sysmeta = self._sysmeta(pid, name, file.format_id, file.size, file.checksum, previous, model)
            return replace(sysmeta, media_type=file.media_type), large or Content(file.size, file.chunks(advance))

        facts = (file.path, file.checksum.value, file.format_id, model and model.identifier)
        try:
            stored = await self._uploader.store(self._candidates(pid, facts), draft)
        except DataOneError as error:
            raise DatasetError(f"{file.location}: {error.name}: {error.description}") from error
        if stored.uploaded:
            return stored
        advance(file.size)
        return await self._kept(stored.sysmeta)

    async def _map(
        self, resource_map: ResourceMap, previous: SystemMetadata | None, statements: Statements | None
    ) -> Stored:
        cn_url = self._remote.cn.base_url if self._remote.cn else None
        name = clean_text(self._path.resolve().name or "dataset") + ".rdf"

        def draft(pid: str) -> tuple[SystemMetadata, bytes]:
            content = write_map(pid, resource_map, cn_url, statements.elements(pid, cn_url) if statements else ())
            checksum = checksum_of(content, ALGORITHM)
            sysmeta = self._sysmeta(pid, name, RESOURCE_MAP, len(content), checksum, previous, previous)
            return replace(sysmeta, media_type=previous.media_type if previous else None), content

        facts = (resource_map.members, previous and previous.identifier)
        stored = await self._uploader.store(self._candidates(self._options.pid, facts), draft)
        return stored if stored.uploaded else await self._kept(stored.sysmeta)

    def _candidates(self, pid: str | None, facts: tuple[object, ...]) -> Iterable[str]:
        return [pid] if pid else derived_identifiers(self._origin, facts)

    def _sysmeta(
        self,
        pid: str,
        name: str,
        format_id: str,
        size: int,
        checksum: Checksum,
        previous: SystemMetadata | None,
        model: SystemMetadata | None,
    ) -> SystemMetadata:
        """Build the system metadata of a new object, which obsoletes `previous`.

        Owner and policies are those of `model`, with the options applied.
        """
        options = self._options
        return SystemMetadata(
            serial_version=1,
            identifier=pid,
            format_id=format_id,
            size=size,
            checksum=checksum,
            submitter=options.subject,
            rights_holder=model.rights_holder if model else options.subject,
            access_policy=options.access.applied_to(model.access_policy if model else ()),
            replication_policy=with_replicas(model.replication_policy if model else None, options.replicas),
            obsoletes=previous.identifier if previous else None,
            series_id=previous.series_id if previous else None,
            file_name=name,
        )

    async def _kept(self, sysmeta: SystemMetadata) -> Stored:
        """Apply the requested access and replicas to an object that is on the node already."""
        await change_policies(self._remote, sysmeta, self._options.access, self._options.replicas)
        return Stored(sysmeta, False)


def _is_in_line(old: SystemMetadata, new: SystemMetadata) -> bool:
    """Whether `new` is `old` or its next version, perhaps past one that was deleted."""
    return old.identifier == new.identifier or (new.obsoletes or "") in (old.identifier, old.obsoleted_by)
