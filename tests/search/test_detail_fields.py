"""The fields from a document's details, from access rules and from provenance, and the forms of words."""

import pytest

from d1_mn.datasets.details import Box
from d1_mn.datasets.geohash import geohash_of
from tests.support.api import xml
from tests.support.documents import DUBLIN_CORE, EML, RESOURCE_MAP, dublin_core, resource_map
from tests.support.rich_documents import map_with_steps, resolved, rich_eml
from tests.support.solr import JOIN, create_map, create_metadata, documents, facet_counts, found, new_word, posted, solr
from tests.support.sysmeta import OWNER, new_id

PROGRAM = "http://purl.dataone.org/provone/2015/01/15/ontology#Program"


def fields_of(api, pid, names):
    [document] = documents(api, f'id:"{pid}"', fl=names)
    return document


def with_statements(content, *statements):
    """Each statement is a subject's address, a namespace, a name in it, and an object's address."""
    added = "".join(
        f'<rdf:Description rdf:about="{subject}"><{name} xmlns="{space}" rdf:resource="{value}"/></rdf:Description>'
        for subject, space, name, value in statements
    )
    return content.replace(b"</rdf:RDF>", f"{added}</rdf:RDF>".encode())


@pytest.mark.parametrize(
    ("box", "expected"),
    [
        ((10.40744, 57.64911, 10.40744, 57.64911), "u4pruydqq"),
        ((-6.6, 41.6, -4.6, 43.6), "ezs42"),
        ((-5.6, 42.6, 20, 42.6), "ezs42"),
        ((170, 1, -150, 3), "80"),
        ((180, 90, 180, 90), "zzzzzzzzz"),
    ],
)
def test_geohashes(box, expected):
    assert geohash_of(Box(*box)).startswith(expected)


def test_a_documents_details_are_returned_and_found(owner, public):
    pid = owner.create(None, rich_eml(), formatId=EML)
    expected = {
        "authorSurNameSort": "placeholder",
        "site": ["North pond", "South pond"],
        "project": ["Pond survey"],
        "kingdom": ["Animalia"],
        "species": ["Examplea ficta"],
        "attributeName": ["site"],
        "sem_annotation": ["https://example.org/terms/about", "https://example.org/terms/pond"],
        "geohash_1": ["9", "f"],
    }
    assert fields_of(public, pid, ",".join([*expected, "phylum"])) == expected
    for query, is_found in {
        'projectText:"pond SURVEY" attribute:site attributeName:sit* taxonText:"pond frog"': True,
        "(kingdom:*ficta* OR genus:*ficta* OR species:*ficta*) geohash_1:(9 OR b) geohash_1:f": True,
        "kingdom:*ficta* OR genus:*ficta*": False,
        "attribute:pond": False,
        # The centre of the box around both places.
        "geohash_1:c": False,
    }.items():
        assert found(public, query, fq=f"id:{pid}") == [pid] * is_found, query


def test_an_author_whose_name_is_not_parted_sorts_by_all_of_it(owner, public):
    pid = owner.create(None, dublin_core(creators=["Example Placeholder"]), formatId=DUBLIN_CORE)
    assert fields_of(public, pid, "authorSurNameSort") == {"authorSurNameSort": "exampleplaceholder"}


def test_a_box_across_the_antimeridian_is_told_apart(owner, public):
    across, beside = (create_metadata(owner, "Box", box=(west, 1, -150, 3)) for west in (170, -170))
    for value, expected in (("true", across), ("false", beside)):
        assert found(public, f"crossesAntimeridian:{value}", fq=f"id:({across} OR {beside})") == [expected]


def test_places_in_one_cell_count_once(owner, public):
    pid = owner.create(None, rich_eml().replace(b">-60<", b">-115<").replace(b">60<", b">43<"), formatId=EML)
    reply = solr(public, f"id:{pid}", facet_field=["geohash_1", "geohash_3"])
    assert facet_counts(reply, "geohash_1") == [("9", 1)]
    assert [count for _, count in facet_counts(reply, "geohash_3")] == [1, 1]


def test_a_portal_is_found_by_its_label_in_any_case_and_has_its_parts(owner, public):
    label, series, format_id = new_word().title(), new_id("series"), "https://purl.dataone.org/portals-1.1.0"
    content = f"""<p:portal xmlns:p="{format_id}"><label>{label}</label><name>Ponds</name>
<logo><identifier>logo.1</identifier></logo></p:portal>"""
    owner.create(None, content.encode(), formatId=format_id, seriesId=series)
    query = f'label:"{label.upper()}" OR seriesId:"{label}"'
    assert documents(public, query, fl="label,logo,title") == [{"label": label, "logo": "logo.1", "title": "Ponds"}]
    one, other, pid = create_metadata(owner, "One"), owner.create(), new_id("map")
    parts = [(resolved(one), "isPartOf", resolved(series)), (resolved(series), "hasPart", resolved(other))]
    stated = [(subject, "https://schema.org/", name, value) for subject, name, value in parts]
    owner.create(pid, with_statements(resource_map(pid, one, [other]), *stated), formatId=RESOURCE_MAP)
    assert found(public, f'isPartOf:"{series}"') == [other, one]


