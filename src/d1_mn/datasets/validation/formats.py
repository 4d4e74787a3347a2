"""The science metadata formats that are validated, and where their schemas lie in the installed packages."""

from typing import NamedTuple

from d1_mn.protocol.formats import DATACITE_4

EML_2_2 = "https://eml.ecoinformatics.org/eml-2.2.0"
EML_2_0 = ("eml://ecoinformatics.org/eml-2.0.0", "eml://ecoinformatics.org/eml-2.0.1")
ISO = "http://www.isotc211.org/2005/gmd"
ISO_WITH_OLD_GML = f"{ISO}-pangaea"
ISO_FORMATS = (ISO, f"{ISO}-noaa", ISO_WITH_OLD_GML)
OLD_GML = "http://www.opengis.net/gml"
FGDC = "FGDC-STD-001-1998"
FGDC_BIOLOGICAL = "FGDC-STD-001.1-1999"

_ISO_ROOTS = (f"{{{ISO}}}MD_Metadata", "{http://www.isotc211.org/2005/gmi}MI_Metadata", f"{{{ISO}}}DS_Series")
_DATACITE_ROOTS = ("{http://datacite.org/schema/kernel-3}resource",)
_DRYAD_ROOTS = tuple(f"{{http://purl.org/dryad/schema/terms/v3.1}}DryadData{kind}" for kind in ("Package", "File"))


class MetadataFormat(NamedTuple):
    """A format's name for messages, its allowed root elements and its schemas.

    `schemas` are XSDs of different namespaces, each a path that starts with the package that ships it.
    """

    name: str
    roots: tuple[str, ...]
    schemas: tuple[str, ...]


def _shipped(*paths: str) -> tuple[str, ...]:
    return tuple(f"d1_scimeta/schema/{path}.xsd" for path in paths)


def _in_own_namespace(format_id: str, name: str, root: str, schemas: tuple[str, ...]) -> dict[str, MetadataFormat]:
    return {format_id: MetadataFormat(name, (f"{{{format_id}}}{root}",), schemas)}


def _iso(name: str, folder: str) -> MetadataFormat:
    parts = (f"{folder}/{part}/{part}" for part in ("gmd", "gmi", "gmx", "srv"))
    return MetadataFormat(name, _ISO_ROOTS, _shipped(*parts))


_EML = _in_own_namespace(EML_2_2, "EML 2.2.0", "eml", ("emlvp/schemas/EML2.2.0/xsd/eml.xsd",))
for _version in ("2.1.1", "2.1.0", "2.0.1", "2.0.0"):
    _EML |= _in_own_namespace(
        f"eml://ecoinformatics.org/eml-{_version}", f"EML {_version}", "eml", _shipped(f"eml-{_version}/eml")
    )
EML_FORMATS = frozenset(_EML)

# Where formats share a root element, the first is the one that a file is taken for.
VALIDATED_FORMATS = {
    **_EML,
    ISO: _iso("ISO 19139", "isotc211"),
    f"{ISO}-noaa": _iso("ISO 19139 (NOAA)", "isotc211-noaa"),
    ISO_WITH_OLD_GML: MetadataFormat("ISO 19139 (2005 schemas)", _ISO_ROOTS, _shipped("isotc211-pangaea/gmd")),
    FGDC: MetadataFormat("FGDC CSDGM", ("metadata",), _shipped("fgdc-std-001-1998/fgdc-std-001-1998")),
    FGDC_BIOLOGICAL: MetadataFormat("FGDC Biological Profile", ("metadata",), _shipped("fgdc-bdp/fgdc-std-001.1-1999")),
    **_in_own_namespace("http://www.openarchives.org/OAI/2.0/oai_dc/", "Dublin Core", "dc", _shipped("oai_dc/oai_dc")),
    **_in_own_namespace(
        "http://ns.dataone.org/metadata/schema/onedcx/v1.0",
        "Dublin Core Extended",
        "metadata",
        _shipped("onedcx/onedcx"),
    ),
    "http://datacite.org/schema/kernel-3.1": MetadataFormat(
        "DataCite 3.1", _DATACITE_ROOTS, _shipped("datacite-3.1/metadata")
    ),
    "http://datacite.org/schema/kernel-3.0": MetadataFormat(
        "DataCite 3.0", _DATACITE_ROOTS, _shipped("datacite-3.0/metadata")
    ),
    **dict.fromkeys(
        DATACITE_4,
        MetadataFormat("DataCite 4", (f"{{{DATACITE_4[0]}}}resource",), ("d1_mn/datasets/validation/datacite-4.xsd",)),
    ),
    "http://datadryad.org/profile/v3.1": MetadataFormat(
        "Dryad 3.1", _DRYAD_ROOTS, _shipped("dwc/tdwg_dwcterms", "dryad/dryad-bibo", "dryad/dryad")
    ),
}
