"""What a citation says, in whatever format it is written."""

import re
from dataclasses import dataclass, replace

from d1_mn.datasets.description import Description
from d1_mn.datasets.details import License, Party, Relation
from d1_mn.datasets.links import bare_doi, doi_address, safe_address

# A word or initials, but no acronym.
_NAME_PART = re.compile(r"(?![A-Z]{3})[^\W\d](?:[^\W\d]|[-.,'’])*")
_PARTICLES = {"van", "von", "de", "der", "den", "del", "da", "di", "dos", "la", "le", "bin", "al"}
_CITED_AUTHORS = 10


@dataclass(frozen=True, slots=True, kw_only=True)
class Work:
    """A dataset under the `identifier` by which it is cited. `page` is that identifier's landing page.

    `versions` lead to DOIs and pages, with DataCite's names for their kinds.
    """

    identifier: str
    page: str
    title: str
    publisher: str
    published: str
    description: Description
    versions: tuple[Relation, ...] = ()

    @property
    def doi(self) -> str | None:
        return bare_doi(self.identifier)

    @property
    def address(self) -> str:
        return doi_address(self.identifier) or self.page

    @property
    def year(self) -> str:
        return self.published[:4]

    @property
    def creators(self) -> list[Party]:
        """Each is a person or an organisation."""
        named = self.description.details.creators or [Party(name=name) for name in self.description.authors]
        return [replace(one, kind="person" if _is_a_person(one) else "organization") for one in named]

    @property
    def licenses(self) -> tuple[License, ...]:
        """The summary's, if the details were cut or have not been read yet."""
        if self.description.details.licenses or not (terms := self.description.license):
            return self.description.details.licenses
        return (License(url=address) if (address := safe_address(terms)) else License(name=terms),)

    @property
    def license_address(self) -> str | None:
        return next((one.url for one in self.licenses if one.url), None)

    @property
    def in_words(self) -> str:
        """The citation for people, less its address."""
        year, title = f"({self.year})", re.sub(r"(?<=\w{3})\.$", "", self.title)
        if authors := self.description.authors:
            parts = [f"{joined_names(authors, _CITED_AUTHORS)} {year}", f"{title} [Data set]"]
        else:
            parts = [f"{title} [Data set] {year}"]
        return " ".join(part if part.endswith((".", "?", "!")) else f"{part}." for part in (*parts, self.publisher))


def joined_names(people: tuple[str, ...], limit: int) -> str:
    """Join up to `limit` names, adding "et al." if there are more. Uses semicolons if a name contains a comma."""
    shown = people[:limit]
    joined = ("; " if any("," in name for name in shown) else ", ").join(shown)
    return f"{joined} et al." if len(people) > limit else joined


def family_first(person: Party) -> str:
    return f"{person.family}, {person.given}" if person.family and person.given else person.name


def _is_a_person(party: Party) -> bool:
    """A guess where the metadata gives only a name, as many standards do."""
    if party.kind:
        return party.kind == "person"
    words = [word for word in party.name.split() if word not in _PARTICLES]
    return 2 <= len(words) <= 4 and all(_NAME_PART.fullmatch(word) and not word[0].islower() for word in words)


def stated(**values: object) -> dict[str, object]:
    """A JSON object of the values that are not empty."""
    return {name: value for name, value in values.items() if value not in (None, "", [], (), {})}