def test_text_matches_any_english_form_and_other_fields_only_the_word(owner, public):
    word = new_word()
    titled = create_metadata(owner, "Fishing surveys", keywords=[word])
    other = create_metadata(owner, "Other", abstract="We surveyed fishes, then temperatures", keywords=[word])
    for query, expected in {
        "survey fished": [titled, other],
        '"fish surveying"': [titled],
        "temperature*": [other],
        "title:survey": [],
        "surve": [],
    }.items():
        assert found(public, query, fq=f"keywords:{word}") == expected, query


def test_identifier_is_exact_if_the_caller_may_read_that_object_and_otherwise_by_word(owner, public):
    word = new_word()
    longer = [owner.create(f"doi:10.5072/{word.upper()}/{end}") for end in ("B", "A")][::-1]
    owner.create(f"{word}x")
    for query in (word, f'"5072/{word}"', f"{word[:-1]}* -id:{word}x"):
        assert found(public, f"identifier:{query}") == longer, query
    assert found(public, f'identifier:"{word} b"') == longer[1:]
    owner.create(word, allow=())
    assert found(owner, f"identifier:{word}") == [word]
    assert found(public, f"identifier:{word}") == longer


def test_identifiers_of_datasets_match_by_word_as_all_others_do(owner, public):
    word = new_word()
    pid = create_metadata(owner, f"{word} elsewhere", pid=f"doi:10.5072/Hawai'i`a_{word.upper()}.é2")
    hits = [word, f"{word[:-1]}*", f"*{word[1:]}", "hawai", '"i a"', '"5072/hawai"', "é2", f'"a {word}"']
    for sought in [*hits, "hawaii", "elsewhere", "e2", "2", f'"{word} a"']:
        for among in ("*:*", "formatType:METADATA"):
            assert (pid in found(public, f"identifier:{sought}", fq=among)) is (sought in hits), (sought, among)


def test_the_access_fields_show_only_the_subjects_of_readable_system_metadata(owner, public):
    editor = f"CN={new_word()},DC=example,DC=org"
    shown = owner.create(allow=[("public", "read"), (editor, "write")])
    hidden = owner.create(allow=[(editor, "changePermission")])
    mine = f'rightsHolder:"{editor}" OR writePermission:"{editor}" OR changePermission:"{editor}"'
    assert (found(owner, mine), found(public, mine)) == ([hidden, shown], [shown])
    assert found(owner, f'changePermission:"{editor.replace(",", ", ")}"') == [hidden]
    reply = solr(public, f"id:({shown} OR {hidden})", fl="*Permission", facet_field="changePermission")
    assert reply["response"]["docs"] == [
        {"readPermission": [OWNER, editor, "public"], "writePermission": [OWNER, editor], "changePermission": [OWNER]}
    ]
    assert facet_counts(reply, "changePermission") == [(OWNER, 1)]
    assert found(public, 'changePermission:*LOCAL OR changePermission:" urn:node:LOCAL"', fq=f"id:{shown}") == []
    owner.edit(shown, allow=[("public", "read")])
    assert found(public, mine) == []


def test_provenance_has_dataones_meanings_and_hides_what_the_caller_may_not_read(owner, public):
    about, raw, script, made = create_metadata(owner, "Steps"), *(owner.create() for _ in range(3))
    secret, pid, run = owner.create(allow=()), new_id("map"), "https://example.org/run/0"
    content = map_with_steps(pid, about, [raw, secret, script, made], ([raw, secret], script, [made]))
    content = content.replace(b"<prov:hadPlan", b'<prov:agent rdf:resource="https://example.org/user"/><prov:hadPlan')
    typed = (resolved(script), "http://www.w3.org/1999/02/22-rdf-syntax-ns#", "type", PROGRAM)
    owner.create(pid, with_statements(content, typed), formatId=RESOURCE_MAP)
    user = ["https://example.org/user"]
    expected = {
        raw: {"usedByProgram": [script], "hasDerivations": [made], "usedByExecution": [run], "usedByUser": user},
        script: {"used": [raw], "hasSources": [raw], "generated": [made], "instanceOfClass": [PROGRAM]}
        | {"wasExecutedByExecution": [run], "wasExecutedByUser": user},
        made: {"wasDerivedFrom": [raw], "generatedByProgram": [script]}
        | {"generatedByExecution": [run], "generatedByUser": user},
    }
    for member, stated in expected.items():
        assert fields_of(public, member, "prov_*") == {f"prov_{name}": value for name, value in stated.items()}
    query = f"prov_wasDerivedFrom:{secret}"
    assert (found(owner, query), found(public, query)) == ([made], [])
    reply = solr(public, f"resourceMap:{pid} prov_used:*", facet_field="prov_used")
    assert facet_counts(reply, "prov_used") == [(raw, 1)]
    owner.edit(pid, allow=())
    assert fields_of(public, made, "prov_*") == {}


