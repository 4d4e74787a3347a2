"""`put --title …`: the EML that the deposit form would write, as one more file of the folder."""

import hashlib
import re
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from d1_mn.datasets.authoring.checks import mistakes_in, orcid_address
from d1_mn.datasets.authoring.columns import is_table_name, propose
from d1_mn.datasets.authoring.document import EDITABLE
from d1_mn.datasets.authoring.eml import FILE_NAME, read_form, write_eml
from d1_mn.datasets.authoring.form import LICENSES, Author, Content, Form, one_line
from d1_mn.datasets.errors import DatasetError, InvalidDocument
from d1_mn.datasets.file_names import FileNames
from d1_mn.datasets.pairing import DataFile
from d1_mn.datasets.science.values.parties import party
from d1_mn.datasets.succession import is_less_open
from d1_mn.datasets.table_preview import PREVIEW_BYTES
from d1_mn.datasets.validation.validator import Validator
from d1_mn.protocol.formats import METADATA_FORMATS
from d1_mn.protocol.types import SystemMetadata
from d1_mn.toolkit.inheritance import Departed
from d1_mn.toolkit.local_files import LocalFile, examine
from d1_mn.toolkit.remote import Remote
from d1_mn.toolkit.work import unseen

_BRACKETED = re.compile(r"<([^<>]*)>")
_FLAGS = {"authors": "--author", "keywords": "--keyword"}


@dataclass(frozen=True, slots=True, kw_only=True)
class Typed:
    """The flags that describe a dataset. What is not given stays as it is."""

    title: str | None = None
    authors: Sequence[str] = ()
    abstract: str | None = None
    keywords: Sequence[str] = ()
    license: str | None = None

    async def add_to(
        self,
        files: list[LocalFile],
        old: Mapping[str, SystemMetadata],
        old_map: SystemMetadata | None,
        remote: Remote,
        scratch: Path,
    ) -> list[LocalFile]:
        """The folder's files with its EML, which starts from the folder's own or else from the `old` members'.

        `old_map` is given if the old access carries over. A restricted table's columns then stay out of the EML.
        """
        own = {file.path: file.format_id for file in files if file.is_metadata}
        local, unchanged = {file.path: file for file in files}, set[str]()
        data = [file for file in files if not file.is_metadata]
        base, known = None, {}
        if path := _sole_eml(own, "the folder"):
            base, unchanged = local[path].location.read_bytes(), set(local)
            known = {file.path: DataFile(file.path, file.path, file.size, (file.checksum.value,)) for file in data}
            remote.work.note(f"{path} is published with your changes; the file in the folder stays as it is")
        elif path := _sole_eml({at: one.format_id for at, one in old.items() if at not in local}, "the old version"):
            base = await remote.content(old[path])
            known = {at: DataFile(one.identifier, at, one.size, (one.checksum.value,)) for at, one in old.items()}
            del known[path]
            unchanged = {file.path for file in data if file.path in old and await file.is_content_of(old[file.path])}
        before = _read(path or "", base, known) if base else Form()
        form = self._applied_to(before.without(known.keys() - local.keys()))
        described = {file.path for file in form.files}
        departed = Departed(old, files)
        for file in data:
            if old_map and file.path not in described:
                model = old.get(file.path) or await departed.model_for(file, old_map)
                if is_less_open(model, old.get(path or "", old_map)):
                    continue
            if file.path not in unchanged or (file.path not in described and not before.has_unpaired_files):
                form = form.with_file(propose(file.path, _beginning(file), Content(file.size, file.checksum.value)))
        for field, mistake in mistakes_in(form, before).items():
            name, _, rest = field.partition(".")
            which = f" {self.authors[int(rest.partition('.')[0])]!r}" if name == "authors" and self.authors else ""
            raise DatasetError(f"{_FLAGS.get(name, f'--{name}')}{which}: {mistake}")
        # The same description must give the same bytes, or each run would make a new version.
        package_id = uuid.UUID(bytes=hashlib.sha256(write_eml(form, "", base)).digest()[:16], version=5).urn
        (location := scratch / FILE_NAME).write_bytes(write_eml(form, package_id, base))
        if not path:
            names = FileNames(portable=False)
            path = [names.claim(name) for name in (*local, FILE_NAME)][-1]
        return [*(file for file in files if file.path != path), await examine(location, path, unseen)]

    def _applied_to(self, form: Form) -> Form:
        unused = list(form.authors)
        key = self.license and next((key for key in LICENSES if key.lower() == self.license.lower()), self.license)
        return replace(
            form,
            title=form.title if self.title is None else one_line(self.title),
            authors=tuple(_author(text, unused) for text in self.authors) or form.authors,
            abstract=form.abstract if self.abstract is None else self.abstract.strip(),
            keywords=tuple(dict.fromkeys(filter(None, map(one_line, self.keywords)))) or form.keywords,
            license=form.license if key is None else key,
        )


def _sole_eml(formats: Mapping[str, str], where: str) -> str | None:
    """The path of the metadata in the top folder, if there is any."""
    paths = [path for path, format_id in formats.items() if format_id in METADATA_FORMATS and "/" not in path]
    if len(paths) > 1 or (paths and formats[paths[0]] not in EDITABLE):
        raise DatasetError(
            f"--title and the like edit one document in EML 2.1 or 2.2, and {where} has {', '.join(paths)}"
        )
    return next(iter(paths), None)


def _read(path: str, content: bytes, files: Mapping[str, DataFile]) -> Form:
    try:
        Validator({}).validate(EDITABLE[0], content)
        return read_form(content, files)
    except InvalidDocument as error:
        raise DatasetError(f"{path} cannot be edited: {error}") from None


def _beginning(file: LocalFile) -> bytes:
    with file.location.open("rb") as opened:
        return opened.read(PREVIEW_BYTES if is_table_name(file.path) else 0)


def _author(text: str, unused: list[Author]) -> Author:
    """Read `Family, Given <ORCID> <email>`. One of the `unused` authors who has that name keeps all else."""
    extras, name = [one_line(extra) for extra in _BRACKETED.findall(text)], one_line(_BRACKETED.sub("", text))
    if re.search(r"\d{4}-\d{4}|@", name):
        raise DatasetError(f"--author {text!r}: put an ORCID iD or an email address in <angle brackets>")
    email, orcid = (next((one for one in extras if ("@" in one) == is_email), "") for is_email in (True, False))
    found = party(name)
    if found and found.kind == "organization" and not orcid:
        author = Author(organization=name)
    else:
        # Without the comma, nothing tells where a family name starts.
        family, _, given = name.partition(",")
        author = Author(family=family.strip(), given=given.strip())
    for old in unused:
        if name in (f"{old.family}, {old.given}", one_line(f"{old.given} {old.family}") or old.organization):
            unused.remove(author := old)
            break
    return replace(author, email=email or author.email, orcid=orcid_address(orcid) or orcid or author.orcid)
