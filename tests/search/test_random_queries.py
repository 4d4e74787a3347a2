"""Seeded random queries get the answers that a plain evaluation in memory gives, using none of the node's code."""

import random
import re
from collections import Counter
from itertools import compress
from typing import NamedTuple

import pytest

from tests.support.documents import DUBLIN_CORE, EML, ISO, RESOURCE_MAP, dublin_core, eml, iso, resource_map
from tests.support.node import NodeProcess
from tests.support.rich_documents import data_table, number_column
from tests.support.solr import JOIN, facet_counts, posted
from tests.support.sysmeta import OWNER

READER = "CN=reader,DC=example,DC=org"
# As each is written, and as a search spells it. None occurs in the documents' fixed text.
WORDS = {"kelp": "kelp", "Kelpie": "kelpie", "SOIL": "soil", "Río": "rio", "fjørd": "fjord", "ice": "ice"}
WORDS |= {"slice": "slice", "NEAR": "near", "x2": "x2", "Ψάρι": "ψαρι", "Soils": "soils", "sliced": "sliced"}
# The forms that only `text` takes for the same word.
STEMS = {"soils": "soil", "sliced": "slice"}
FILE_NAMES = ["a.csv", "A.csv", "a%b_c", "axbyc", "a[1]*.txt", "é.csv", "two words", 'q"\\', None]
ACCESS = [[("public", "read")], [("public", "read")], [(READER, "read")], [("authenticatedUser", "read")], []]
ACCESS += [[(READER, "write")]]
WORD_FIELDS = {"title": "title", "abstract": "abstract", "keywordsText": "keywords", "originText": "origin"}
WORD_FIELDS |= {"projectText": "project", "attribute": "attributeName", "taxonText": "taxa"}
STRING_FIELDS = [
    *("id", "seriesId", "formatId", "formatType", "fileName", "obsoletes", "obsoletedBy"),
    *("author", "origin", "keywords", "resourceMap", "documents", "isDocumentedBy"),
    *("readPermission", "writePermission", "site", "genus", "species", "project", "geohash_1", "geohash_2"),
]
ORDERED_FIELDS = ["size", "pubYear", "pubDate", "beginDate", "endDate", "northBoundCoord", "westBoundCoord", "fileName"]
SORT_FIELDS = ["id", "formatType", "author", "isPublic", "seriesId", *ORDERED_FIELDS]
FACET_FIELDS = ["formatType", "formatId", "keywords", "origin", "author", "pubYear", "resourceMap", "documents"]
FACET_FIELDS += ["geohash_1", "geohash_2", "genus", "writePermission", "attributeName", "site"]


class Query(NamedTuple):
    text: str
    matches: object
    required_maps: tuple = ()


def phrase(rng, most):
    return " ".join(rng.choices(list(WORDS), k=rng.randint(1, most)))


def geohash(longitude, latitude):
    column, row = (f"{int(share * 32):05b}" for share in ((longitude + 180) / 360, (latitude + 90) / 180))
    bits = "".join(map(str.__add__, column, row))
    return "".join("0123456789bcdefghjkmnpqrstuvwxyz"[int(part, 2)] for part in (bits[:5], bits[5:]))


def random_details(rng):
    """More of an EML dataset, and its fields."""
    project, genus, species, *columns = (phrase(rng, 2) for _ in range(5))
    ranked = "<taxonomicClassification><taxonRankName>{}</taxonRankName><taxonRankValue>{}</taxonRankValue>"
    taxa = ranked.format("Genus", genus) + ranked.format("species", species) + "</taxonomicClassification>" * 2
    more = f"<project><title>{project}</title><personnel><positionName>Lead</positionName><role>owner</role>"
    more += f"</personnel></project>{data_table('table', *map(number_column, columns))}"
    fields = {"project": [project], "genus": [genus], "species": [species], "taxa": [genus, species]}
    return f"<taxonomicCoverage>{taxa}</taxonomicCoverage>", more, fields | {"attributeName": sorted(set(columns))}


