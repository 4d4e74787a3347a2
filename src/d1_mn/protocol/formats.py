"""The formats registered with DataONE, as shipped in formats.tsv, and which are metadata or resource maps."""

from pathlib import Path

from d1_mn.protocol.types import ObjectFormat

RESOURCE_MAP = "http://www.openarchives.org/ore/terms"
OCTET_STREAM = "application/octet-stream"
# DataONE has not registered DataCite's kernel 4, but documents arrive under these names.
DATACITE_4 = [f"http://datacite.org/schema/kernel-4{minor}" for minor in ("", *(f".{n}" for n in range(8)))]


def _from_row(row: str) -> ObjectFormat:
    format_type, format_id, media_type, extension, name = row.split("\t")
    return ObjectFormat(
        format_id=format_id,
        name=name,
        type=format_type,
        media_type=None if media_type == "-" else media_type,
        extension=None if extension == "-" else extension,
    )


KNOWN_FORMATS = {
    entry.format_id: entry for entry in map(_from_row, Path(__file__).with_suffix(".tsv").read_text().splitlines())
}
METADATA_FORMATS = frozenset(
    [*(name for name, entry in KNOWN_FORMATS.items() if entry.type == "METADATA"), *DATACITE_4]
)
RESOURCE_FORMATS = frozenset(name for name, entry in KNOWN_FORMATS.items() if entry.type == "RESOURCE")
# The formats whose content the node reads.
DOCUMENT_FORMATS = METADATA_FORMATS | RESOURCE_FORMATS
