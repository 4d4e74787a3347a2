import hashlib

import pytest
from d1_common.resource_map import ResourceMap as TheirMap
from d1_common.resource_map import createSimpleResourceMap

from d1_mn.app import open_node
from d1_mn.datasets.errors import InvalidDocument
from d1_mn.datasets.resource_map import MapMember, ResourceMap, read_map, write_map
from d1_mn.protocol.checksums import checksum_of
from d1_mn.protocol.errors import InsufficientResources, InvalidRequest
from d1_mn.protocol.subjects import canonical_subject
from d1_mn.protocol.types import SystemMetadata
from d1_mn.settings import Settings
from d1_mn.store.packages.members import Packages
from d1_mn.store.packages.tables import Standing
from tests.support.api import assert_error
from tests.support.documents import EML, RESOURCE_MAP, resource_map
from tests.support.sysmeta import OWNER, new_id

AWKWARD_IDS = ["doi:10.5072/a&b<c>", "https://example.org/d?x=1#y", "données%2F+"]


def links_of(found):
    return {(found.members[one].pid, found.members[other].pid) for one, other in found.links}


@pytest.fixture
async def inside(node):
    """The running node's catalog, as its own code sees it."""
    async with open_node(Settings(**node.settings), create=False) as opened:
        yield opened


def test_maps_written_by_dataone_common_are_read():
    found = read_map("map/1", createSimpleResourceMap("map/1", "meta", AWKWARD_IDS).serialize_to_transport())
    assert {member.pid for member in found.members} == {"meta", *AWKWARD_IDS}
    assert links_of(found) == {("meta", pid) for pid in AWKWARD_IDS}


def test_our_maps_are_read_by_dataone_common_and_by_us():
    members = [MapMember(pid, f"f/ {n} é&\t.csv") for n, pid in enumerate(["meta", *AWKWARD_IDS])]
    ours = ResourceMap(members, [(0, 1), (0, 2), (0, 3)])
    theirs = TheirMap()
    theirs.deserialize(data=write_map("map/1", ours), format="xml")
    assert theirs.getResourceMapPid() == "map/1"
    assert set(theirs.getAggregatedPids()) == {"meta", *AWKWARD_IDS}
    assert theirs.getAggregatedScienceMetadataPids() == ["meta"]
    assert set(theirs.getAggregatedScienceDataPids()) == set(AWKWARD_IDS)
    assert read_map("map/1", write_map("map/1", ours)) == ours


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("UTF-8", "ISO-8859-1").encode("latin-1"),
        lambda text: text.replace("cito:documents", "cito:cites").encode(),
        lambda text: text.replace("cito:isDocumentedBy", "cito:cites").encode(),
        lambda text: text.replace("%C3%A9", " é|").encode(),
        lambda text: text.replace("https://cn.example.org/cn/v2/resolve/", "").encode(),
        lambda text: (
            text.replace("cn.example.org", "&cn;").replace("?>", '?><!DOCTYPE r [<!ENTITY cn "example.org">]>').encode()
        ),
    ],
)
def test_other_spellings_of_a_map_mean_the_same(rewrite):
    assert links_of(read_map("map", rewrite(resource_map("map", "meta", ["é"]).decode()))) == {("meta", "é")}


def test_what_a_nested_map_aggregates_is_not_a_member():
    inner = resource_map("inner", None, ["b"]).partition(b'prov#">')[2]
    both = resource_map("outer", None, ["a", "inner"]).replace(b"</rdf:RDF>\n", inner)
    assert [member.pid for member in read_map("outer", both).members] == ["a", "inner"]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda good: b"", "empty"),
        (lambda good: good.replace(b"</rdf:RDF>", b""), "not well-formed XML"),
        (lambda good: b"<dataset/>", "not RDF/XML"),
        (lambda good: good.replace(b"ore:aggregates", b"ore:other"), "no members"),
        (lambda good: good.replace(b"<dcterms:identifier>a</dcterms:identifier>", b""), "no dcterms:identifier"),
        (lambda good: good.replace(b">a<", b">b</dcterms:identifier><dcterms:identifier>c<"), "more than one"),
        (lambda good: good.replace(b">a<", b">a b<"), "whitespace"),
    ],
)
def test_a_map_must_parse_and_name_its_members(owner, spoil, cause):
    pid = new_id()
    response = owner.try_create(pid, spoil(resource_map(pid, "meta", ["a"])), formatId=RESOURCE_MAP)
    assert_error(response, "InvalidRequest", cause)
    assert_error(owner.at("meta", pid), "NotFound")


def test_a_small_map_cannot_stand_for_a_huge_one():
    repeated = f'<rdf:Description xmlns:x="urn:{"x" * 20_000}#">{"<x:p>1</x:p>" * 2000}</rdf:Description></rdf:RDF>'
    with pytest.raises(InvalidDocument, match="times as long"):
        read_map("map", resource_map("map", "meta").replace(b"</rdf:RDF>", repeated.encode()))


async def test_the_catalog_has_both_directions_whatever_the_order_of_upload(node, owner, inside):
    pid, meta, early = new_id("map"), new_id("meta"), owner.create(new_id("a"))
    # Too long for a PostgreSQL B-tree entry, even compressed.
    late = "".join(
        chr(0x20000 + int.from_bytes(hashlib.md5(f"{pid}{n}".encode()).digest()[:2]) // 2) for n in range(800)
    )
    content = resource_map(pid, meta, [early, late], paths={early: "z.csv", late: "y/x.csv"})
    owner.create(pid, content, formatId=RESOURCE_MAP, allow=())
    owner.create(late)
    reader = {canonical_subject(OWNER)}
    async with inside.catalog.snapshot() as view:
        packages, record = Packages(view.session), await view.objects.find(pid)
        assert await packages.count(record.id) == 3
        members = [(meta, None, Standing.AWAITED), (late, "y/x.csv", Standing.OWN), (early, "z.csv", Standing.OWN)]
        assert await packages.members(record.id) == members
        assert await packages.members(record.id, 1, 1) == members[1:2]
        assert await packages.describing_members(record.id) == members[:1]
        stored = await packages.stored(await packages.members(record.id))
        assert stored.keys() == {early, late}
        assert await packages.maps_of(stored[late], reader, 9, speaking=True) == [record]
        assert await packages.maps_of(stored[late], {"public"}, 9, speaking=True) == []
    assert node.admin().at("object", pid, "DELETE").status_code == 200
    async with inside.catalog.snapshot() as view:
        assert await Packages(view.session).count(record.id) == 0


@pytest.mark.parametrize(("format_id", "size"), [(EML, 6), (RESOURCE_MAP, 6), (EML, 2**40), (RESOURCE_MAP, 2**40)])
async def test_replicas_and_imports_are_never_refused(inside, format_id, size):
    checksum = checksum_of(b"broken", "MD5")
    sysmeta = SystemMetadata(identifier="x", format_id=format_id, size=size, checksum=checksum, rights_holder=OWNER)

    async def read():
        assert size == 6
        return b"broken"

    await inside.holdings.inspect(sysmeta, read, strict=False)
    with pytest.raises(InvalidRequest if size == 6 else InsufficientResources):
        await inside.holdings.inspect(sysmeta, read, strict=True)


def test_a_replicas_member_without_an_identifier_is_known_by_its_address():
    content = resource_map("map", None, ["a/b"]).replace(b"<dcterms:identifier>a/b</dcterms:identifier>", b"")
    assert read_map("map", content, strict=False).members == [("a/b", None)]