def random_metadata(rng):
    format_id, write = rng.choice([(EML, eml), (ISO, iso), (DUBLIN_CORE, dublin_core)])
    published, begin, end = (f"{rng.randint(1965, 1975)}-0{rng.randint(1, 3)}-01" for _ in range(3))
    west, north = rng.randint(-8, 8) * 2.5, rng.randint(-4, 4) * 0.1
    origin, keywords = (list(dict.fromkeys(phrase(rng, 2) for _ in range(rng.randint(1, 3)))) for _ in range(2))
    fields = {"title": phrase(rng, 3), "abstract": phrase(rng, 5), "origin": origin, "keywords": keywords}
    facts = {"abstract": fields["abstract"], "creators": origin, "keywords": keywords, "box": (west, -1, 30, north)}
    facts["place"] = f"Plot {rng.randint(1, 3)}"
    content = write(fields["title"], published=published, begin=begin, end=end, **facts)
    if format_id == EML:
        taxa, more, details = random_details(rng)
        content = content.replace(b"</coverage>", f"{taxa}</coverage>".encode())
        content = content.replace(b"</dataset>", f"{more}</dataset>".encode())
        fields |= details
    fields |= {"formatType": "METADATA", "author": origin[0], "pubYear": int(published[:4])}
    fields["site"] = [facts["place"]]
    fields["pubDate"] = f"{published}T00:00:00Z"
    if format_id != DUBLIN_CORE:
        fields |= {"beginDate": f"{begin}T00:00:00Z", "endDate": f"{end}T00:00:00Z"}
        fields |= {"northBoundCoord": north, "westBoundCoord": west}
        cell = geohash((west + 30) / 2, (north - 1) / 2)
        fields |= {"geohash_1": [cell[0]], "geohash_2": [cell]}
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
        return {
            "readers": readers,
            "isPublic": "public" in granted,
            "readPermission": sorted({OWNER, *granted}),
            "writePermission": sorted({OWNER, *(subject for subject, level in allow if level == "write")}),
        }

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

        def as_indexed(words):
            return " ".join(STEMS.get(w, w) for w in words.split(" ")) if field == "text" and "*" not in text else words

        def matches(document):
            passages = [passage for source in sources for passage in values(document, source)]
            return any(
                as_indexed(sought) in as_indexed(f" {' '.join(map(WORDS.get, one.split()))} ") for one in passages
            )

        return Query(text if field == "text" and rng.random() < 0.7 else f"{field}:{text}", matches)

    def string(self):
        rng, field = self.rng, self.rng.choice(STRING_FIELDS)
        one, other = self.some_value(field), self.some_value(field)
        many = [other, *(f"absent {n}" for n in range(rng.choice([9, 600]))), one]
        cut = rng.randint(1, len(one))
        head, tail = one[:cut], one[cut - 1 :]
        text, test = rng.choice(
            [
                (f'"{escaped(one)}"', lambda value: value == one),
                (escaped(one), lambda value: value == one),
                (f"({escaped(one)} OR {escaped(other)})", lambda value: value in (one, other)),
                (f"({' OR '.join(map(escaped, many))})", lambda value: value in many),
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
        reply = posted(holdings.apis[caller], asked[0].text, facet_limit=limit, **parameters)
        context = (caller, asked[0].text, parameters)
        assert reply["response"]["numFound"] == len(matching), context
        assert reply["response"]["docs"] == [{f: d[f] for f in returned if values(d, f)} for d in page], context
        assert facet_counts(reply, facet) == [(str(value), count) for value, count in commonest], context
        selective += 0 < len(matching) < len(visible) * 0.8
    assert selective > 40


@pytest.mark.parametrize("seed", [*range(2), *(pytest.param(n, marks=pytest.mark.slow) for n in range(2, 15))])
def test_random_counts_groups_and_joins_agree_with_a_plain_evaluation(holdings, seed):
    rng, joined = random.Random(seed), 0
    queries = Queries(rng, holdings.seen_by("admin"))
    kinds = [Query(f"formatType:{kind}", lambda d, kind=kind: d["formatType"] == kind) for kind in ("DATA", "RESOURCE")]
    for _ in range(50):
        caller = rng.choice(list(holdings.apis))
        visible = holdings.seen_by(caller)
        asked, counted = rng.choice([queries.any(2), queries.any(1), *kinds]), [queries.any(1), queries.any(0)]
        matching, text = [d for d in visible if asked.matches(d)], asked.text
        if rng.random() < 0.3:
            maps = {pid for document in matching for pid in document["resourceMap"]}
            matching, text = [d for d in visible if maps & set(d["resourceMap"])], JOIN + text
            joined += bool(matching)
        matching = [d for d in matching if "archived:" in text or not d["archived"]]
        summed, gap = rng.choice(["size", "pubYear"]), rng.randint(2, 700)
        sort, by, limit = (
            rng.choice(SORT_FIELDS),
            rng.choice(["formatType", "pubYear", "isPublic"]),
            rng.choice([0, 2, -1]),
        )
        start, rows = rng.choice([0, 1]), rng.choice([2, 10])
        parameters = {
            "stats": "true",
            "stats.field": summed,
            "facet.field": "formatId",
            "facet.missing": "true",
            "facet.query": [f"{{!key={n}}}{query.text}" for n, query in enumerate(counted)],
            "facet.range": ["size", "pubDate"],
            "f.size.facet.range.gap": gap,
            "facet.range.gap": "+1MONTH",
            "f.size.facet.range.start": 2,
            "f.size.facet.range.end": 2000,
            "facet.mincount": 1,
            "facet.range.start": "1966-02-01T00:00:00Z",
            "facet.range.end": "1974-02-01T00:00:00Z",
            "group": "true",
            "group.field": by,
            "group.limit": limit,
            "start": start,
            "rows": rows,
        }
        reply = posted(holdings.apis[caller], text, fl="id", sort=f"{sort} asc", **parameters)
        context = (caller, text, sort, parameters)

        numbers, stats = [d[summed] for d in matching if summed in d], reply["stats"]["stats_fields"][summed]
        expected = [min(numbers, default=None), sum(numbers), len(numbers), len(matching) - len(numbers)]
        assert [stats[name] for name in ("min", "sum", "count", "missing")] == expected, context
        meeting = {str(n): sum(map(query.matches, matching)) for n, query in enumerate(counted)}
        assert reply["facet_counts"]["facet_queries"] == meeting, context
        formats = Counter(d["formatId"] for d in matching)
        assert dict(facet_counts(reply, "formatId")) == {**formats, None: 0}, context
        sizes = Counter(edge for d in matching for edge in range(2, 2000, gap) if edge <= d["size"] < edge + gap)
        months = Counter(d["pubDate"] for d in matching if "1966-02" < d.get("pubDate", "") < "1974-02")
        for field, counts in (("size", sizes), ("pubDate", months)):
            flat = [item for edge, count in sorted(counts.items()) for item in (str(edge), count)]
            assert reply["facet_counts"]["facet_ranges"][field]["counts"] == flat, context
        members = {}
        for document in in_order(matching, sort, False):
            members.setdefault(document.get(by), []).append({"id": document["id"]})
        groups = [
            {
                "groupValue": value,
                "doclist": {"numFound": len(own), "start": 0, "docs": own if limit < 0 else own[:limit]},
            }
            for value, own in list(members.items())[start : start + rows]
        ]
        assert reply["grouped"] == {by: {"matches": len(matching), "groups": groups}}, context
    assert joined > 3
