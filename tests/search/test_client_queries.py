"""The requests that DataONE's R client and MetacatUI make, as they put them on the wire."""

from types import SimpleNamespace
from urllib.parse import quote

import pytest

from tests.support.api import xml
from tests.support.documents import RESOURCE_MAP, resource_map
from tests.support.solr import create_map, create_metadata, facet_counts, new_word

R_RELATIONS = "isDocumentedBy,resourceMap,documents,formatType"


@pytest.fixture(scope="module")
def package(owner):
    """Its first map has been replaced."""
    word = new_word()
    metadata = create_metadata(owner, f"Kelp {word}", pid=f"doi:10.5072/{word}")
    data = owner.create(f"urn:uuid:{word}?v=1")
    old_map, new_map = create_map(owner, metadata, [data], pid=f"map_{word}.1"), f"map_{word}.2"
    owner.update(old_map, new_map, resource_map(new_map, metadata, [data]), formatId=RESOURCE_MAP)
    return SimpleNamespace(word=word, metadata=metadata, data=data, map=new_map, maps=[new_map, old_map])


def as_r(api, **parameters):
    """R leaves reserved characters unencoded, sends no "?", and reads the XML reply."""
    text = "&".join(f"{name}={quote(value, safe='][!$&()*+,;=:/?@')}" for name, value in parameters.items())
    return [
        {field.get("name"): [item.text for item in field] if field.tag == "arr" else field.text for field in document}
        for document in xml(api.get(f"query/solr/{text}")).iterfind("result/doc")
    ]


def test_r_finds_a_package_from_its_metadata(public, package):
    assert as_r(public, q=f'id:"{package.metadata}"', fl=R_RELATIONS) == [
        {"formatType": "METADATA", "documents": [package.data], "resourceMap": package.maps}
    ]


def test_r_finds_a_package_from_its_map(public, package):
    assert as_r(public, q=f'id:"{package.map}"', fl=R_RELATIONS) == [{"formatType": "RESOURCE"}]
    for wanted in ("formatType:METADATA", "formatType:METADATA+AND+-obsoletedBy:*"):
        assert as_r(public, q=f'resourceMap:"{package.map}"', fq=wanted, fl="id,documents,formatType") == [
            {"id": package.metadata, "documents": [package.data], "formatType": "METADATA"}
        ]


def test_r_finds_a_package_from_its_data(public, package):
    assert as_r(public, q=f'id:"{package.data}"', fl=R_RELATIONS) == [
        {"formatType": "DATA", "isDocumentedBy": [package.metadata], "resourceMap": package.maps}
    ]
    assert as_r(public, q=f'id:"{package.metadata}"', fq="-obsoletedBy:*", fl="id,resourceMap,documents") == [
        {"id": package.metadata, "documents": [package.data], "resourceMap": package.maps}
    ]


@pytest.mark.parametrize("current", ["-obsoletedBy:*", "NOT obsoletedBy:* AND archived:false"])
def test_r_picks_the_current_map(public, package, current):
    assert as_r(public, q='id:("{}" OR "{}")'.format(*package.maps), fq=current, fl="id") == [{"id": package.map}]


def test_r_searches_as_its_manual_shows(public, package):
    wanted = f"(title:{package.word} AND dateUploaded:[2000-01-01T00:00:00Z TO NOW])"
    [document] = as_r(public, q="id:doi*", rows="5", fq=wanted, fl="title,id,abstract,size,dateUploaded,attributeName")
    assert list(document) == ["title", "id", "abstract", "size", "dateUploaded"]
    assert as_r(public, q="id:*", fq=f'title:"{package.word}"', fl="identifier") == [{"identifier": package.metadata}]


def test_metacatui_reads_one_object_and_is_told_which_fields_are_missing(public, package):
    escaped = quote(package.metadata, safe="").replace("%3A", "%5C%3A").replace("%2F", "%5C%2F")
    missing = ["isAuthorized", "read_count_i", "isService", "serviceTitle"]
    fields = ",".join(["id", "seriesId", "resourceMap", "archived", *missing])
    reply = public.get(
        f'query/solr/?q=(id:"{escaped}" OR seriesId:"{escaped}")&fl={fields}&wt=json&rows=1000&archived=archived:*'
    ).json()
    assert reply["response"]["docs"] == [{"id": package.metadata, "resourceMap": package.maps, "archived": False}]
    assert reply["responseHeader"]["unsupportedFields"] == missing


def test_metacatui_lists_the_members_of_a_package(public, package):
    reply = public.get(
        "query/solr/?fl=resourceMap,fileName,obsoletes,obsoletedBy,size,formatType,formatId,id,datasource,rightsHolder,"
        "dateUploaded,archived,title,origin,prov_instanceOfClass,isDocumentedBy,isPublic&rows=1000"
        f"&q=%28resourceMap:%22{package.map}%22%20OR%20id:%22{package.map}%22%29&wt=json"
    ).json()
    assert [document["id"] for document in reply["response"]["docs"]] == [package.map, package.data, package.metadata]


def test_metacatui_searches_the_catalog(public, package):
    query = (
        f"*{package.word}* AND documents:* AND formatType:METADATA AND -obsoletedBy:* AND "
        r"-formatId:*dataone.org/collections* AND -formatId:*dataone.org\/portals* AND originText:*observ*"
    )
    reply = public.get(
        f"query/solr/?q={quote(query)}&fl=id,title&sort=dateUploaded+desc&rows=25&start=0"
        "&facet=true&facet.sort=index&facet.field=keywords&facet.mincount=1&facet.limit=-1&wt=json"
    ).json()
    # It discards a reply whose query is not the one that it last sent.
    assert reply["responseHeader"]["params"]["q"] == query
    assert reply["response"]["docs"] == [{"id": package.metadata, "title": f"Kelp {package.word}"}]
    assert facet_counts(reply, "keywords") == [("temperature", 1), ("water", 1)]
