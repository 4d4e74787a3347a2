"""Gathers what a reader finds in a document, and makes a Description of it."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import TypeVar

from d1_mn.datasets.description import Description
from d1_mn.datasets.details import (
    Annotation,
    Award,
    Box,
    Details,
    Entity,
    Identifier,
    License,
    Party,
    Period,
    Place,
    Project,
    Relation,
    Section,
    Taxon,
)
from d1_mn.datasets.links import safe_address
from d1_mn.datasets.rich_text import RichText, plain_text
from d1_mn.datasets.science.values.coordinates import enclosing
from d1_mn.datasets.science.values.dates import in_order, read_date, read_period
from d1_mn.datasets.science.values.limits import (
    MAX_ABSTRACT,
    MAX_TITLE,
    MAX_VALUE,
    MAX_VALUES,
    bounded,
    line,
    shortened,
)
from d1_mn.datasets.science.values.markup import MarkupReader
from d1_mn.protocol.xml.syntax import Element

Source = Element | str | None
_T = TypeVar("_T")

_MAX_AGES = 10


class UnreadableMetadata(ValueError):
    pass


@dataclass(kw_only=True)
class Findings:
    """The raw values found in a document. Where a Description takes one value, the first usable one here wins."""

    titles: Iterable[Source] = ()
    abstracts: Iterable[Source] = ()
    keywords: list[str] = field(default_factory=list)
    published: Iterable[str] = ()
    publishers: Iterable[str] = ()
    version: str = ""
    language: str = ""
    label: str = ""
    logo: str = ""
    creators: list[Party | None] = field(default_factory=list)
    parties: list[Party | None] = field(default_factory=list)
    identifiers: list[Identifier] = field(default_factory=list)
    licenses: list[License] = field(default_factory=list)
    awards: list[Award] = field(default_factory=list)
    projects: list[Project] = field(default_factory=list)
    annotations: list[Annotation] = field(default_factory=list)
    relations: list[Relation] = field(default_factory=list)
    places: list[Place] = field(default_factory=list)
    periods: list[Period | None] = field(default_factory=list)
    notes: list[Section] = field(default_factory=list)
    methods: list[Section] = field(default_factory=list)
    entities: list[Entity] = field(default_factory=list)
    _taxa: list[Taxon] = field(default_factory=list)
    _taxon_positions: dict[tuple[int | None, str | None, str], int] = field(default_factory=dict)
    _markup: MarkupReader = field(default_factory=MarkupReader)

    def rich(self, source: Source) -> RichText:
        return self._markup.read(source)

    def _unmarked(self, text: str) -> str:
        return plain_text(self.rich(text), links=False) if "</" in text or "&" in text else text

    def sections(self, title: str | None, sources: Iterable[Source]) -> list[Section]:
        return [Section(title, text) for text in map(self.rich, sources) if text]

    def add_place(self, name: str, *boxes: Box | None, altitude: str = "", part: str | None = None) -> None:
        """Add a place for each box, of which the first has the name."""
        first, *others = tuple(filter(None, boxes)) or (None,)
        if (name := name.strip()) or first:
            self.places.append(Place(name=name or None, box=first, altitude=altitude or None, part=part))
        self.places += [Place(box=box, part=part) for box in others]

    def add_license(self, terms: Source = None, *, name: str = "", url: str | None = "", identifier: str = "") -> None:
        """Add a licence. `terms` may be its whole text, or just its address."""
        text, address = self.rich(terms), safe_address(url)
        if text and not address and " " not in (words := plain_text(text)) and (address := safe_address(words)):
            text = ()
        if text or address or (name := name.strip() or (url or "").strip()) or identifier:
            self.licenses.append(License(name=name or None, url=address, identifier=identifier or None, text=text))

    def add_taxon(
        self,
        name: str,
        rank: str = "",
        common_names: Iterable[str] = (),
        identifiers: Iterable[Identifier] = (),
        parent: int | None = None,
    ) -> int | None:
        """Add a taxon unless it is there already, and return the `parent` for those within it."""
        common = tuple(common_names)
        if not (name := line(name) or line(next(iter(common), ""))):
            return parent
        taxon = Taxon(
            name=name,
            rank=line(rank).lower() or None,
            common_names=common,
            identifiers=tuple(identifiers),
            parent=parent,
        )
        position = self._taxon_positions.setdefault((parent, taxon.rank, name), len(self._taxa))
        if position == len(self._taxa):
            self._taxa.append(taxon)
        elif not (known := self._taxa[position]).common_names or not known.identifiers:
            self._taxa[position] = replace(
                known, common_names=known.common_names or common, identifiers=known.identifiers or taxon.identifiers
            )
        return position

    def description(self) -> Description:
        title, abstract = (next(filter(None, map(self.rich, each)), ()) for each in (self.titles, self.abstracts))
        creators = tuple(islice(filter(None, self.creators), MAX_VALUES))
        periods, places = _distinct(filter(None, self.periods)), _distinct(self.places)
        own_periods = [period for period in periods if not period.part]
        own_places = [place for place in places if not place.part]
        details = bounded(
            Details(
                title=title,
                abstract=abstract,
                creators=creators,
                parties=_distinct(filter(None, self.parties)),
                identifiers=tuple({one.value: one for one in reversed(self.identifiers) if one.value.strip()}.values())[
                    ::-1
                ],
                version=self.version or None,
                language=self.language or None,
                label=self.label or None,
                logo=self.logo or None,
                licenses=_distinct(self.licenses),
                awards=_distinct(award for award in self.awards if award != Award()),
                projects=_distinct(self.projects),
                annotations=_distinct(self.annotations),
                relations=_distinct(relation for relation in self.relations if relation.target),
                places=places,
                periods=periods,
                taxa=tuple(self._taxa),
                notes=tuple(self.notes),
                methods=tuple(self.methods),
                entities=tuple(self.entities),
            )
        )
        ages = (period for period in details.periods if not period.part and (period.begin_age or period.end_age))
        return Description(
            title=line(plain_text(title, links=False), MAX_TITLE) or None,
            abstract=shortened(plain_text(abstract), MAX_ABSTRACT) or None,
            authors=tuple(creator.name for creator in creators),
            keywords=_lines(map(self._unmarked, self.keywords), MAX_VALUE),
            published=next((date for date in map(_first_date, self.published) if date and date[0] != "-"), None),
            begin=min(filter(None, (period.begin for period in own_periods)), key=in_order, default=None),
            end=max(filter(None, (period.end for period in own_periods)), key=_as_end, default=None),
            ages=tuple(islice(ages, _MAX_AGES)),
            place=line("; ".join(_lines((place.name for place in own_places), MAX_TITLE)), MAX_TITLE) or None,
            box=enclosing([place.box for place in own_places if place.box]),
            publisher=next(iter(_lines(self.publishers, MAX_VALUE)), None),
            license=_terms(self.licenses),
            details=details,
        )


def _first_date(text: str) -> str | None:
    period = read_period(text)
    return (period and period.begin) or read_date(text)


def _as_end(date: str) -> tuple[int, ...]:
    return in_order(date, as_end=True)


def _distinct(values: Iterable[_T]) -> tuple[_T, ...]:
    return tuple(dict.fromkeys(values))


def _lines(texts: Iterable[str | None], limit: int) -> tuple[str, ...]:
    return _distinct(filter(None, (line(text, limit) for text in texts)))[:MAX_VALUES]


def _terms(licenses: list[License]) -> str | None:
    addresses = (one.url for one in licenses)
    words = (one.name or plain_text(one.text) or one.identifier for one in licenses)
    return line(next(filter(None, addresses), None) or next(filter(None, words), None), MAX_TITLE) or None


def whole_number(text: str) -> int | None:
    text = text.strip()
    return int(text) if text.isascii() and text.isdecimal() and len(text) < 19 else None
