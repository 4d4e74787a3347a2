"""NcML, the XML form of a netCDF file's header, with the attributes that the ACDD convention names."""

from collections import defaultdict

from d1_mn.datasets.details import Code, Column, Entity
from d1_mn.datasets.science.elements import each, prose
from d1_mn.datasets.science.findings import Findings
from d1_mn.datasets.science.values.coordinates import read_box
from d1_mn.datasets.science.values.dates import period_between
from d1_mn.datasets.science.values.parties import party
from d1_mn.protocol.xml.syntax import Element


def _attributes(parent: Element) -> defaultdict[str, str]:
    pairs = ((one.get("name", "").lower(), one.get("value") or prose(one)) for one in each(parent, "attribute"))
    return defaultdict(str, pairs)


def read(root: Element) -> Findings:
    said = _attributes(root)
    found = Findings(
        titles=[said["title"], root.get("title")],
        abstracts=[said["summary"]],
        creators=[party(said["creator_name"], email=said["creator_email"], url=said["creator_url"])],
        keywords=said["keywords"].split(","),
        published=[said["date_issued"], said["date_created"]],
        publishers=[said["publisher_name"]],
        periods=[period_between(said["time_coverage_start"], said["time_coverage_end"])],
    )
    found.add_license(said["license"])
    sides = ("lon_min", "lat_min", "lon_max", "lat_max")
    found.add_place("", read_box([said[f"geospatial_{side}"] for side in sides]))
    if columns := tuple(map(_read_variable, each(root, "variable"))):
        found.entities.append(Entity(columns=columns))
    return found


def _read_variable(variable: Element) -> Column:
    said = _attributes(variable)
    return Column(
        name=variable.get("name", ""),
        definition=said["long_name"] or None,
        type=variable.get("type"),
        unit=said["units"] or None,
        missing=tuple(Code(value) for value in dict.fromkeys((said["_fillvalue"], said["missing_value"])) if value),
    )
