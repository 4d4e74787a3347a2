"""Dublin Core, simple or qualified, in any wrapper: OAI's, DataONE's, Dryad's or RDF."""

import re

from d1_mn.datasets.science.elements import texts
from d1_mn.datasets.science.values import Findings
from d1_mn.protocol.xml.syntax import Element

_SETTING = re.compile(r"\b(\w{1,20})\s*=\s*([^;]*)")
_PERIOD = re.compile(r"\d{4}[-\d:TZ.+]*(/(\d{4}[-\d:TZ.+]*)?)?")


def read(root: Element) -> Findings:
    def terms(*names: str) -> list[str]:
        return texts(root, *(f".//{name}" for name in names))

    found = Findings(
        titles=terms("title"),
        abstracts=terms("abstract", "description"),
        authors=terms("creator"),
        keywords=terms("subject"),
        published=terms("issued", "available", "date", "created", "dateSubmitted"),
        publishers=terms("publisher"),
        licenses=terms("license", "rights"),
    )
    for name in ("spatial", "temporal", "coverage"):
        for text in terms(name):
            _add_coverage(found, text, is_period=name == "temporal")
    return found


def _add_coverage(found: Findings, text: str, *, is_period: bool) -> None:
    """Add a coverage value to `found` as a period, a box or a place name.

    The value is free text, or a `name=value;` list of DCMI's Box, Point or Period.
    """
    settings = {name.lower(): value for name, value in _SETTING.findall(text)}
    if "start" in settings or "end" in settings:
        found.begins.append(settings.get("start", ""))
        found.ends.append(settings.get("end", ""))
    elif "northlimit" in settings or "north" in settings:
        limits = [settings.get(f"{side}limit", "") for side in ("west", "south", "east", "north")]
        found.boxes.append(limits if any(limits) else [settings.get("east", ""), settings.get("north", "")] * 2)
        found.places.append(settings.get("name", ""))
    elif years := re.fullmatch(r"(\d{4}) ?[-\u2013] ?(\d{4})", text):
        found.add_periods([f"{years[1]}/{years[2]}"])
    elif is_period or _PERIOD.fullmatch(text):
        found.add_periods([text])
    else:
        found.places.append(text)
