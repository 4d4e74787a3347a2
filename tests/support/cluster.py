"""Several servers of one node, a view into its bucket, and clients that keep writing through failures."""

import itertools
import os
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import httpx

from d1_mn.auth.tokens import KEY_FILE, load_signing_key
from tests.support.api import assert_error
from tests.support.backends import cluster_settings, s3
from tests.support.node import NodeProcess
from tests.support.services import BUCKET
from tests.support.sysmeta import new_id
from tests.support.waiting import wait_until


def servers_of_one_node(folder, count, **settings):
    """Not yet started. They share a database, a bucket and a copy of the token key, and nothing else."""
    shared = cluster_settings(folder) | {"writers": ["authenticatedUser"]} | settings
    load_signing_key(folder)
    servers = [NodeProcess(folder / f"server{number}", **shared) for number in range(count)]
    for server in servers:
        server.data_dir.mkdir()
        shutil.copy(folder / KEY_FILE, server.data_dir)
    return servers


def at_once(work, items):
    with ThreadPoolExecutor(len(items)) as threads:
        return list(threads.map(work, items))


def close_all(servers):
    at_once(NodeProcess.close, servers)
    for server in servers:
        assert not server.process or "Traceback" not in server.log(), server.log()[-5000:]


def assert_retryable(response, mentions=""):
    assert_error(response, "ServiceFailure", mentions)
    assert response.status_code == 503
    assert "Retry-After" in response.headers


class Prefix:
    """What a node keeps in S3, as another client sees it."""

    def __init__(self, url):
        self.path = url.removeprefix(f"s3://{BUCKET}/") + "/"

    def keys(self, start):
        pages = s3().get_paginator("list_objects_v2").paginate(Bucket=BUCKET, Prefix=self.path + start)
        return [entry["Key"].removeprefix(self.path) for page in pages for entry in page.get("Contents", ())]

    def objects(self):
        return self.keys("2")

    def markers(self):
        return self.keys("incoming/")

    def unfinished(self):
        return s3().list_multipart_uploads(Bucket=BUCKET, Prefix=self.path).get("Uploads", [])

    def read(self, key):
        return s3().get_object(Bucket=BUCKET, Key=self.path + key)["Body"].read()

    def write(self, key, content):
        s3().put_object(Bucket=BUCKET, Key=self.path + key, Body=content)

    def delete(self, key):
        s3().delete_object(Bucket=BUCKET, Key=self.path + key)


class Writers:
    """Creates objects from one thread for each client until the block ends, or 5,000 tries."""

    def __init__(self, clients):
        self.acknowledged = {}
        self.unacknowledged = {}
        self.refusals = []
        self._stop = threading.Event()
        self._tries = itertools.count()
        self._threads = ThreadPoolExecutor(len(clients))
        self._running = [self._threads.submit(self._write, client) for client in clients]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._threads.shutdown()
        for running in self._running:
            running.result()

    def wait_for_more(self, count):
        wanted = len(self.acknowledged) + count
        wait_until(lambda: len(self.acknowledged) >= wanted, f"{count} more writes")

    def _write(self, client):
        while not self._stop.is_set() and next(self._tries) < 5000:
            pid, content = new_id(), os.urandom(2000)
            try:
                response = client.try_create(pid, content)
            except httpx.TransportError:
                response = None
            if response is not None and response.status_code == 200:
                self.acknowledged[pid] = content
            else:
                self.unacknowledged[pid] = content
                self.refusals.append(response)
                self._stop.wait(0.1)

    def assert_nothing_lost(self, client):
        """A write that was not acknowledged is whole or absent, and can then be sent again."""
        for pid, content in self.unacknowledged.items():
            assert client.try_create(pid, content).status_code in (200, 409)
        written = self.acknowledged | self.unacknowledged
        for pid, content in written.items():
            assert client.content(pid) == content
        assert written.keys() <= set(client.listed(count=5000))
