"""What a page lists of its objects' details, grants and provenance."""

import pytest

from d1_mn.app import open_node
from d1_mn.protocol.types import Permission
from d1_mn.search.solr.request import read_request
from d1_mn.settings import load_settings
from d1_mn.store.catalog import objects
from d1_mn.store.packages.drafts import Drafts
from d1_mn.store.packages.members import Member
from d1_mn.store.packages.provenance import Role
from d1_mn.store.packages.tables import Standing
from d1_mn.store.search import related_lists, values
from d1_mn.store.search.searches import search
from tests.support.backends import storage_settings
from tests.support.records import described, insert

ORCID = "http://orcid.org/0000-0002-1825-0097"


@pytest.fixture
async def catalog(tmp_path):
    async with open_node(load_settings(data_dir=tmp_path, **storage_settings(tmp_path))) as node:
        yield node.catalog


async def searched(catalog, query, **parameters):
    request = read_request([("q", query), *parameters.items()]).search
    return await search(catalog, request.query, request, None)


async def test_an_orcid_is_one_value_however_it_was_stored(catalog, monkeypatch):
    other = ORCID.replace("http:", "https:")
    for number, stored in enumerate([[ORCID], [other], [ORCID, other]]):
        monkeypatch.setattr(objects, "grants_of", lambda _, stored=stored: dict.fromkeys(stored, Permission.WRITE))
        await catalog.write(lambda transaction, number=number: insert(transaction, described(f"o{number}", number)))
    found = await searched(catalog, f'writePermission:"{other}"', **{"facet.field": "writePermission"})
    assert [match.relations["writePermission"] for match in found.page] == [[ORCID]] * 3
    assert found.facets == {"writePermission": [(ORCID, 3)]}


async def test_fields_with_too_many_values_are_left_out_and_named(catalog, monkeypatch):
    async def store(transaction):
        *_, package = [await insert(transaction, described(pid, 1)) for pid in ("a", "b", "result", "map")]
        drafts = Drafts(transaction.session)
        draft = await drafts.begin(1, None, 0)
        await drafts.add_members(draft, 0, [Member("result", None, Standing.OWN)])
        roles = [Role(0, "source", "a"), Role(0, "source", "b"), Role(0, "result", "result")]
        await drafts.add_provenance(draft, 0, roles)
        await drafts.attach(draft, package.id)

    await catalog.write(store)
    fields = "prov_wasDerivedFrom,readPermission,resourceMap"
    whole = await searched(catalog, "id:result", fl=fields)
    assert (sorted(whole.page[0].relations), whole.omitted) == (fields.split(","), [])
    for module in (related_lists, values):
        monkeypatch.setattr(module, "MAX_RELATED", 1)
    cut = await searched(catalog, "id:result", fl=fields)
    assert (cut.page[0].relations, cut.omitted) == ({"resourceMap": ["map"]}, fields.split(",")[:2])
