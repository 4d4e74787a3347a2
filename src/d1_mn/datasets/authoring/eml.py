"""From EML to a form and back. Writing changes only what differs, so all else in an existing document stays."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from d1_mn.datasets.authoring import coverage, entities, parties
from d1_mn.datasets.authoring.document import Document, add, child_of, put
from d1_mn.datasets.authoring.form import LICENSES, OTHER_TERMS, Form
from d1_mn.datasets.authoring.wording import detach, prose, set_prose, words
from d1_mn.datasets.links import identifier_in
from d1_mn.datasets.pairing import DataFile, pair_files
from d1_mn.datasets.science.extraction import extract
from d1_mn.protocol.identifiers import encode_segment

FILE_NAME = "metadata.xml"


def _read_license(document: Document) -> str:
    for licensed in document.dataset.findall("licensed")[:1]:
        name, url = words(licensed.find("identifier")), words(licensed.find("url")).partition("://")[2].strip("/")
        for key, known in LICENSES.items():
            if name == key or known.url.partition("://")[2].strip("/") == url:
                return key
    return OTHER_TERMS if document.dataset.xpath("licensed | intellectualRights") else ""


def _write_license(document: Document, key: str) -> None:
    # The old terms would contradict the new.
    for terms in document.dataset.xpath("licensed | intellectualRights"):
        detach(terms)
    if key in LICENSES:
        for name, text in zip(("licenseName", "url", "identifier"), (*LICENSES[key], key), strict=True):
            add(document.dataset, f"licensed/{name}", text)


def _write_abstract(document: Document, text: str) -> None:
    if text.strip():
        set_prose(child_of(document.dataset, "abstract"), text)
    else:
        put(document.dataset, "abstract", "")


# How each field is read and written. Authors come before awards, whose project names one.
_FIELDS: dict[str, tuple[Callable[[Document], Any], Callable[[Document, Any], None]]] = {
    "title": (lambda eml: words(eml.dataset.find("title")), lambda eml, text: put(eml.dataset, "title", text)),
    "authors": (parties.read_authors, parties.write_authors),
    "abstract": (lambda eml: prose(eml.dataset.find("abstract")), _write_abstract),
    "keywords": (coverage.read_keywords, coverage.write_keywords),
    "license": (_read_license, _write_license),
    "period": (coverage.read_period, coverage.write_period),
    "place": (coverage.read_place, coverage.write_place),
    "awards": (parties.read_awards, parties.write_awards),
    "files": (entities.read_files, entities.write_files),
}


def _form(document: Document) -> Form:
    return Form(**{name: read(document) for name, (read, _) in _FIELDS.items()})


def read_form(content: bytes, files: Mapping[str, DataFile] | None = None) -> Form:
    """What valid EML says in the form's fields. Entities get their paths from `files`, the dataset's data by path.

    Raises InvalidDocument if it is not EML that can be edited.
    """
    form = _form(Document(content))
    if not files:
        return form
    paths = {file.pid: path for path, file in files.items()}
    pairs = pair_files(extract(content).description.details.entities, list(files.values()), is_all=True)
    paired = (replace(file, path=paths[pairs[at]]) if at in pairs else file for at, file in enumerate(form.files))
    return replace(form, files=tuple(paired))


def write_eml(
    form: Form, package_id: str, base: bytes | None = None, successors: Mapping[str, str] | None = None
) -> bytes:
    """Write a form that has no mistakes as EML 2.2.0, over the document `base` if there is one.

    If nothing differs from `base`, that is returned as it is. `successors` has the new PID of each replaced file,
    by its old one, to mend the addresses that name it.
    """
    document = Document(base)
    untouched, before = document.fingerprint(), _form(document)
    for name, (_, write) in _FIELDS.items():
        if (value := getattr(form, name)) != getattr(before, name):
            write(document, value)
    for url in document.dataset.iterfind("*/physical/distribution/online/url"):
        if successors and (old := identifier_in(address := words(url))) in successors:
            root = re.split(r"(?<=/resolve/)|(?<=/v[12]/object/)", address, maxsplit=1)[0]
            url.text = root + encode_segment(successors[old or ""])
    return base if base and document.fingerprint() == untouched else document.to_bytes(package_id)
