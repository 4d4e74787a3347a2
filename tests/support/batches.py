"""Batches, as a client sends them."""

import json
from typing import NamedTuple

from tests.support.documents import EML, RESOURCE_MAP, eml, resource_map
from tests.support.sysmeta import new_id, sysmeta_xml


class New(NamedTuple):
    """An object to publish. `fields` are arguments of `sysmeta_xml`."""

    pid: str
    content: bytes
    fields: dict

    @property
    def sysmeta(self):
        return sysmeta_xml(self.pid, self.content, **self.fields)


def new_file(**fields):
    pid = new_id("file")
    return New(pid, pid.encode(), fields)


def new_dataset(files=3, **fields):
    """Data files, then their metadata, whose title is its PID, then the map."""
    data, document, package = [new_file(**fields) for _ in range(files)], new_id("doc").replace("-", ""), new_id("map")
    listed = resource_map(package, document, [one.pid for one in data])
    return [
        *data,
        New(document, eml(document), fields | {"formatId": EML}),
        New(package, listed, fields | {"formatId": RESOURCE_MAP}),
    ]


def stage(api, contents):
    reply = api.post("batch/uploads", files=[("object", ("file", content)) for content in contents])
    assert reply.status_code == 200, reply.text
    return reply.json()["uploads"]


def lines_for(api, objects):
    uploads = [
        upload
        for first in range(0, len(objects), 1000)
        for upload in stage(api, [one.content for one in objects[first : first + 1000]])
    ]
    return [{"sysmeta": one.sysmeta.decode(), "upload": upload} for one, upload in zip(objects, uploads, strict=True)]


def try_batch(api, lines, **query):
    return api.post("batch", content="\n".join(map(json.dumps, lines)), params=query)


def batch(api, lines, **query):
    reply = try_batch(api, lines, **query)
    assert reply.status_code == 200, reply.text
    return reply.json()


def publish(api, objects):
    """Returns the PIDs."""
    pids = [one.pid for one in objects]
    assert batch(api, lines_for(api, objects))["created"] == pids
    return pids


def described(api, identifiers):
    reply = api.post("batch/meta", json={"identifiers": identifiers})
    assert reply.status_code == 200, reply.text
    return [json.loads(line) for line in reply.text.splitlines()]


def readable(api, pids):
    return [entry["identifier"] for entry in described(api, pids) if "sysmeta" in entry]
