"""The fields of the search engine, under DataONE's names and with its types."""

import difflib
from dataclasses import dataclass
from enum import StrEnum

from d1_mn.protocol.errors import InvalidRequest, excerpt

RELATIONS = ("resourceMap", "documents", "isDocumentedBy")
# The part that an object has in a step of provenance, and the part of the field's values.
STEP_FIELDS = {
    "prov_used": ("program", "source"),
    "prov_hasSources": ("program", "source"),
    "prov_generated": ("program", "result"),
    "prov_usedByProgram": ("source", "program"),
    "prov_hasDerivations": ("source", "result"),
    "prov_generatedByProgram": ("result", "program"),
    "prov_wasDerivedFrom": ("result", "source"),
}
# The fields in `package_statements`.
STATED_FIELDS = {
    "isPartOf": "The portals and collections that it is part of",
    "hasPart": "The parts of a portal or collection",
    "prov_instanceOfClass": "Its classes in ProvONE",
    "prov_usedByExecution": "The runs that read it",
    "prov_usedByUser": "Who ran the programs that read it",
    "prov_generatedByExecution": "The runs that made it",
    "prov_generatedByUser": "Who ran the programs that made it",
    "prov_wasExecutedByExecution": "The runs of this program",
    "prov_wasExecutedByUser": "Who ran this program",
    "prov_wasInformedBy": "The runs whose results this run used",
}
MAP_FIELDS = (*RELATIONS, *STEP_FIELDS, *STATED_FIELDS)
PERMISSIONS = ("readPermission", "writePermission", "changePermission")
RANKS = ("kingdom", "phylum", "class", "order", "family", "genus", "species")
GEOHASHES = {f"geohash_{length}": length for length in range(1, 10)}
# Searched by word, but counted by whole names.
COLUMN_NAMES = ("attribute", "attributeName")
# The fields that a reply takes from `description_values`, which also has `keywords` and `origin`.
VALUED = ("site", "project", "sem_annotation", "label", "logo", *RANKS)
# All that a reply takes from the tables of details and grants.
LISTED = (*PERMISSIONS, *GEOHASHES, *VALUED, "attributeName", "authorSurNameSort")


class Kind(StrEnum):
    STRING = "string"
    WORDS = "text"
    LONG = "long"
    FLOAT = "float"
    DATE = "date"
    BOOLEAN = "boolean"


@dataclass(frozen=True, slots=True)
class Field:
    name: str
    kind: Kind
    description: str
    multivalued: bool = False
    returnable: bool = True

    @property
    def has_column(self) -> bool:
        """Whether one SQL expression gives an object's value."""
        return not (self.multivalued or self.kind is Kind.WORDS or self.name in VALUED)

    @property
    def sortable(self) -> bool:
        return self.has_column or self.name in ("title", "titlestr")

    @property
    def facetable(self) -> bool:
        return self.kind is not Kind.WORDS or self.name in COLUMN_NAMES


def _strings(name: str, description: str) -> Field:
    return Field(name, Kind.STRING, description, multivalued=True)


