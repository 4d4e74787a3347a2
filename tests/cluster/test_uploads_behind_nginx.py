"""Resumable uploads through nginx, with the shipped configuration, to two servers of one node."""

import os
import subprocess
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from tests.support.api import Api
from tests.support.cluster import Prefix, at_once, close_all, servers_of_one_node
from tests.support.nginx import Nginx
from tests.support.node import NodeProcess
from tests.support.sysmeta import OWNER, new_id
from tests.support.toolkit import Toolkit
from tests.support.uploads import TUS, Tus, wait_for_offset
from tests.support.waiting import wait_until

pytestmark = pytest.mark.cluster

MIB = 2**20


@pytest.fixture
def site(tmp_path, authority):
    with ExitStack() as cleanup:
        nginx = cleanup.enter_context(closing(Nginx()))
        servers = servers_of_one_node(tmp_path, 2, base_url=nginx.url, trusted_proxies=["127.0.0.1"])
        cleanup.callback(close_all, servers)
        at_once(NodeProcess.start, servers)
        nginx.start(authority, [server.port for server in servers])
        yield nginx, servers


@pytest.fixture
def file(tmp_path):
    (tmp_path / "scan.bin").write_bytes(os.urandom(40 * MIB))
    return tmp_path / "scan.bin"


def test_put_uploads_a_large_file_and_the_offset_is_asked_for_again_while_no_server_answers(site, authority, file):
    nginx, servers = site
    token = servers[0].token(OWNER)
    d1 = Toolkit("--node", nginx.url, "--token", token, "--ca", authority.path)
    assert servers[1].api(OWNER).content(d1.put(file)["identifier"]) == file.read_bytes()
    assert "cannot be resumed" not in d1.err
    wait_until(lambda: not Prefix(servers[0].settings["object_store_url"]).markers())

    address = nginx.url.removesuffix("/mn") + Tus(servers[0], OWNER).begin(1)
    with Api(nginx.url, tls=authority.client_context(None), token=token) as api:
        assert api.head(address, headers=TUS).headers["Upload-Offset"] == "0"
        at_once(NodeProcess.kill, servers)
        assert api.head(address, headers=TUS).status_code == 423


@pytest.mark.interop
def test_tus_js_client_keeps_its_upload_while_every_server_is_down(site, authority, file):
    nginx, servers = site
    script, chunk = Path(__file__).parents[1] / "uploads/send.js", 12 * MIB
    command = ["node", script, f"{nginx.url}/v2/uploads", servers[0].token(OWNER), file, str(chunk)]
    trusting, pipe = os.environ | {"NODE_EXTRA_CA_CERTS": str(authority.path)}, subprocess.PIPE
    with subprocess.Popen(command, env=trusting, stdin=pipe, stdout=pipe, text=True) as sender:
        try:
            address = sender.stdout.readline().strip()
            wait_for_offset(servers[0], address, chunk)
            at_once(NodeProcess.kill, servers)
            print(file=sender.stdin, flush=True)
            assert sender.stdout.readline().startswith("HEAD")
            servers[1].start()
            assert sender.communicate(timeout=90)[0].split()[-1] == address
        finally:
            sender.kill()
    Tus(servers[1], OWNER).publish(address.removeprefix(nginx.url.removesuffix("/mn")), new_id(), file.read_bytes())
