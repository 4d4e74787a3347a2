"""What the relation fields list once a dataset has several versions. The R client follows the first value."""

import pytest

from tests.support.documents import EML, RESOURCE_MAP, eml, resource_map
from tests.support.solr import create_map, create_metadata, documents, found
from tests.support.sysmeta import new_id


def next_map(api, old, metadata, data, prefix="map", **fields):
    pid = new_id(prefix)
    return api.update(old, pid, resource_map(pid, metadata, data), formatId=RESOURCE_MAP, **fields)


def listed(api, pid, field):
    return documents(api, f"id:{pid}", fl=field)[0][field]


@pytest.mark.parametrize("prefixes", ["abc", "cba"])
def test_the_current_version_comes_first_and_then_the_newest(owner, public, admin, prefixes):
    data, metadata = owner.create(), [create_metadata(owner, "One", pid=new_id(prefixes[0]))]
    maps = [create_map(owner, metadata[0], [data], pid=new_id(prefixes[0]))]
    for prefix in prefixes[1:]:
        metadata.insert(0, owner.update(metadata[0], new_id(prefix), eml(), formatId=EML))
        maps.insert(0, next_map(owner, maps[0], metadata[0], [data], prefix))
    for api in (public, admin):
        assert (listed(api, data, "resourceMap"), listed(api, data, "isDocumentedBy")) == (maps, metadata)


def test_replaced_metadata_comes_last_though_a_current_map_still_holds_it(owner, public):
    data, old = owner.create(), create_metadata(owner, "One", pid=new_id("a"))
    new = owner.update(old, new_id("b"), eml(), formatId=EML)
    create_map(owner, new, [data])
    create_map(owner, old, [data])
    assert listed(public, data, "isDocumentedBy") == [new, old]


def test_an_archived_map_comes_last(owner, public):
    data = owner.create()
    archived, current = (create_map(owner, None, [data], pid=new_id(prefix)) for prefix in "ab")
    assert owner.at("archive", archived, "PUT").status_code == 200
    assert listed(public, data, "resourceMap") == [current, archived]


@pytest.mark.parametrize("by_series", [False, True])
def test_a_data_only_update_lists_the_files_of_one_version(owner, public, by_series):
    series = new_id("series")
    metadata, old = create_metadata(owner, "Same", sysmeta={"seriesId": series}), owner.create()
    name, new = series if by_series else metadata, owner.update(old)
    first = create_map(owner, name, [old])
    second = next_map(owner, first, name, [new])
    assert listed(public, metadata, "documents") == [new]
    for package, data in ((first, old), (second, new)):
        asked = documents(public, f"resourceMap:{package}", fq="formatType:METADATA", fl="documents")
        assert asked == [{"documents": [data]}]
    assert found(public, f"documents:{old}") == found(public, f"documents:{new}") == [metadata]
    assert listed(public, old, "isDocumentedBy") == [name]


def test_a_map_gives_way_only_to_a_readable_next_version_with_the_same_metadata(owner, public):
    metadata, old, new = create_metadata(owner, "One"), owner.create(), owner.create()
    next_map(owner, create_map(owner, metadata, [old]), metadata, [new], allow=())
    assert (listed(public, metadata, "documents"), listed(owner, metadata, "documents")) == ([old], [new])
    replaced = create_metadata(owner, "Two")
    next_map(owner, create_map(owner, replaced, [old]), create_metadata(owner, "Three"), [new])
    assert listed(public, replaced, "documents") == [old]


def test_one_map_can_give_way_for_one_document_and_count_for_another(owner, public):
    staying, leaving = create_metadata(owner, "Staying"), create_metadata(owner, "Leaving")
    old, new, pid = owner.create(), owner.create(), new_id("map")
    both = resource_map(pid, staying, [old]).replace(
        b"</rdf:RDF>", resource_map(pid, leaving, [old]).split(b'prov#">')[1]
    )
    next_map(owner, owner.create(pid, both, formatId=RESOURCE_MAP), staying, [new])
    assert documents(public, f"id:({staying} OR {leaving})", fl="documents") == [
        {"documents": [old]},
        {"documents": [new]},
    ]


def test_a_hidden_version_in_between_does_not_bring_back_the_replaced_file(owner, public):
    metadata, old, new = create_metadata(owner, "Same"), owner.create(), owner.create()
    hidden = next_map(owner, create_map(owner, metadata, [old]), metadata, [new], allow=())
    next_map(owner, hidden, metadata, [new])
    assert listed(public, metadata, "documents") == [new]
