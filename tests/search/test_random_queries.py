"""Seeded random queries get the answers that a plain evaluation in memory gives, using none of the node's code."""

import random
import re
from collections import Counter
from itertools import compress
from typing import NamedTuple

import pytest

from tests.support.documents import DUBLIN_CORE, EML, ISO, RESOURCE_MAP, dublin_core, eml, iso, resource_map
from tests.support.node import NodeProcess
from tests.support.solr import facet_counts, solr
from tests.support.sysmeta import OWNER

READER = "CN=reader,DC=example,DC=org"
# As each is written, and as a search spells it. None occurs in the documents' fixed text.
WORDS = {"kelp": "kelp", "Kelpie": "kelpie", "SOIL": "soil", "Río": "rio", "fjørd": "fjord", "ice": "ice"}
WORDS |= {"slice": "slice", "NEAR": "near", "x2": "x2", "Ψάρι": "ψαρι"}
FILE_NAMES = ["a.csv", "A.csv", "a%b_c", "axbyc", "a[1]*.txt", "é.csv", "two words", 'q"\\', None]
ACCESS = [[("public", "read")], [("public", "read")], [(READER, "read")], [("authenticatedUser", "read")], []]
WORD_FIELDS = {"title": "title", "abstract": "abstract", "keywordsText": "keywords", "originText": "origin"}
STRING_FIELDS = [
    *("id", "seriesId", "formatId", "formatType", "fileName", "obsoletes", "obsoletedBy"),
    *("author", "origin", "keywords", "resourceMap", "documents", "isDocumentedBy"),
]
ORDERED_FIELDS = ["size", "pubYear", "pubDate", "beginDate", "endDate", "northBoundCoord", "westBoundCoord", "fileName"]
SORT_FIELDS = ["id", "formatType", "author", "isPublic", "seriesId", *ORDERED_FIELDS]
FACET_FIELDS = ["formatType", "formatId", "keywords", "origin", "author", "pubYear", "resourceMap", "documents"]


class Query(NamedTuple):
    text: str
    matches: object
    required_maps: tuple = ()


def phrase(rng, most):
    return " ".join(rng.choices(list(WORDS), k=rng.randint(1, most)))


def random_metadata(rng):
    format_id, write = rng.choice([(EML, eml), (ISO, iso), (DUBLIN_CORE, dublin_core)])
    published, begin, end = (f"{rng.randint(1965, 1975)}-0{rng.randint(1, 3)}-01" for _ in range(3))
    west, north = rng.randint(-8, 8) * 2.5, rng.randint(-4, 4) * 0.1
    origin, keywords = (list(dict.fromkeys(phrase(rng, 2) for _ in range(rng.randint(1, 3)))) for _ in range(2))
    fields = {"title": phrase(rng, 3), "abstract": phrase(rng, 5), "origin": origin, "keywords": keywords}
    facts = {"abstract": fields["abstract"], "creators": origin, "keywords": keywords, "box": (west, -1, 30, north)}
    content = write(fields["title"], published=published, begin=begin, end=end, **facts)
    fields |= {"formatType": "METADATA", "author": origin[0], "pubYear": int(published[:4])}
    fields["pubDate"] = f"{published}T00:00:00Z"
    if format_id != DUBLIN_CORE:
        fields |= {"beginDate": f"{begin}T00:00:00Z", "endDate": f"{end}T00:00:00Z"}
        fields |= {"northBoundCoord": north, "westBoundCoord": west}
    return format_id, content, fields


