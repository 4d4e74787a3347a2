"""MNQuery's methods, the ways of sending a query, and the shapes of the replies."""

import pytest

from tests.support.api import assert_error, xml
from tests.support.documents import EML, eml
from tests.support.solr import create_metadata, documents, facet_counts, found, new_word, solr, try_solr
from tests.support.sysmeta import OWNER, Raw, digest, new_id


@pytest.fixture(scope="module")
def word(owner):
    """It is in three documents."""
    word = new_word()
    create_metadata(owner, f"Beta {word}", pid=f"{word}-title", keywords=["ice"], published="2001")
    create_metadata(owner, "alpha", pid=f"{word}-keyword", keywords=[word, "ice"], published="2002-03-01")
    create_metadata(owner, "Gamma", pid=f"{word}-abstract", abstract=word, keywords=["air"], published="2002-03-04")
    return word


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_the_engine_is_listed_and_described(node, version):
    api = node.api(version=version)
    assert [engine.text for engine in xml(api.get("query"))] == ["solr"]
    assert xml(api.get("query/solr")).findtext("name") == xml(api.get("query/solr/")).findtext("name") == "solr"


def test_every_field_does_what_its_description_says(public):
    for field in xml(public.get("query/solr")).iter("queryField"):
        name = field.findtext("name")
        for ability, parameters in {
            "searchable": {"fq": f"{name}:*"},
            "returnable": {"fl": name},
            "sortable": {"sort": f"{name} asc"},
        }.items():
            expected = 200 if field.findtext(ability) == "true" else 400
            response = try_solr(public, rows=1, **parameters)
            if (name, ability) == ("attribute", "returnable"):
                # DataONE returns it, so clients name it in fl.
                assert (expected, response.json()["responseHeader"]["unsupportedFields"]) == (400, [name])
            else:
                assert response.status_code == expected, (name, ability)


@pytest.mark.parametrize(("method", "path"), [("GET", "query/x"), ("GET", "query/x/?q=a"), ("POST", "query/x")])
def test_an_unknown_engine_is_not_found(public, method, path):
    assert_error(public.request(method, path), "NotFound", "'x'")


def test_every_way_of_sending_a_query_gets_the_same_answer(public, word):
    fields = {"q": word, "fq": f"id:{word}-t?tle", "fl": "id", "wt": "json"}
    text = "&".join(f"{name}={value}" for name, value in fields.items())
    replies = [
        *(public.get(f"query/solr{between}{text}") for between in ("/?", "?", "/")),
        *(public.post(path, data=fields) for path in ("query/solr", "query/solr/")),
        *(public.form("POST", path, **fields) for path in ("query/solr", "query/solr/", "query/solr/?")),
    ]
    for reply in replies:
        assert reply.json()["response"] == {"numFound": 1, "start": 0, "docs": [{"id": f"{word}-title"}]}
        assert reply.json()["responseHeader"]["params"] == fields


def test_a_document_has_its_system_and_science_metadata(owner, public):
    content = eml("A <b> & title", creators=["Group A", "Group B"], published="2020", begin="2019", end="2020")
    old, series = owner.create(), new_id("series")
    media_type = Raw('<mediaType name="text/xml"/>')
    pid = owner.update(old, None, content, formatId=EML, seriesId=series, fileName="é.xml", mediaType=media_type)
    [document] = documents(public, f'id:"{pid}"')
    stored = owner.sysmeta(pid)
    for field, element in (("dateUploaded", "dateUploaded"), ("dateModified", "dateSysMetadataModified")):
        assert document.pop(field) == stored.findtext(element).replace(".000Z", "Z")
    assert all(document.pop(f"geohash_{length}") for length in range(4, 10))
    assert document == {
        "id": pid,
        "identifier": pid,
        "seriesId": series,
        "obsoletes": old,
        "fileName": "é.xml",
        "formatId": EML,
        "formatType": "METADATA",
        "mediaType": "text/xml",
        "size": len(content),
        "checksum": digest(content),
        "checksumAlgorithm": "MD5",
        "submitter": OWNER,
        "rightsHolder": OWNER,
        "isPublic": True,
        "archived": False,
        "datasource": "urn:node:LOCAL",
        "authoritativeMN": "urn:node:LOCAL",
        "title": "A <b> & title",
        "abstract": "Daily readings from an example stream.",
        "author": "Group A",
        "origin": ["Group A", "Group B"],
        "keywords": ["water", "temperature"],
        "pubDate": "2020-01-01T00:00:00Z",
        "pubYear": 2020,
        "beginDate": "2019-01-01T00:00:00Z",
        "endDate": "2020-12-31T00:00:00Z",
        "westBoundCoord": -122.5,
        "southBoundCoord": 44.0,
        "eastBoundCoord": -122.0,
        "northBoundCoord": 44.5,
        "titlestr": "A <b> & title",
        "datePublished": "2020-01-01T00:00:00Z",
        "site": ["Example Creek"],
        **{f"geohash_{length}": ["9rc4"[:length]] for length in range(1, 4)},
        "readPermission": [OWNER, "public"],
        "writePermission": [OWNER],
        "changePermission": [OWNER],
    }


