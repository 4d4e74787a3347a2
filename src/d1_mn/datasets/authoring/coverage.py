"""Keywords, the period and the place in EML. Of several periods or places, the form covers the first."""

from d1_mn.datasets.authoring.checks import degrees, sides_of
from d1_mn.datasets.authoring.document import Document, add, child_of, put
from d1_mn.datasets.authoring.form import Period, Place
from d1_mn.datasets.authoring.wording import detach, words
from d1_mn.protocol.xml.syntax import Element

_SIDES = {side: f"boundingCoordinates/{side}BoundingCoordinate" for side in ("west", "east", "north", "south")}
_ENDS = ("rangeOfDates/beginDate/calendarDate", "rangeOfDates/endDate/calendarDate")
_SINGLE = "singleDateTime/calendarDate"


def _place_keyword(document: Document) -> Element | None:
    """Geographic coverage must have coordinates, so a place without them is a keyword in a set of its own."""
    if _place(document) is not None:
        return None
    return next(iter(document.dataset.xpath("keywordSet[count(*) = 1]/keyword[@keywordType = 'place']")), None)


def _keywords(document: Document) -> list[Element]:
    place = _place_keyword(document)
    return [keyword for keyword in document.dataset.iterfind("keywordSet/keyword") if keyword is not place]


def _drop_keyword(keyword: Element) -> None:
    keyword_set = keyword.getparent()
    detach(keyword)
    if keyword_set is not None and keyword_set.find("keyword") is None:
        detach(keyword_set)


def read_keywords(document: Document) -> tuple[str, ...]:
    return tuple(dict.fromkeys(filter(None, map(words, _keywords(document)))))


def write_keywords(document: Document, keywords: tuple[str, ...]) -> None:
    known = read_keywords(document)
    for keyword in _keywords(document):
        if words(keyword) not in keywords:
            _drop_keyword(keyword)
    if new := [keyword for keyword in keywords if keyword not in known]:
        # A new keyword is from nobody's thesaurus.
        free = document.dataset.xpath("keywordSet[not(keywordThesaurus | keyword/@keywordType)]")
        keyword_set = free[-1] if free else add(document.dataset, "keywordSet")
        for text in new:
            add(keyword_set, "keyword", text)


def _period(document: Document) -> Element | None:
    periods = document.each(document.dataset, "coverage/temporalCoverage")
    return next((one for one in periods if _dates(document.target(one))), None)


def _dates(period: Element) -> list[Element]:
    """The two ends, or the one day. Ages and lists of days are not for the form."""
    ends, days = [one for path in _ENDS for one in period.findall(path)], period.findall("singleDateTime")
    return ends if len(ends) == 2 else period.findall(_SINGLE) if len(days) == 1 else []


def read_period(document: Document) -> Period:
    period = _period(document)
    begin, end, *_ = [*([] if period is None else map(words, _dates(document.target(period)))), "", ""]
    return Period(begin=begin, end=end)


def _coverage(document: Document) -> Element:
    return document.target(child_of(document.dataset, "coverage"))


def _drop(document: Document, part: Element | None) -> None:
    if part is not None:
        document.remove(part)
        coverage = _coverage(document)
        if coverage.find("*") is None:
            for emptied in [one for one in document.root.iter("coverage") if document.target(one) is coverage]:
                detach(emptied)


def write_period(document: Document, new: Period) -> None:
    period = _period(document)
    if not new.begin:
        _drop(document, period)
        return
    period = add(_coverage(document), "temporalCoverage") if period is None else document.target(period)
    paths = _ENDS if new.end else (_SINGLE,)
    if len(_dates(period)) != len(paths):
        period[:] = []
    for path, day in zip(paths, (new.begin, new.end), strict=False):
        put(period, path, day)


def _place(document: Document) -> Element | None:
    return next(iter(document.each(document.dataset, "coverage/geographicCoverage")), None)


def read_place(document: Document) -> Place:
    if (place := _place(document)) is None:
        return Place(name=words(_place_keyword(document)))
    place = document.target(place)
    sides = {side: words(place.find(path)) for side, path in _SIDES.items()}
    return Place(name=words(place.find("geographicDescription")), **sides)


def write_place(document: Document, new: Place) -> None:
    place, sides, old = _place(document), sides_of(new), read_place(document)
    if (keyword := _place_keyword(document)) is not None:
        _drop_keyword(keyword)
    if not all(sides.values()):
        _drop(document, place)
        if new.name:
            add(add(document.dataset, "keywordSet"), "keyword", new.name, keywordType="place")
        return
    place = add(_coverage(document), "geographicCoverage") if place is None else document.target(place)
    put(place, "geographicDescription", new.name)
    for side, path in _SIDES.items():
        if sides[side] != getattr(old, side):
            put(place, path, f"{degrees(sides[side], side):f}")
