"""Every search that MetacatUI was seen to send is answered, with all that it reads from the reply."""

from collections import Counter
from dataclasses import replace

import pytest

from d1_mn.protocol.xml.sysmeta import load_sysmeta
from tests.support.documents import EML, eml
from tests.support.metacatui_searches import CAPTURED, captured_searches
from tests.support.node import NodeProcess
from tests.support.preservation import write
from tests.support.rich_documents import data_table, number_column
from tests.support.solr import create_map, create_metadata, facet_counts, found, solr
from tests.support.sysmeta import Raw, sysmeta_xml

PERSON = "http://orcid.org/0000-0000-0000-0001"
KELP, EDITED = "doi:10.5072/FK2/KELP2", "urn:uuid:190f0747-656c-58dd-89dc-e4490ca7e456"
PORTALS = "https://purl.dataone.org/portals-1.1.0"
FILES = {"kelp.raw": b"12345", "kelp.clean": b"123"}


def kelp():
    more = "<project><title>Kelp Watch</title><personnel><positionName>Lead</positionName><role>owner</role>"
    more += f"</personnel></project>{data_table('kelp.csv', number_column('Biomass'))}"
    genus = "<taxonRankName>Genus</taxonRankName><taxonRankValue>Macrocystis</taxonRankValue>"
    taxa = f"<taxonomicCoverage><taxonomicClassification>{genus}</taxonomicClassification></taxonomicCoverage>"
    facts = {"creators": ["Okafor Group"], "place": "Santa Barbara", "begin": "1995-01-01", "end": "2004-06-01"}
    content = eml("Kelp surveys", abstract="Fronds", box=(-120, 34, -119, 35), **facts)
    content = content.replace(b"</coverage>", f"{taxa}</coverage>".encode())
    return content.replace(b"</dataset>", f"{more}</dataset>".encode())


@pytest.fixture(scope="module")
def apis(tmp_path_factory):
    """By whether they have a token."""
    node = NodeProcess(tmp_path_factory.mktemp("metacatui") / "node", writers=[PERSON]).start()
    try:
        api, own = node.api(PERSON), {"rightsHolder": PERSON}
        api.create(KELP, kelp(), formatId=EML, **own)
        create_map(
            api, KELP, [api.create(pid, content, **own) for pid, content in FILES.items()], pid="rm.kelp.2", **own
        )
        create_metadata(api, "Parent", pid="parent.1", sysmeta=own, begin="2021-01-01", end="2022-01-01")
        create_map(api, "parent.1", ["rm.kelp.2"], pid="rm.parent.1", **own)
        create_metadata(api, "Private", pid=EDITED, sysmeta=own | {"allow": ()})
        api.create("private.csv", b"1234567", allow=(), **own)
        portal = f'<p:portal xmlns:p="{PORTALS}"><label>KelpWatch</label><name>Portal</name></p:portal>'
        api.create("portal.1", portal.encode(), formatId=PORTALS, **own)
        yield {False: node.api(), True: api}
    finally:
        node.close()


def listed(value):
    return value if isinstance(value, list) else [value]


def test_every_search_is_answered_in_the_shape_that_is_read(apis):
    matched = {}
    for request in CAPTURED:
        api, sent = apis[request["with_token"]], request["params"]
        is_get = request["method"] == "GET"
        response = api.get("query/solr/", params=sent) if is_get else api.post("query/solr/", data=sent)
        assert response.status_code == 200, (request, response.text)
        reply = response.json()
        assert reply["responseHeader"]["params"] == sent
        assert set(reply.get("facet_counts", {}).get("facet_fields", ())) == set(listed(sent.get("facet.field", [])))
        if "group" in sent:
            groups = reply["grouped"]["formatType"]["groups"]
            by_type = {group["groupValue"]: [one["id"] for one in group["doclist"]["docs"]] for group in groups}
            assert by_type == {"METADATA": ["parent.1"], "RESOURCE": ["rm.parent.1"]}
            continue
        documents = reply["response"]["docs"]
        assert len(documents) == len(
            range(reply["response"]["numFound"])[int(sent.get("start", 0)) :][: int(sent.get("rows", 10))]
        )
        matched.setdefault(request["feature"], [document.get("id") for document in documents])
    filters = ("all", "projectText", "attribute", "creator", "id", "taxon", "spatial")
    expected = {f"catalog.filter.{name}": [KELP] for name in filters} | {
        "catalog.list": ["parent.1", KELP],
        "catalog.my_data": [EDITED, "parent.1", KELP],
        "edit.open_existing": [EDITED],
        "portal.by_label": ["portal.1"],
        "map.limit_to_area": ["parent.1", KELP],
    }
    for sort, order in (("titlestr asc", [KELP, "parent.1"]), ("titlestr desc", ["parent.1", KELP])):
        assert found(apis[False], captured_searches("catalog.list")[0]["q"], sort=sort) == order
    assert {feature: matched[feature] for feature in expected} == expected