def test_the_xml_reply_has_solrs_elements_and_keeps_markup_as_text(owner, public):
    pid = create_metadata(owner, "<b> & ]]>", keywords=['"<i>'])
    fields = "title,keywords,pubYear,isPublic,pubDate,northBoundCoord"
    reply = xml(public.get("query/solr/", params={"q": f"id:{pid}", "fl": fields, "facet.field": "keywords"}))
    assert reply.findtext("lst[@name='responseHeader']/int[@name='status']") == "0"
    assert reply.findtext("lst/lst[@name='params']/str[@name='q']") == f"id:{pid}"
    assert reply.find("result").attrib == {"name": "response", "numFound": "1", "start": "0"}
    assert [(field.tag, field.get("name"), "".join(field.itertext())) for field in reply.find("result/doc")] == [
        ("str", "title", "<b> & ]]>"),
        ("arr", "keywords", '"<i>'),
        ("long", "pubYear", "2024"),
        ("bool", "isPublic", "true"),
        ("date", "pubDate", "2024-09-01T00:00:00Z"),
        ("float", "northBoundCoord", "44.5"),
    ]
    [count] = reply.find("lst[@name='facet_counts']/lst[@name='facet_fields']/lst[@name='keywords']")
    assert (count.tag, count.get("name"), count.text) == ("int", '"<i>', "1")


def test_a_match_in_the_title_ranks_above_a_keyword_and_the_rest(public, word):
    assert documents(public, word, fl="id score") == [
        {"id": f"{word}-title", "score": 3.0},
        {"id": f"{word}-keyword", "score": 2.0},
        {"id": f"{word}-abstract", "score": 1.0},
    ]


def test_titles_sort_without_regard_to_case(public, word):
    titles = [document["title"] for document in documents(public, word, sort="title asc")]
    assert titles == ["alpha", f"Beta {word}", "Gamma"]


def test_a_page_past_the_end_still_has_the_total(public, word):
    assert solr(public, word, start=50)["response"] == {"numFound": 3, "start": 50, "docs": []}


def test_facet_options_apply_to_all_fields_or_to_one(public, word):
    def counts(field, **options):
        return facet_counts(solr(public, word, rows=0, facet_field=field, **options), field)

    assert counts("keywords") == [("ice", 2), ("air", 1), (word, 1)]
    assert counts("keywords", facet_sort="index") == counts("keywords", facet_limit=-1) == sorted(counts("keywords"))
    assert counts("keywords", facet_mincount=2) == counts("keywords", f_keywords_facet_limit=1) == [("ice", 2)]
    assert counts("isPublic") == [("true", 3)]
    assert counts("pubDate", facet_limit=1) == [("2001-01-01T00:00:00Z", 1)]
    assert "facet_counts" not in solr(public, word, facet="false", facet_field="keywords")


@pytest.mark.parametrize(
    ("query", "options", "expected"),
    [
        ("alpha gamma", {}, []),
        ("alpha gamma", {"q_op": "OR"}, ["abstract", "keyword"]),
        ("+alpha gamma", {"q_op": "OR"}, ["keyword"]),
        ("alpha ice -beta", {"q_op": "OR"}, ["keyword"]),
        ("alpha || gamma", {}, ["abstract", "keyword"]),
        ("alpha OR beta -pubYear:2001", {}, ["keyword"]),
        ("alpha OR (*:* -ice)", {}, ["abstract", "keyword"]),
        ("alpha & ice", {}, ["keyword"]),
        ("&", {}, []),
        ("alpha - ice", {}, ["keyword"]),
        ("alpha ! ice", {}, ["keyword"]),
        ("alpha + gamma", {"q_op": "OR"}, ["abstract", "keyword"]),
        ('keywords:(air OR "a - b" OR a\\- OR - )', {}, ["abstract"]),
        ("ice", {"df": "title"}, []),
        ("title:\\u0061lpha", {}, ["keyword"]),
        ("keywords:ICE", {}, []),
        ("keywordsText:ICE siteText:creek", {}, ["keyword", "title"]),
        ('"data manager" air', {}, ["abstract"]),
        ("pubDate:[2002-03-31T00:00:00Z/MONTH TO 2002-01-31T00:00:00Z+1MONTH+1DAY]", {}, ["keyword"]),
        ("pubDate:2002-03-04 dateUploaded:[NOW-1DAY TO NOW/DAY+1DAY]", {}, ["abstract"]),
        ("size:[-1 TO 9999999999999999999] westBoundCoord:\\-122.5 air", {}, ["abstract"]),
        ('keywords:"a\0b" OR id:\0* OR id:["\0" TO "\0"] OR keywords:\\ud800', {}, []),
    ],
)
def test_syntax(public, word, query, options, expected):
    matches = found(public, query, fq=f"id:{word}*", **options)
    assert sorted(matches) == [f"{word}-{name}" for name in expected]


def test_words_are_found_in_any_script_and_phrases_stay_within_one_value(owner, public):
    pid = create_metadata(owner, "Straße 北极海冰数据 हिन्दी Cafe\u0301", keywords=["sea", "ice"])
    for query in ("STRASSE", "海冰", "हिन्दी", "café", "cafe", "sea ice", pid):
        assert found(public, query, fq=f"id:{pid}") == [pid], query
    for query in ("冰海", "ह", '"sea ice"'):
        assert found(public, query, fq=f"id:{pid}") == [], query


def test_a_phrase_is_found_late_in_a_long_document(owner, public):
    word = new_word()
    methods = f"<methods><methodStep><description><para>{'filler ' * 20_000}{word}</para></description></methodStep>"
    pid = create_metadata(owner, "Long", extra=f"{methods}</methods>")
    assert found(public, f'"filler {word}"') == [pid]
    assert found(public, f'"{word} filler"') == []


def test_a_document_with_more_words_than_the_index_takes_is_indexed_in_part(owner, public):
    word = new_word()
    text = " ".join(f"語{word}é{number}" for number in range(60_000))
    methods = f"<methods><methodStep><description><para>{text}</para></description></methodStep></methods>"
    pid = create_metadata(owner, text, abstract=text, keywords=[text, "x" * 5000], creators=[text], extra=methods)
    assert found(public, f"{word}e7 AND {'x' * 3000}") == [pid]
