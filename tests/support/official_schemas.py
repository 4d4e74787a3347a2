"""DataONE's own XSDs, from the dataone.common package, as an independent judge of every XML reply."""

import importlib.util
from functools import cache
from pathlib import Path
from xml.etree import ElementTree

import xmlschema

TYPES = "http://ns.dataone.org/service/types/"
_FOLDER = Path(importlib.util.find_spec("d1_common").origin).parent / "types" / "schemas"
_LOCAL_COPIES = {f"{TYPES}v1": _FOLDER / "dataoneTypes.xsd", f"{TYPES}v1.1": _FOLDER / "dataoneTypes_v1.1.xsd"}


@cache
def official_schema(file_name="dataoneTypes_v2.0.xsd"):
    mapping = {url: path.as_uri() for url, path in _LOCAL_COPIES.items()}
    return xmlschema.XMLSchema(_FOLDER / file_name, uri_mapper=mapping, allow="local")


def validate_reply(content):
    root = ElementTree.fromstring(content)
    if root.tag == "error":
        official_schema("dataoneErrors.xsd").validate(root)
    elif root.tag.startswith(f"{{{TYPES}v1.1}}"):
        official_schema("dataoneTypes_v1.1.xsd").validate(root)
    elif root.tag != "response":  # Solr's, for which DataONE has no schema
        official_schema().validate(root)
