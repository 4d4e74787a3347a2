"""The fields of the search engine, under DataONE's names and with its types."""

import difflib
from dataclasses import dataclass
from enum import StrEnum

from d1_mn.protocol.errors import InvalidRequest, excerpt

RELATIONS = ("resourceMap", "documents", "isDocumentedBy")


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
    def sortable(self) -> bool:
        return self.name == "title" or not (self.multivalued or self.kind is Kind.WORDS)

    @property
    def facetable(self) -> bool:
        return self.kind is not Kind.WORDS


FIELDS = {
    field.name: field
    for field in (
        Field("id", Kind.STRING, "The object's identifier"),
        Field("identifier", Kind.STRING, "The same as id"),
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
        Field("title", Kind.WORDS, "The dataset's title"),
        Field("abstract", Kind.WORDS, "Its abstract"),
        Field("author", Kind.STRING, "Its first author"),
        Field("origin", Kind.STRING, "All its authors", multivalued=True),
        Field("originText", Kind.WORDS, "The words of its authors' names", returnable=False),
        Field("keywords", Kind.STRING, "Its keywords", multivalued=True),
        Field("keywordsText", Kind.WORDS, "The words of its keywords", returnable=False),
        Field("siteText", Kind.WORDS, "The words that describe its place", returnable=False),
        Field("pubDate", Kind.DATE, "When it was published"),
        Field("pubYear", Kind.LONG, "The year of pubDate; not a field of DataONE's own index"),
        Field("beginDate", Kind.DATE, "The first day that it covers"),
        Field("endDate", Kind.DATE, "The last day that it covers"),
        Field("northBoundCoord", Kind.FLOAT, "Its northern limit, in degrees"),
        Field("southBoundCoord", Kind.FLOAT, "Its southern limit"),
        Field("eastBoundCoord", Kind.FLOAT, "Its eastern limit"),
        Field("westBoundCoord", Kind.FLOAT, "Its western limit"),
        Field("text", Kind.WORDS, "The default: all the science metadata's text, and its id", returnable=False),
    )
}


def field_named(name: str) -> Field:
    if name in FIELDS:
        return FIELDS[name]
    lowered = {known.lower(): known for known in FIELDS}
    nearest = difflib.get_close_matches(name[:100].lower(), lowered, n=1, cutoff=0.75)
    advice = f"did you mean {lowered[nearest[0]]}?" if nearest else "getQueryEngineDescription lists the fields"
    raise InvalidRequest(f"the field {excerpt(name)} is not supported; {advice}")
