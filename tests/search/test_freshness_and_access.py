"""A search shows the holdings as they are now, and as its caller may see them."""

import pytest

from tests.support.api import assert_error
from tests.support.documents import EML, eml
from tests.support.solr import create_map, create_metadata, documents, facet_counts, found, new_word, solr
from tests.support.sysmeta import OWNER, PUBLIC_READ, new_id

PRIVATE = {"allow": ()}


def counted(api, word):
    reply = solr(api, word, rows=0, facet_field="keywords")
    return reply["response"]["numFound"], dict(facet_counts(reply, "keywords"))


def test_counts_and_facets_follow_each_change_of_access(node, owner, stranger, public):
    word = new_word()
    create_metadata(owner, word, keywords=["open"])
    pid = create_metadata(owner, word, keywords=["closed"], sysmeta=PRIVATE)
    one, both = (1, {"open": 1}), (2, {"open": 1, "closed": 1})
    for allow, for_public, for_stranger in [
        ((), one, one),
        ([("CN=stranger,DC=example,DC=org", "read")], one, both),
        (PUBLIC_READ, both, both),
        ((), one, one),
    ]:
        owner.edit(pid, allow=allow)
        seen = [counted(api, word) for api in (owner, node.admin(), stranger, public)]
        assert seen == [both, both, for_stranger, for_public]


def test_remembered_counts_follow_a_change_made_through_another_server(start_node):
    first = start_node(writers=[OWNER])
    writer, reader = first.api(OWNER), start_node(first.data_dir).api()
    pid = create_metadata(writer, "kelp", keywords=["a"])
    assert counted(reader, "kelp") == (1, {"a": 1})
    other = create_metadata(writer, "kelp", keywords=["b"])
    assert counted(reader, "kelp") == (2, {"a": 1, "b": 1})
    writer.edit(pid, **PRIVATE)
    assert counted(reader, "kelp") == (1, {"b": 1})
    assert first.admin().at("object", other, "DELETE").status_code == 200
    assert counted(reader, "kelp") == (0, {})


def test_an_update_is_found_at_once_and_obsoletes_the_old_version(owner, public):
    word = new_word()
    old = create_metadata(owner, word)
    assert found(public, f"{word} -obsoletedBy:*") == [old]
    new = owner.update(old, None, eml(word), formatId=EML)
    assert found(public, word) == [new, old]
    assert found(public, f"{word} -obsoletedBy:*") == [new]


def test_a_refused_create_leaves_nothing_to_find(owner):
    word = new_word()
    assert_error(owner.try_create(owner.create(), eml(word), formatId=EML), "IdentifierNotUnique")
    assert found(owner, word) == []


@pytest.mark.parametrize("fields", [{}, {"content": eml(), "formatId": EML}], ids=["data", "metadata"])
def test_an_archived_object_is_found_only_by_asking(owner, public, fields):
    pid = owner.create(**fields)
    query = f"id:{pid}" + (" formatType:METADATA" if fields else "")
    assert owner.at("archive", pid, "PUT").status_code == 200
    assert found(public, query) == found(public, query, fq="-archived:true") == []
    assert found(public, f"{query} archived:true") == found(public, query, archived="archived:*") == [pid]


def test_relations_reveal_no_private_map_or_member(owner, public):
    metadata, hidden_metadata = create_metadata(owner, "Open"), create_metadata(owner, "Closed", sysmeta=PRIVATE)
    data, hidden_data, other = owner.create(), owner.create(**PRIVATE), owner.create()
    open_map = create_map(owner, metadata, [data, hidden_data])
    second_map = create_map(owner, hidden_metadata, [data])
    hidden_map = create_map(owner, metadata, [other], **PRIVATE)
    fields = "resourceMap,documents,isDocumentedBy"
    assert documents(public, f"id:({metadata} OR {data} OR {other})", fl=fields) == [
        {},
        {"resourceMap": sorted([open_map, second_map]), "isDocumentedBy": [metadata]},
        {"resourceMap": [open_map], "documents": [data]},
    ]
    assert facet_counts(solr(public, f"id:{metadata}", facet_field="documents"), "documents") == [(data, 1)]
    for query in (f"resourceMap:{hidden_map}", f"documents:{hidden_data}", f"isDocumentedBy:{hidden_metadata}"):
        assert found(public, query) == found(public, query + "*") == []
        assert found(owner, query) == found(owner, query + "*") != []


def test_a_member_named_by_its_series_is_the_latest_version(owner, public):
    series, metadata = new_id("series"), create_metadata(owner, "Series")
    first = owner.create(seriesId=series)
    package = create_map(owner, metadata, [series])
    assert found(public, f"resourceMap:{package} formatType:DATA") == [first]
    assert documents(public, f"id:{metadata}", fl="documents") == [{"documents": [series]}]
    second = owner.update(first, seriesId=series, **PRIVATE)
    assert found(owner, f"isDocumentedBy:{metadata}") == [second]
    assert documents(public, f"id:{metadata}", fl="documents") == [{}]


def test_a_change_of_format_moves_an_object_into_the_index_and_out(start_node):
    api = start_node(writers=[OWNER], allow_format_change=True).api(OWNER)
    pid = api.create(content=eml("kelp"), formatId="text/xml")
    assert found(api, "kelp") == []
    api.edit(pid, formatId=EML)
    assert found(api, "kelp formatType:METADATA") == [pid]
    api.edit(pid, formatId="text/xml")
    assert (found(api, "kelp"), found(api, "formatType:DATA")) == ([], [pid])


def test_asking_for_more_than_the_limits_is_no_error_and_a_cut_facet_is_named(owner, public):
    word = new_word()
    for number in range(11):
        create_metadata(owner, word, keywords=[f"k{number}-{n}" for n in range(1000)])
    assert len(found(public, word, rows=1_000_000)) == 11
    reply = solr(public, word, rows=0, facet_field=["keywords", "origin"], facet_limit=-1)
    assert (len(facet_counts(reply, "keywords")), reply["responseHeader"]["truncatedFacets"]) == (10_000, ["keywords"])