class Holdings:
    """What has been stored, oldest first."""

    def __init__(self, node):
        self.apis = {None: node.api(), READER: node.api(READER), OWNER: node.api(OWNER), "admin": node.admin()}
        self.objects, self.maps = {}, {}
        rng = random.Random(6)
        for number in range(40):
            self._store(rng, f"doi:10.5072/m{number}", *random_metadata(rng))
        for number in range(20):
            self._store(rng, f"data-{number}", "text/csv", b"x" * rng.randint(1, 9), {"formatType": "DATA"})
        members = [*self.objects, "held-elsewhere"]
        for pid in (f"map/{number}" for number in range(12)):
            metadata, *data = rng.sample(members, rng.randint(2, 6))
            self.maps[pid] = (metadata, data)
            self._store(rng, pid, RESOURCE_MAP, resource_map(pid, metadata, data), {"formatType": "RESOURCE"})
        for pid in rng.sample(list(self.objects), 15):
            allow = rng.choice(ACCESS)
            self.apis[OWNER].edit(pid, allow=allow)
            self.objects[pid] |= self._access(allow)
        for pid in rng.sample(list(self.objects), 8):
            assert self.apis[OWNER].at("archive", pid, "PUT").status_code == 200
            self.objects[pid]["archived"] = True

    @staticmethod
    def _access(allow):
        granted = {subject for subject, _ in allow}
        readers = {OWNER, "admin"} | ({READER} if granted else set()) | ({None} if "public" in granted else set())
        return {"readers": readers, "isPublic": "public" in granted}

    def _store(self, rng, pid, format_id, content, fields):
        allow, api = rng.choice(ACCESS), self.apis[OWNER]
        sysmeta = {"formatId": format_id, "fileName": rng.choice(FILE_NAMES)}
        current = [old for old in self.objects.values() if "obsoletedBy" not in old]
        if current and rng.random() < 0.2:
            old = rng.choice(current)
            sysmeta |= {"obsoletes": old["id"], "seriesId": old["seriesId"]}
            api.update(old["id"], pid, content, allow=allow, **sysmeta)
            old["obsoletedBy"] = pid
        else:
            sysmeta["seriesId"] = rng.choice([None, f"series:{pid}"])
            api.create(pid, content, allow=allow, **sysmeta)
        self.objects[pid] = (
            fields | sysmeta | self._access(allow) | {"id": pid, "size": len(content), "archived": False}
        )

    def seen_by(self, caller):
        hidden = {pid for pid, fields in self.objects.items() if caller not in fields["readers"]}
        maps = {pid: members for pid, members in self.maps.items() if pid not in hidden}
        links = {(one, other) for one, data in maps.values() for other in data if not {one, other} & hidden}

        def is_stale(pid):
            return pid in self.objects and (self.objects[pid]["archived"] or "obsoletedBy" in self.objects[pid])

        def place(value, map_ids, is_replaced=False):
            in_no_current_map = all(map(is_stale, map_ids))
            newest = max(map(list(maps).index, map_ids)) if is_replaced or in_no_current_map else 0
            return is_replaced, in_no_current_map, -newest, value

        def holding(pid):
            held = [map_id for map_id, (one, data) in maps.items() if pid in (one, *data)]
            return sorted(held, key=lambda map_id: place(map_id, [map_id]))

        def documenting(pid):
            saying = {
                one: [m for m in maps if maps[m][0] == one and pid in maps[m][1]]
                for one, other in links
                if other == pid
            }
            return sorted(saying, key=lambda one: place(one, saying[one], is_stale(one)))

        return [
            fields
            | {
                "resourceMap": holding(pid),
                "documents": sorted(other for one, other in links if one == pid),
                "isDocumentedBy": documenting(pid),
            }
            for pid, fields in self.objects.items()
            if pid not in hidden
        ]

    def as_replied(self, document, caller, required_maps):
        """A reply's `documents` is that of the required maps, or else of those that no next version restates."""
        readable = {pid for pid in self.maps if caller in self.objects[pid]["readers"]}
        own = {pid for pid in readable if self.maps[pid][0] == document["id"]}
        latest = {pid for pid in own if self.objects[pid].get("obsoletedBy") not in document["resourceMap"]}
        files = {member for pid in (own & required_maps if required_maps else latest) for member in self.maps[pid][1]}
        return document | {"documents": [pid for pid in document["documents"] if pid in files]}


def values(document, field):
    value = document.get(field)
    return value if isinstance(value, list) else [] if value is None else [value]


def escaped(text):
    return re.sub(r"(\W)", r"\\\1", text)


