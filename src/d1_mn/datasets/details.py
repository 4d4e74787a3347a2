"""The details of a dataset: what its own page, its citation and its DOI record need beyond a search result.

Strings are plain text. Every `url` has passed `safe_address`; any other string must pass it before it is made a link.
These names are stored as JSON keys, so a field may be added but not renamed.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from d1_mn.datasets.rich_text import RichText


class Box(NamedTuple):
    """A bounding box in decimal degrees. West is greater than east if it crosses the 180th meridian."""

    west: float
    south: float
    east: float
    north: float


@dataclass(frozen=True, slots=True, kw_only=True)
class Place:
    name: str | None = None
    box: Box | None = None
    altitude: str | None = None
    # The entity or study that lies here, if this is not said of the dataset as a whole.
    part: str | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Period:
    """A span of time, each end of which is a date, an age in words such as `12 ka` or `Holocene`, or open.

    Dates are as exact as the document's, down to the day: `2021`, `2021-05` or `2021-05-04`. `-0044` is 44 BCE.
    """

    begin: str | None = None
    end: str | None = None
    begin_age: str | None = None
    end_age: str | None = None
    time_scale: str | None = None
    # As in Place.
    part: str | None = None


class Identifier(NamedTuple):
    value: str
    scheme: str | None = None


class Affiliation(NamedTuple):
    name: str
    ror: str | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Party:
    """A person, an organisation or a post. `kind` is None if the document does not tell."""

    name: str
    kind: Literal["person", "organization", "position"] | None = None
    given: str | None = None
    family: str | None = None
    # In the standard's own words, such as "contact" or "principalInvestigator".
    roles: tuple[str, ...] = ()
    position: str | None = None
    affiliations: tuple[Affiliation, ...] = ()
    # These two are https addresses.
    orcid: str | None = None
    ror: str | None = None
    other_ids: tuple[Identifier, ...] = ()
    address: str | None = None
    email: str | None = None
    phone: str | None = None
    url: str | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Taxon:
    name: str
    # In lower case.
    rank: str | None = None
    common_names: tuple[str, ...] = ()
    identifiers: tuple[Identifier, ...] = ()
    # The position among the taxa of the one that holds it, which comes earlier.
    parent: int | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Project:
    title: str | None = None
    abstract: RichText = ()
    personnel: tuple[Party, ...] = ()
    # What is said of funding in prose. See also `Details.awards`.
    funding: RichText = ()


@dataclass(frozen=True, slots=True, kw_only=True)
class Award:
    funder: str | None = None
    funder_id: str | None = None
    number: str | None = None
    title: str | None = None
    url: str | None = None


class Section(NamedTuple):
    title: str | None
    text: RichText


@dataclass(frozen=True, slots=True, kw_only=True)
class License:
    name: str | None = None
    url: str | None = None
    # Usually SPDX's.
    identifier: str | None = None
    text: RichText = ()


@dataclass(frozen=True, slots=True, kw_only=True)
class Annotation:
    """A statement in an ontology's terms, about the dataset, entity or column that holds it."""

    property_uri: str | None = None
    property_label: str | None = None
    value_uri: str
    value_label: str | None = None
    # The id of the element that it is about, if that is none of those three.
    subject: str | None = None


class Relation(NamedTuple):
    """Another work. `kind` is in the standard's own words, such as "IsCitedBy"."""

    kind: str
    target: str


class Code(NamedTuple):
    value: str
    meaning: str | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Column:
    name: str
    label: str | None = None
    definition: str | None = None
    # Nominal, ordinal, interval, ratio or dateTime.
    scale: str | None = None
    type: str | None = None
    unit: str | None = None
    # Such as YYYY-MM-DD.
    format: str | None = None
    precision: str | None = None
    minimum: str | None = None
    maximum: str | None = None
    missing: tuple[Code, ...] = ()
    annotations: tuple[Annotation, ...] = ()
    codes: tuple[Code, ...] = ()


@dataclass(frozen=True, slots=True, kw_only=True)
class Entity:
    """A table or other file that the metadata describes. `pairing.pair_files` finds its object."""

    # EML's names serve for every standard: dataTable, spatialRaster, otherEntity and so on.
    kind: str = "otherEntity"
    name: str | None = None
    description: str | None = None
    # Its id in the document comes first.
    identifiers: tuple[str, ...] = ()
    file_name: str | None = None
    # As written, so not always safe to link to.
    addresses: tuple[str, ...] = ()
    # In lower case.
    checksums: tuple[str, ...] = ()
    size: int | None = None
    format: str | None = None
    records: int | None = None
    annotations: tuple[Annotation, ...] = ()
    methods: tuple[Section, ...] = ()
    columns: tuple[Column, ...] = ()


@dataclass(frozen=True, slots=True, kw_only=True)
class Details:
    """When a document passes the limit on its details, the later fields are cut first and `is_cut` is set."""

    title: RichText = ()
    abstract: RichText = ()
    # In the order of `Description.authors`.
    creators: tuple[Party, ...] = ()
    # Contacts, contributors, publishers and so on.
    parties: tuple[Party, ...] = ()
    # What the document calls the dataset, such as EML's packageId. They are claims, which nobody has checked.
    identifiers: tuple[Identifier, ...] = ()
    version: str | None = None
    language: str | None = None
    # A portal's short name, and the identifier of its logo.
    label: str | None = None
    logo: str | None = None
    licenses: tuple[License, ...] = ()
    awards: tuple[Award, ...] = ()
    projects: tuple[Project, ...] = ()
    annotations: tuple[Annotation, ...] = ()
    relations: tuple[Relation, ...] = ()
    places: tuple[Place, ...] = ()
    periods: tuple[Period, ...] = ()
    taxa: tuple[Taxon, ...] = ()
    # Purpose, acknowledgements and the like.
    notes: tuple[Section, ...] = ()
    methods: tuple[Section, ...] = ()
    entities: tuple[Entity, ...] = ()
    is_cut: bool = False
