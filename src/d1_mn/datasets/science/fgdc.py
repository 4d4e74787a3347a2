"""The FGDC Content Standard for Digital Geospatial Metadata, and its profiles."""

from d1_mn.datasets.science.elements import sides, texts
from d1_mn.datasets.science.values import Findings
from d1_mn.protocol.xml.syntax import Element

_CITATION = "idinfo/citation/citeinfo"
_PERIOD = "idinfo/timeperd/timeinfo"


def read(root: Element) -> Findings:
    def stated(*paths: str) -> list[str]:
        # These fields are mandatory, so authors with nothing to say write "None" or "Unknown".
        return [text for text in texts(root, *paths) if text.lower().rstrip(".") not in ("none", "unknown")]

    return Findings(
        titles=texts(root, f"{_CITATION}/title"),
        abstracts=texts(root, "idinfo/descript/abstract"),
        authors=stated(f"{_CITATION}/origin"),
        keywords=stated("idinfo/keywords/theme/themekey"),
        published=texts(root, f"{_CITATION}/pubdate"),
        publishers=stated(f"{_CITATION}/pubinfo/publish"),
        licenses=stated("idinfo/useconst"),
        begins=texts(root, f"{_PERIOD}//begdate", f"{_PERIOD}//caldate"),
        ends=texts(root, f"{_PERIOD}//enddate", f"{_PERIOD}//caldate"),
        places=stated("idinfo/spdom/descgeog") or stated("idinfo/keywords/place/placekey"),
        boxes=[*sides(root, "idinfo/spdom/bounding", "westbc", "southbc", "eastbc", "northbc")],
    )
