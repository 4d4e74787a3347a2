"""Queries of a node's solr engine, through an `Api`."""

import uuid

from tests.support.documents import EML, RESOURCE_MAP, eml, resource_map
from tests.support.sysmeta import new_id

JOIN = "{!join from=resourceMap to=resourceMap}"


def new_word():
    """A word that is in no other test's documents."""
    return "w" + uuid.uuid4().hex[:12]


def try_solr(api, q=None, **parameters):
    """`facet_field` stands for `facet.field`, and so on."""
    named = {name.replace("_", "."): value for name, value in parameters.items()}
    return api.get("query/solr/", params={"wt": "json"} | ({} if q is None else {"q": q}) | named)


def solr(api, q=None, **parameters):
    response = try_solr(api, q, **parameters)
    assert response.status_code == 200, (q, parameters, response.text)
    return response.json()


def posted(api, q, **parameters):
    """Like `solr`, for a search that is too long for a URL."""
    named = {name.replace("_", "."): value for name, value in parameters.items()}
    response = api.post("query/solr", data={"wt": "json", "q": q} | named)
    assert response.status_code == 200, (q, parameters, response.text)
    return response.json()


def documents(api, q, **parameters):
    return solr(api, q, **{"rows": 1000} | parameters)["response"]["docs"]


def found(api, q, **parameters):
    """Identifiers, in the reply's order."""
    return [document["id"] for document in documents(api, q, fl="id", **parameters)]


def facet_counts(reply, field):
    flat = reply["facet_counts"]["facet_fields"][field]
    return list(zip(flat[::2], flat[1::2], strict=True))


def create_metadata(api, title, *, pid=None, sysmeta=None, **facts):
    return api.create(pid, eml(title, **facts), formatId=EML, **sysmeta or {})


def create_map(api, metadata, data, *, pid=None, **fields):
    pid = pid or new_id("map")
    return api.create(pid, resource_map(pid, metadata, data), formatId=RESOURCE_MAP, **fields)
