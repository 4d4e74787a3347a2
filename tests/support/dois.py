"""Getting DOIs from a node, and waiting until it has told the registrar all."""

import json

from tests.support.api import xml
from tests.support.preservation import d1_mn, in_store
from tests.support.waiting import wait_until

JOB = "register-doi"
STRANGER = "CN=stranger,DC=example,DC=org"


def generate(api, **parts):
    return xml(api.form("POST", "generate", scheme="DOI", **parts)).text


def settle(node):
    """Wait until no DOI's job is pending."""

    async def is_idle(store):
        return await store.catalog.lookup.jobs.seconds_until_due(JOB) is None

    wait_until(lambda: in_store(node, is_idle), "the DOIs' jobs")


def standing(node, doi):
    [found] = json.loads(d1_mn(node, "dois", doi, "--json"))
    return found


def relations_in(record):
    return {(one["relationType"], one["relatedIdentifier"]) for one in record.get("relatedIdentifiers", ())}
