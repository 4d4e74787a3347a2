"""A file's formatId, from its first bytes and its name."""

import re
from contextlib import suppress
from pathlib import PurePosixPath

from lxml import etree

from d1_mn.datasets.resource_map import ORE
from d1_mn.datasets.validation.formats import FGDC, FGDC_BIOLOGICAL, ISO, ISO_WITH_OLD_GML, OLD_GML, VALIDATED_FORMATS
from d1_mn.protocol.formats import KNOWN_FORMATS, OCTET_STREAM, RESOURCE_MAP

HEAD_SIZE = 2**20

_RDF = "{http://www.w3.org/1999/02/22-rdf-syntax-ns#}RDF"
# Extensions that the list of formats lacks, or gives to more than one.
_BY_EXTENSION = {
    extension: format_id
    for format_id, extensions in {
        "application/MATLAB-v7": "mat",
        "application/geo+json": "geojson",
        "application/json": "json",
        "application/json-ld": "jsonld",
        "application/rdf+xml": "rdf",
        "application/vnd.ms-excel": "xls",
        "application/vnd.ms-excel.sheet.binary.macroEnabled.12": "xlsb",
        "application/vnd.sqlite3": "sqlite sqlite3",
        "application/x-bzip2": "bz2",
        "application/x-fasta": "fa fna",
        "application/x-gzip": "tgz",
        "application/x-hdf": "hdf",
        "application/x-hdf5": "hdf5 he5",
        "application/zip": "zip",
        "image/jp2": "jp2",
        "image/jpeg": "jpg jpeg",
        "image/tiff": "tif tiff",
        "netCDF-4": "nc nc4",
        "text/html": "htm",
        "text/n3": "n3",
        "text/tsv": "tab",
        "text/xml": "xml",
        "video/mpeg": "mpeg",
        OCTET_STREAM: "db raw",
    }.items()
    for extension in extensions.split()
}
for _known in KNOWN_FORMATS.values():
    if _known.type == "DATA" and _known.extension:
        _BY_EXTENSION.setdefault(_known.extension.lower(), _known.format_id)
_BY_SIGNATURE = {
    b"CDF\x01": "netCDF-3",
    b"CDF\x02": "netCDF-3",
    b"MATLAB 7.3": "application/MATLAB-v7.3",
    b"%PDF-": "application/pdf",
    b"\x89PNG\r\n": "image/png",
}
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x1a]")
_UTF_16_OR_32 = re.compile(rb"\xff\xfe|\xfe\xff|\0\0\xfe\xff|<\0|\0<")


def detect_format(name: str, head: bytes) -> str:
    """Guess a file's formatId from its name and `head`, which is up to HEAD_SIZE of its first bytes."""
    by_signature = next((found for signature, found in _BY_SIGNATURE.items() if head.startswith(signature)), None)
    by_extension = _BY_EXTENSION.get(PurePosixPath(name).suffix[1:].lower())
    if found := by_signature or _by_root_element(head) or by_extension:
        return found
    return "text/plain" if head and not _CONTROL.search(head) else OCTET_STREAM


def _by_root_element(head: bytes) -> str | None:
    # Only names matter here, and they are ASCII. So a document is recognised even if it is cut, broken or wrongly
    # encoded, and the node then says what is wrong with it.
    if _UTF_16_OR_32.match(head):
        head = head.replace(b"\0", b"")
    head = head.lstrip(b"\xef\xbb\xbf\xfe\xff \t\r\n")
    if not head.startswith(b"<"):
        return None
    root = None
    with suppress(etree.XMLSyntaxError):
        parser = etree.XMLParser(encoding="iso-8859-1", recover=True, resolve_entities=False, no_network=True)
        root = etree.fromstring(head, parser)
    if root is None:
        return None
    if root.tag == _RDF:
        describes = any(ORE in element.nsmap.values() for element in (root, *root[:100]))
        return RESOURCE_MAP if describes else None
    # A node under a CN refuses a format that DataONE has not registered.
    registered = (format_id for format_id in VALIDATED_FORMATS if format_id in KNOWN_FORMATS)
    found = next((format_id for format_id in registered if root.tag in VALIDATED_FORMATS[format_id].roots), None)
    if found == ISO and root.find(f".//{{{OLD_GML}}}*") is not None:
        return ISO_WITH_OLD_GML
    if found == FGDC:
        # Many files start with <metadata>, ArcGIS's own among them.
        if root.find("idinfo") is None or root.find("Esri") is not None:
            return None
        biological = "001.1" in root.findtext("metainfo/metstdv", "") or root.find("idinfo/taxonomy") is not None
        return FGDC_BIOLOGICAL if biological else FGDC
    return found