FIELDS = {
    field.name: field
    for field in (
        Field("id", Kind.STRING, "The object's identifier"),
        Field("identifier", Kind.STRING, "The same as id, or if no object has that id, words of it"),
        Field("seriesId", Kind.STRING, "The identifier of its series of versions"),
        Field("formatId", Kind.STRING, "Its format"),
        Field("formatType", Kind.STRING, "METADATA, RESOURCE or DATA, by its format"),
        Field("size", Kind.LONG, "Its size in bytes"),
        Field("checksum", Kind.STRING, "The checksum in its system metadata"),
        Field("checksumAlgorithm", Kind.STRING, "The algorithm of that checksum"),
        Field("fileName", Kind.STRING, "Its file name"),
        Field("mediaType", Kind.STRING, "The media type in its system metadata"),
        Field("dateUploaded", Kind.DATE, "When it was uploaded"),
        Field("dateModified", Kind.DATE, "When its system metadata last changed"),
        Field("submitter", Kind.STRING, "Who uploaded it"),
        Field("rightsHolder", Kind.STRING, "Who owns it"),
        Field("isPublic", Kind.BOOLEAN, "Whether anyone may read it"),
        Field("datasource", Kind.STRING, "The node to which it was first uploaded"),
        Field("authoritativeMN", Kind.STRING, "The node in charge of it"),
        Field("obsoletes", Kind.STRING, "The version before it"),
        Field("obsoletedBy", Kind.STRING, "The version after it"),
        Field("archived", Kind.BOOLEAN, "Whether it is archived; name this field to find archived objects"),
        Field("resourceMap", Kind.STRING, "The resource maps that hold it", multivalued=True),
        Field("documents", Kind.STRING, "The objects that it describes", multivalued=True),
        Field("isDocumentedBy", Kind.STRING, "The science metadata that describes it", multivalued=True),
        _strings("readPermission", "Who may read it"),
        _strings("writePermission", "Who may change it"),
        _strings("changePermission", "Who may change its access"),
        _strings("replicaMN", "The nodes that are shown to hold a replica of it"),
        *(
            _strings(name, f"The {far}s of the steps in which it is a {near}")
            for name, (near, far) in STEP_FIELDS.items()
        ),
        *(_strings(name, description) for name, description in STATED_FIELDS.items()),
        Field("title", Kind.WORDS, "The dataset's title"),
        Field("titlestr", Kind.WORDS, "The same as title"),
        Field("abstract", Kind.WORDS, "Its abstract"),
        Field("author", Kind.STRING, "Its first author"),
        Field("authorSurNameSort", Kind.STRING, "That author's family name, or unparted name, in lower-case letters"),
        Field("origin", Kind.STRING, "All its authors", multivalued=True),
        Field("originText", Kind.WORDS, "The words of its authors' names", returnable=False),
        Field("keywords", Kind.STRING, "Its keywords", multivalued=True),
        Field("keywordsText", Kind.WORDS, "The words of its keywords", returnable=False),
        Field("siteText", Kind.WORDS, "The words that describe its place", returnable=False),
        Field("pubDate", Kind.DATE, "When it was published"),
        Field("datePublished", Kind.DATE, "The same as pubDate"),
        Field("pubYear", Kind.LONG, "The year of pubDate; not a field of DataONE's own index"),
        Field("beginDate", Kind.DATE, "The first day that it covers"),
        Field("endDate", Kind.DATE, "The last day that it covers"),
        Field("northBoundCoord", Kind.FLOAT, "Its northern limit, in degrees"),
        Field("southBoundCoord", Kind.FLOAT, "Its southern limit"),
        Field("eastBoundCoord", Kind.FLOAT, "Its eastern limit"),
        Field("westBoundCoord", Kind.FLOAT, "Its western limit"),
        Field("crossesAntimeridian", Kind.BOOLEAN, "Whether its box crosses longitude 180", returnable=False),
        _strings("site", "The descriptions of its places"),
        *(_strings(name, f"The {length}-character geohashes of its places") for name, length in GEOHASHES.items()),
        _strings("project", "The titles of its projects"),
        Field("projectText", Kind.WORDS, "The words of those titles", returnable=False),
        *(_strings(rank, f"Its taxa of the rank {rank}") for rank in RANKS),
        Field("taxonText", Kind.WORDS, "The words of its taxa's scientific and common names", returnable=False),
        Field("attributeName", Kind.WORDS, "The names of its tables' columns", multivalued=True),
        Field(
            "attribute", Kind.WORDS, "Their names, labels, definitions and units", multivalued=True, returnable=False
        ),
        _strings("sem_annotation", "The properties and values of its annotations"),
        Field("label", Kind.STRING, "A portal's short name, matched in any letter case"),
        Field("logo", Kind.STRING, "The identifier of a portal's logo"),
        Field(
            "text",
            Kind.WORDS,
            "The default: all the science metadata's text and its id, in any English form",
            returnable=False,
        ),
    )
}


def field_named(name: str) -> Field:
    if name in FIELDS:
        return FIELDS[name]
    lowered = {known.lower(): known for known in FIELDS}
    nearest = difflib.get_close_matches(name[:100].lower(), lowered, n=1, cutoff=0.75)
    advice = f"did you mean {lowered[nearest[0]]}?" if nearest else "getQueryEngineDescription lists the fields"
    raise InvalidRequest(f"the field {excerpt(name)} is not supported; {advice}")
