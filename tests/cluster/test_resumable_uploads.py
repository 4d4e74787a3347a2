import asyncio
import os
from contextlib import closing

import pytest

from tests.support.api import assert_error
from tests.support.cluster import Prefix, at_once, close_all, servers_of_one_node
from tests.support.node import NodeProcess
from tests.support.relay import s3_error
from tests.support.stores import in_transaction, with_store
from tests.support.sysmeta import OWNER, new_id
from tests.support.uploads import Tus, row_of, wait_for_offset
from tests.support.waiting import wait_until

pytestmark = pytest.mark.cluster

MIB = 2**20
CONTENT = os.urandom(20 * MIB)
SIZE = len(CONTENT)
LEASE = 0.3


@pytest.fixture
def servers(tmp_path):
    both = servers_of_one_node(tmp_path, 2, job_lease=LEASE)
    at_once(NodeProcess.start, both)
    yield both
    close_all(both)


def sweep(server):
    """Look twice, as a marker counts as dead only once it has been seen unchanged for four leases."""

    async def twice(store):
        await store.blobs.sweep()
        await asyncio.sleep(5 * LEASE)
        await store.blobs.sweep()

    with_store(server, twice)


def test_an_upload_outlives_its_server_and_the_sweeper_and_leaves_only_the_object(servers):
    prefix = Prefix(servers[0].settings["object_store_url"])
    here, there = (Tus(server, OWNER) for server in servers)
    here.append(path := here.begin(SIZE), 0, CONTENT[:MIB])
    with here.start_appending(path, MIB, SIZE - MIB, CONTENT[MIB : 10 * MIB]):
        wait_for_offset(servers[0], path, 10 * MIB)
        servers[0].kill()
    sweep(servers[1])
    assert there.offset(path) == 10 * MIB
    there.append(path, 10 * MIB, CONTENT[10 * MIB :])
    key = row_of(servers[1], path).blob
    there.publish(path, new_id(), CONTENT)
    wait_until(lambda: not prefix.markers())
    assert (prefix.objects(), prefix.unfinished()) == ([key], [])


def test_ended_and_expired_uploads_leave_nothing_in_the_bucket(servers):
    prefix, tus = Prefix(servers[0].settings["object_store_url"]), Tus(servers[0], OWNER)
    ended, expired = paths = [tus.begin(SIZE) for _ in range(2)]
    for path in paths:
        tus.append(path, 0, CONTENT[: 9 * MIB])
    for path in (ended, tus.send(b"finished")):
        assert tus.ask("DELETE", path).status_code == 204
    assert (len(prefix.markers()), len(prefix.unfinished()), prefix.objects()) == (2, 1, [])

    key = row_of(servers[0], expired).blob
    in_transaction(servers[0], lambda transaction: transaction.uploads.drop([key]))
    sweep(servers[1])
    assert (prefix.markers(), prefix.unfinished(), prefix.objects()) == ([], [], [])


def test_a_failed_join_is_made_up_for_and_aborted_parts_end_the_upload(tmp_path, storage, s3_relay):
    node = NodeProcess(tmp_path / "node", writers=[OWNER], wrapper=s3_relay.as_s3(), object_store_timeout=2, **storage)
    with closing(node.start()):
        tus = Tus(node, OWNER)
        s3_relay.answer = lambda data: b"" if data.startswith(b"POST") and b"uploadId=" in data[:500] else None
        path = tus.begin(5)
        assert tus.try_append(path, 0, b"whole").status_code == 503
        s3_relay.mend()
        assert tus.offset(path) == 5
        tus.publish(path, new_id(), b"whole")

        # What S3 says once a lifecycle rule has aborted the parts. moto fails instead.
        s3_relay.answer = lambda data: s3_error(404, "NoSuchUpload") if b"partNumber=" in data[:500] else None
        path = tus.begin(5)
        assert_error(tus.try_append(path, 0, b"whole"), "NotFound", "lost")
        assert tus.ask("HEAD", path).status_code == 404