class Queries:
    def __init__(self, rng, documents):
        self.rng, self.documents = rng, documents

    def some_value(self, field):
        return self.rng.choice([value for document in self.documents for value in values(document, field)])

    def words(self):
        rng, field = self.rng, self.rng.choice([*WORD_FIELDS, "text", "text"])
        sources = list(WORD_FIELDS.values()) if field == "text" else [WORD_FIELDS[field]]
        first, second = rng.choices(list(WORDS), k=2)
        one, other = WORDS[first], WORDS[second]
        text, sought = rng.choice(
            [
                (first, f" {one} "),
                (one, f" {one} "),
                (f'"{first} {second}"', f" {one} {other} "),
                (f"{first}\\-{second}", f" {one} {other} "),
                (f"{first[:3]}*", f" {one[:3]}"),
                ("*lice", "lice "),
                ("*elp*", "elp"),
            ]
        )

        def matches(document):
            passages = [passage for source in sources for passage in values(document, source)]
            return any(sought in f" {' '.join(map(WORDS.get, passage.split()))} " for passage in passages)

        return Query(text if field == "text" and rng.random() < 0.7 else f"{field}:{text}", matches)

    def string(self):
        rng, field = self.rng, self.rng.choice(STRING_FIELDS)
        one, other = self.some_value(field), self.some_value(field)
        cut = rng.randint(1, len(one))
        head, tail = one[:cut], one[cut - 1 :]
        text, test = rng.choice(
            [
                (f'"{escaped(one)}"', lambda value: value == one),
                (escaped(one), lambda value: value == one),
                (f"({escaped(one)} OR {escaped(other)})", lambda value: value in (one, other)),
                (f"{escaped(head)}*", lambda value: value.startswith(head)),
                (f"*{escaped(tail)}*", lambda value: tail in value),
                (f"?{escaped(one[1:])}", lambda value: value[1:] == one[1:]),
            ]
        )
        maps = (one,) if field == "resourceMap" and text in (escaped(one), f'"{escaped(one)}"') else ()
        return Query(f"{field}:{text}", lambda document: any(map(test, values(document, field))), maps)

    def range(self):
        rng, field = self.rng, self.rng.choice(ORDERED_FIELDS)
        low, high = (rng.choice([end, end, None]) for end in sorted(self.some_value(field) for _ in range(2)))
        opening, closing = rng.choice("[{"), rng.choice("]}")

        def within(value):
            above = low is None or value > low or (value == low and opening == "[")
            return above and (high is None or value < high or (value == high and closing == "]"))

        ends = ["*" if end is None else f'"{escaped(end)}"' if field == "fileName" else end for end in (low, high)]
        text = f"{field}:{opening}{ends[0]} TO {ends[1]}{closing}"
        return Query(text, lambda document: any(map(within, values(document, field))))

    def other(self):
        rng = self.rng
        field = rng.choice([*STRING_FIELDS, *ORDERED_FIELDS, "title"])
        exact = rng.choice(["isPublic", "archived", "size", "northBoundCoord", "pubDate"])
        value = self.some_value(exact)
        written = str(value).lower() if isinstance(value, bool) else value
        return rng.choice(
            [
                Query(f"{field}:*", lambda document: bool(values(document, field))),
                Query(f"{exact}:{written}", lambda document: document.get(exact) == value),
                Query("formatType:METADATA", lambda document: document["formatType"] == "METADATA"),
                Query("-obsoletedBy:*", lambda document: "obsoletedBy" not in document),
                Query("*:*", lambda document: True),
            ]
        )

    def any(self, depth):
        rng = self.rng
        if not depth or rng.random() < 0.3:
            return rng.choice([self.words, self.words, self.string, self.range, self.other])()
        parts = [self.any(depth - 1) for _ in range(rng.randint(2, 3))]
        texts = [f"({part.text})" if " " in part.text or part.text[0] == "-" else part.text for part in parts]
        if rng.random() < 0.5:
            return Query(" OR ".join(texts), lambda document: any(part.matches(document) for part in parts))
        signs = rng.choices(["", "", "+", "-", "NOT "], k=len(parts))
        text = rng.choice([" ", " AND ", " && "]).join(map(str.__add__, signs, texts))
        wanted = [sign in ("", "+") for sign in signs]
        maps = tuple(pid for part in compress(parts, wanted) for pid in part.required_maps)
        return Query(text, lambda document: [part.matches(document) for part in parts] == wanted, maps)


@pytest.fixture(scope="module")
def holdings(tmp_path_factory):
    node = NodeProcess(tmp_path_factory.mktemp("random") / "node", writers=[OWNER]).start()
    try:
        yield Holdings(node)
    finally:
        node.close()


def in_order(documents, field, descending):
    """Those without a value come last, and ties go to the last stored."""
    latest_first = documents[::-1]
    with_value = [document for document in latest_first if values(document, field)]
    without = [document for document in latest_first if not values(document, field)]
    return sorted(with_value, key=lambda document: document[field], reverse=descending) + without


@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(n, marks=pytest.mark.slow) for n in range(4, 30))])
def test_random_queries_agree_with_a_plain_evaluation(holdings, seed):
    rng, selective = random.Random(seed), 0
    queries = Queries(rng, holdings.seen_by("admin"))
    for _ in range(100):
        caller = rng.choice(list(holdings.apis))
        asked = [queries.any(3), *(queries.any(1) for _ in range(rng.choice([0, 0, 1])))]
        sort, descending, facet = rng.choice(SORT_FIELDS), rng.random() < 0.5, rng.choice(FACET_FIELDS)
        start, rows, limit = rng.choice([0, 0, 3]), rng.choice([0, 5, 100, 100]), rng.choice([2, 100])
        returned = ["id", *rng.sample(STRING_FIELDS + ORDERED_FIELDS, 4)]

        visible = holdings.seen_by(caller)
        with_archived = any("archived:" in query.text for query in asked)
        matching = [d for d in visible if all(q.matches(d) for q in asked) and (with_archived or not d["archived"])]
        maps = {pid for query in asked for pid in query.required_maps}
        page = [
            holdings.as_replied(d, caller, maps) for d in in_order(matching, sort, descending)[start : start + rows]
        ]
        counts = Counter(value for document in matching for value in values(document, facet))
        commonest = sorted(counts.items(), key=lambda pair: (-pair[1], pair[0]))[:limit]

        parameters = {"fq": [query.text for query in asked[1:]], "sort": f"{sort} {'desc' if descending else 'asc'}"}
        parameters |= {"start": start, "rows": rows, "fl": ",".join(returned), "facet_field": facet}
        reply = solr(holdings.apis[caller], asked[0].text, facet_limit=limit, **parameters)
        context = (caller, asked[0].text, parameters)
        assert reply["response"]["numFound"] == len(matching), context
        assert reply["response"]["docs"] == [{f: d[f] for f in returned if values(d, f)} for d in page], context
        assert facet_counts(reply, facet) == [(str(value), count) for value, count in commonest], context
        selective += 0 < len(matching) < len(visible) * 0.8
    assert selective > 40
