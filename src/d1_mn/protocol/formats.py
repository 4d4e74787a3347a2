"""The formats registered with DataONE, for a node that has no CN to ask."""

from pathlib import Path

from d1_mn.protocol.types import ObjectFormat

RESOURCE_MAP = "http://www.openarchives.org/ore/terms"
OCTET_STREAM = "application/octet-stream"


def _from_row(row: str) -> ObjectFormat:
    format_type, format_id, media_type, extension = row.split("\t")
    return ObjectFormat(
        format_id=format_id,
        name=format_id,
        type=format_type,
        media_type=None if media_type == "-" else media_type,
        extension=None if extension == "-" else extension,
    )


KNOWN_FORMATS = {
    entry.format_id: entry for entry in map(_from_row, Path(__file__).with_suffix(".tsv").read_text().splitlines())
}