def test_a_run_can_have_several_programs_and_users_and_follow_another(owner, public):
    raw, first, second, earlier, later = (owner.create() for _ in range(5))
    pid, prov, association = new_id("map"), "http://www.w3.org/ns/prov#", "https://example.org/association"
    users = ["https://example.org/one", "https://example.org/two"]
    stated = [(resolved(later), "used", resolved(raw)), (resolved(later), "wasInformedBy", resolved(earlier))]
    stated += [(resolved(later), "qualifiedAssociation", association), *((association, "agent", one) for one in users)]
    stated += [(association, "hadPlan", resolved(one)) for one in (first, second)]
    content = resource_map(pid, create_metadata(owner, "Runs"), [raw, first, second, earlier, later])
    content = with_statements(content, *((subject, prov, name, value) for subject, name, value in stated))
    owner.create(pid, content, formatId=RESOURCE_MAP)
    assert fields_of(public, raw, "prov_usedByProgram,prov_usedByUser") == {
        "prov_usedByProgram": sorted([first, second]),
        "prov_usedByUser": users,
    }
    assert found(public, f"prov_wasExecutedByExecution:{later}") == [second, first]
    assert found(public, f"prov_wasInformedBy:{earlier}") == [later]


def test_a_strangers_map_adds_nothing_to_an_object(owner, stranger, public):
    theirs, own, pid = owner.create(), stranger.create(), new_id("map")
    content = map_with_steps(pid, create_metadata(stranger, "Reuse"), [theirs, own], ([theirs], None, [own]))
    claim = (resolved(theirs), "https://schema.org/", "isPartOf", resolved(own))
    stranger.create(pid, with_statements(content, claim), formatId=RESOURCE_MAP)
    assert fields_of(public, theirs, "prov_*,isPartOf") == {}
    assert found(public, f"prov_hasDerivations:{own} OR isPartOf:{own}") == []
    assert fields_of(public, own, "prov_*") == {"prov_wasDerivedFrom": [theirs]}


def test_a_join_passes_through_nothing_that_the_caller_may_not_read(owner, public):
    about, data = create_metadata(owner, "Joined"), owner.create()
    package = create_map(owner, about, [data])
    query = f"{JOIN}id:{about}"
    assert found(public, query, fq="formatType:DATA") == [data]
    for pid in (about, package, data):
        owner.edit(pid, allow=())
        assert found(public, query, fq="formatType:DATA") == []
        owner.edit(pid, allow=[("public", "read")])
    assert found(public, query) == [data, about]


def test_thousands_of_values_are_one_clause(owner, public):
    pid = owner.create()
    listed = " OR ".join([*(f'"urn\\:uuid\\:{number:036} OR x"' for number in range(4000)), pid])
    assert posted(public, f"(id:({listed}) OR seriesId:({listed}))", fl="id")["response"]["docs"] == [{"id": pid}]


def test_counts_and_groups_have_solrs_elements_in_xml(owner, public):
    pid = owner.create(None, b"12345")
    parameters = {"q": f"id:{pid}", "fl": "id", "stats": "true", "stats.field": ["size", "pubDate"]}
    parameters |= {"group": "true", "group.field": "seriesId", "facet.query": "{!key=<9}size:[* TO 8]"}
    parameters |= {"facet.range": "size", "facet.range.start": 0, "facet.range.end": 6, "facet.range.gap": 4}
    reply = xml(public.get("query/solr/", params=parameters | {"facet.field": "seriesId", "facet.missing": "true"}))

    def children(*names):
        section = reply.find("/".join(f"*[@name='{name}']" for name in names))
        return [(child.tag, child.get("name"), child.text) for child in section]

    assert [section.get("name") for section in reply] == ["responseHeader", "grouped", "facet_counts", "stats"]
    assert children("grouped", "seriesId") == [("int", "matches", "1"), ("arr", "groups", None)]
    value, listed = reply.find("lst/lst/arr[@name='groups']/lst")
    assert (value.tag, value.get("name"), listed.findtext("doc/str")) == ("null", "groupValue", pid)
    assert listed.attrib == {"name": "doclist", "numFound": "1", "start": "0"}
    assert children("facet_counts", "facet_queries") == [("int", "<9", "1")]
    assert children("facet_counts", "facet_fields", "seriesId") == [("int", None, "1")]
    ranges = ("facet_counts", "facet_ranges", "size")
    assert children(*ranges)[1:] == [("long", "gap", "4"), ("long", "start", "0"), ("long", "end", "8")]
    assert children(*ranges, "counts") == [("int", "0", "0"), ("int", "4", "1")]
    assert children("stats", "stats_fields", "size") == [
        *(("double", "min", "5.0"), ("double", "max", "5.0"), ("long", "count", "1"), ("long", "missing", "0")),
        *(("double", "sum", "5.0"), ("double", "mean", "5.0")),
    ]
    assert children("stats", "stats_fields", "pubDate")[0] == ("null", "min", None)


def test_the_types_of_fields_are_those_that_metacatui_knows(public):
    types = {field.findtext("type") for field in xml(public.get("query/solr")).iter("queryField")}
    assert types == {"string", "text_general", "boolean", "long", "tfloat", "date"}
