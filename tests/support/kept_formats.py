"""The nodes kept in tests/fixtures/, and a description of a node's holdings that no stored format affects."""

import hashlib
import json
from pathlib import Path
from xml.etree import ElementTree

from tests.support.api import xml
from tests.support.preservation import d1_mn
from tests.support.solr import found
from tests.support.sysmeta import OWNER

FIXTURES = Path(__file__).parents[1] / "fixtures"
ARCHIVE, RECORD = "node.tar.xz", "holdings.json"


def _fields(element):
    return {child.tag: child.text for child in element}


def log_of(node):
    return [_fields(entry) for entry in xml(node.admin().get("log"))]


def jobs_of(node):
    return sorted([job["kind"], job["key"], job["state"]] for job in json.loads(d1_mn(node, "jobs", "--json")))


def dois_of(node):
    return json.loads(d1_mn(node, "dois", "--json"))


def addresses_of(node):
    return {one["identifier"]: one["address"] for one in json.loads(d1_mn(node, "proxies", "--json"))}


def objects_of(node):
    """This reads every object, and so adds to the log."""
    admin, public, owner = node.admin(), node.api(), node.api(OWNER)
    return {
        pid: {
            "sha256": hashlib.sha256(admin.content(pid)).hexdigest(),
            "sysmeta": ElementTree.canonicalize(admin.at("meta", pid).text, strip_text=True, rewrite_prefixes=True),
            "public": public.at("meta", pid).is_success,
            "owner_may_write": owner.at("isAuthorized", pid, params={"action": "write"}).is_success,
        }
        for pid in admin.listed()
    }


def listings_of(node):
    return {
        "all": node.admin().listed(),
        "public": node.api().listed(),
        "own": node.admin().listed(replicaStatus="false"),
    }


def answers_to(node, queries):
    admin, public = node.admin(), node.api()
    return {query: {"all": sorted(found(admin, query)), "public": sorted(found(public, query))} for query in queries}
