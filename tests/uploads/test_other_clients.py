"""Other people's tus clients, unmodified, across a killed server."""

import os
import re
import subprocess
import threading
from contextlib import closing
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from tusclient.client import TusClient
from tusclient.exceptions import TusCommunicationError

from tests.support.relay import Relay
from tests.support.sysmeta import OWNER, new_id
from tests.support.uploads import Tus, wait_for_offset
from tests.support.waiting import wait_until

MIB = 2**20


@pytest.fixture
def file(tmp_path):
    (tmp_path / "data.bin").write_bytes(os.urandom(12 * MIB))
    return tmp_path / "data.bin"


def test_tuspy_resumes_from_the_address_alone(start_node, file):
    node = start_node(writers=[OWNER])
    client = TusClient(f"{node.url}/v2/uploads", headers={"Authorization": f"Bearer {node.token(OWNER)}"})
    with file.open("rb") as stream:
        first = client.uploader(file_stream=stream, chunk_size=3 * MIB, upload_checksum=True)
        first.upload(stop_at=9 * MIB)
        node.kill()
        with pytest.raises(TusCommunicationError):
            first.upload()
        node.start()
        second = client.uploader(file_stream=stream, url=first.url)
        assert second.offset == 9 * MIB
        second.upload()
    Tus(node, OWNER).publish(urlsplit(first.url).path, new_id(), file.read_bytes())


@pytest.mark.interop
def test_tus_js_client_resumes_by_itself(start_node, file):
    node, carried, restarted = start_node(writers=[OWNER]), [0], threading.Event()

    def stall_halfway(data):
        carried[0] += len(data)
        if carried[0] > 6 * MIB:
            restarted.wait(60)

    with closing(Relay(node.port)) as relay:
        relay.answer = stall_halfway
        script, endpoint = Path(__file__).with_name("send.js"), f"{relay.address}/mn/v2/uploads"
        with subprocess.Popen(["node", script, endpoint, node.token(OWNER), file], stdout=subprocess.PIPE) as sender:
            try:
                path = wait_until(lambda: re.search(r"PATCH (\S+)", " ".join(relay.requests)))[1]
                wait_for_offset(node, path, 5 * MIB)
                node.kill()
                node.start()
                restarted.set()
                assert sender.communicate(timeout=90)[0].decode().strip() == relay.address + path
            finally:
                sender.kill()
    assert [request.split()[0] for request in relay.requests] == ["POST", "PATCH", "HEAD", "PATCH"]
    assert int(re.search(r"(?i)upload-offset: (\d+)", relay.requests[-1])[1]) >= 5 * MIB
    Tus(node, OWNER).publish(path, new_id(), file.read_bytes())
