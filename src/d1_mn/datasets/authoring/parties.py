"""Authors, the contact and funding in EML."""

from dataclasses import replace
from itertools import pairwise

from d1_mn.datasets.authoring.checks import orcid_address
from d1_mn.datasets.authoring.document import Document, add, child_of, put
from d1_mn.datasets.authoring.form import Author, Award
from d1_mn.datasets.authoring.wording import detach, set_words, words
from d1_mn.protocol.xml.syntax import Element

# The schema demands a title of an award, and holds awards only in a project that has a title and personnel.
NO_AWARD_TITLE = "Title not given"
_PROJECT_TITLE = "Funding of this dataset"
_PROJECT_ROLE = "author of the dataset"


def _orcid_element(party: Element) -> Element | None:
    return next(
        (one for one in party.iterchildren("userId") if "orcid" in f"{one.get('directory')}{words(one)}".lower()), None
    )


def _author(party: Element, origin: int | None = None) -> Author:
    return Author(
        given=" ".join(filter(None, map(words, party.iterfind("individualName[1]/givenName")))),
        family=words(party.find("individualName/surName")),
        organization=words(party.find("organizationName")),
        email=words(party.find("electronicMailAddress")),
        orcid=words(_orcid_element(party)),
        origin=origin,
    )


def read_authors(document: Document) -> tuple[Author, ...]:
    return tuple(_author(document.target(one), at) for at, one in enumerate(document.dataset.iterchildren("creator")))


def _change(party: Element, new: Author) -> None:
    old = _author(party)
    if (name := party.find("individualName")) is not None and not new.family:
        detach(name)
    elif new.family:
        put(party, "individualName/surName", new.family)
        if new.given != old.given:
            for further in party.findall("individualName[1]/givenName")[1:]:
                detach(further)
            put(party, "individualName/givenName", new.given)
    put(party, "organizationName", new.organization)
    put(party, "electronicMailAddress", new.email)
    if new.orcid != old.orcid:
        if (element := _orcid_element(party)) is not None:
            detach(element)
        if new.orcid:
            add(party, "userId", orcid_address(new.orcid) or new.orcid, directory="https://orcid.org")


def write_authors(document: Document, authors: tuple[Author, ...]) -> None:
    """A contact who is one of the authors changes and leaves with them. Failing any other, the first is the contact."""
    dataset, before = document.dataset, read_authors(document)
    creators = dataset.findall("creator")
    stand_ins = dataset.findall("contact") + dataset.xpath("project/personnel[role = $role]", role=_PROJECT_ROLE)
    doubles = [(one, _author(document.target(one))) for one in stand_ins]
    kept = {author.origin: author for author in authors}
    for old, creator in zip(before, creators, strict=True):
        same = [one for one, who in doubles if who == replace(old, origin=None) != Author()]
        if old.origin not in kept:
            for one in (*same, creator):
                document.remove(one)
        elif kept[old.origin] != old:
            for one in (*same, creator):
                _change(document.target(one), kept[old.origin])
    ordered = [add(dataset, "creator") if one.origin is None else creators[one.origin] for one in authors]
    for author, creator in zip(authors, ordered, strict=True):
        if author.origin is None:
            _change(creator, author)
    if ordered != dataset.findall("creator"):
        for earlier, later in pairwise(ordered):
            earlier.addnext(later)
    if ordered and dataset.find("contact") is None:
        document.copy_into(add(dataset, "contact"), document.target(ordered[0]))
    for project in dataset.xpath("project[not(personnel | references)]"):
        _add_personnel(document, project)


def _add_personnel(document: Document, project: Element) -> None:
    for creator in document.dataset.findall("creator")[:1]:
        document.copy_into(personnel := add(project, "personnel"), document.target(creator))
        add(personnel, "role", _PROJECT_ROLE)


def read_awards(document: Document) -> tuple[Award, ...]:
    return tuple(
        Award(
            funder=words(award.find("funderName")),
            number=words(award.find("awardNumber")),
            title="" if (title := words(award.find("title"))) == NO_AWARD_TITLE else title,
            origin=at,
        )
        for at, award in enumerate(document.each(document.dataset, "project/award"))
    )


def write_awards(document: Document, awards: tuple[Award, ...]) -> None:
    elements, project = (
        document.each(document.dataset, "project/award"),
        document.target(child_of(document.dataset, "project")),
    )
    if project.find("title") is None:
        add(project, "title", _PROJECT_TITLE)
        _add_personnel(document, project)
    for origin in set(range(len(elements))) - {award.origin for award in awards}:
        document.remove(elements[origin])
    for award in awards:
        element = add(project, "award") if award.origin is None else elements[award.origin]
        set_words(child_of(element, "funderName"), award.funder)
        put(element, "awardNumber", award.number)
        put(element, "title", award.title or NO_AWARD_TITLE)
    if not awards and words(project.find("title")) == _PROJECT_TITLE and len(project) == 2:
        document.remove(project)