def test_the_suggestions_and_the_map_have_their_counts(apis):
    def counts(feature, field):
        return facet_counts(solr_as_sent(apis[False], captured_searches(feature)[-1]), field)

    assert counts("catalog.autocomplete.attribute", "attribute") == [("biomass", 1)]
    assert counts("catalog.autocomplete.taxon", "genus") == [("Macrocystis", 1)]
    assert counts("catalog.autocomplete.projectText", "project") == [("Kelp Watch", 1)]
    assert counts("map.catalog", "geohash_2") == [("9q", 1), ("9r", 1)]


def solr_as_sent(api, parameters):
    return api.get("query/solr/", params=parameters).json()


@pytest.mark.parametrize(("with_token", "files", "size"), [(False, 2, 8), (True, 3, 15)])
def test_the_summary_counts_what_the_caller_may_read(apis, with_token, files, size):
    until_now = {"facet.range.end": "NOW"}
    data, _, metadata = (solr_as_sent(apis[with_token], s | until_now) for s in captured_searches("stats.repository"))
    assert data["stats"]["stats_fields"]["size"]["sum"] == size
    assert facet_counts(data, "formatId") == [("text/csv", files)]
    months = data["facet_counts"]["facet_ranges"]["dateUploaded"]["counts"]
    assert months[:4] == ["1900-01-01T00:00:00Z", 0, "1900-02-01T00:00:00Z", 0]
    uploads = solr(apis[with_token], "formatType:DATA", fl="dateUploaded")["response"]["docs"]
    by_month = Counter(document["dateUploaded"][:7] for document in uploads)
    assert {month[:7]: count for month, count in zip(months[::2], months[1::2], strict=True) if count} == by_month
    decades = metadata["facet_counts"]["facet_queries"]
    assert list(decades)[:2] == ["<1950", "1950-1959"]
    assert {label: n for label, n in decades.items() if n} == {"1990-1999": 1, "2000-2009": 1, "2020-2026": files - 1}


@pytest.mark.parametrize("shown", [True, False])
def test_replica_entries_are_searched_only_where_system_metadata_shows_them(start_node, shown):
    node = start_node(writers=[PERSON], show_replicas=shown)
    api = node.api(PERSON)
    entry = "<replica><replicaMemberNode>urn:node:{}</replicaMemberNode><replicationStatus>completed"
    entry += "</replicationStatus><replicaVerified>2020-01-01T00:00:00Z</replicaVerified></replica>"
    pid, other = api.create(), api.create()
    listing = load_sysmeta(sysmeta_xml(pid, replica=Raw(entry.format("B") + entry.format("LOCAL")))).replicas

    async def make_a_replica(transaction):
        record = await transaction.objects.find(pid)
        await transaction.objects.update(record, replace(record.sysmeta(), replicas=listing), is_replica=True)

    write(node, make_a_replica)
    nodes = ["urn:node:B"] * shown + ["urn:node:LOCAL"]
    assert found(api, 'replicaMN:"urn:node:LOCAL"') == [pid]
    assert found(api, "replicaMN:*B") == [pid] * shown
    assert found(api, "-replicaMN:*") == [other]
    reply = solr(api, fl="replicaMN", facet_field="replicaMN")
    assert reply["response"]["docs"] == [{}, {"replicaMN": nodes}]
    assert facet_counts(reply, "replicaMN") == [(name, 1) for name in nodes]
