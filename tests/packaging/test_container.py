"""The Dockerfile, built and run by buildah on a stand-in for its base image, with no registry and no daemon.

The stand-in is Debian 12 with its own Python 3.11, whose pip is pointed at wheels that were fetched beforehand.
"""

import json
import os
import re
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest

from tests.support.api import CONTENT, Api, assert_error
from tests.support.documents import EML, eml
from tests.support.services import free_port, is_listening
from tests.support.solr import found
from tests.support.waiting import wait_until

pytestmark = [pytest.mark.container, pytest.mark.timeout(1800)]

PROJECT = Path(__file__).parents[2]
[BASE] = set(re.findall(r"^FROM (\S+)", (PROJECT / "Dockerfile").read_text(), re.MULTILINE))


def run(*command):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    assert result.returncode == 0, result.stdout[-3000:] + result.stderr[-3000:]
    return result.stdout.strip()


def build(buildah, folder):
    wheels, system = folder / "wheels", folder / "system.tar"
    pip = [sys.executable, "-m", "pip", "wheel", "--constraint", PROJECT / "constraints.txt", "--wheel-dir", wheels]
    run(*pip, f"{PROJECT}[postgres,s3]", "hatchling")
    next(wheels.glob("d1_mn-*")).unlink()
    run(
        *("mmdebstrap", "--variant=minbase", "--include=python3-venv,python-is-python3,passwd,ca-certificates"),
        '--customize-hook=printf "[global]\\nno-index = true\\nfind-links = /wheels\\n" > "$1/etc/pip.conf"',
        *("bookworm", system),
    )
    empty = run(*buildah, "from", "scratch")
    run(*buildah, "add", empty, system, "/")
    run(*buildah, "config", "--env", "PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", empty)
    run(*buildah, "commit", "--rm", empty, f"docker.io/library/{BASE}")
    options = ["--isolation=chroot", "--pull-never", "--format=docker", f"--volume={wheels}:/wheels:ro"]
    run(*buildah, "build", *options, "--tag=d1-mn", PROJECT)
    return json.loads(run(*buildah, "inspect", "--type=image", "d1-mn"))["Docker"]["config"]


@pytest.fixture
def buildah(tmp_path):
    assert os.geteuid() == 0, "building an image takes root"
    command = ["buildah", "--root", tmp_path / "images", "--runroot", tmp_path / "run", "--storage-driver", "vfs"]
    yield command
    run(*command, "rm", "--all")
    run(*command, "rmi", "--all", "--force")


@contextmanager
def serving(inside, image, port):
    check_health = [*inside, *image["Healthcheck"]["Test"][1:]]
    assert subprocess.run(check_health, capture_output=True).returncode
    with psutil.Popen([*inside, *image["Entrypoint"], *image["Cmd"]], stdin=subprocess.DEVNULL) as engine:
        try:
            wait_until(lambda: engine.poll() is not None or is_listening(port), "the container to listen")
            run(*check_health)
            servers = [one for one in engine.children(recursive=True) if one.name() == "d1-mn"]
            assert {one.uids().effective for one in servers} == {10001}
            with Api(f"http://127.0.0.1:{port}/mn", token=run(*inside, "d1-mn", "token")) as admin:
                yield admin
            next(one for one in servers if one.parent() not in servers).terminate()
            assert engine.wait(60) == 0
        finally:
            for left in [*engine.children(recursive=True), engine] if engine.poll() is None else ():
                left.kill()


def test_the_image_serves_as_its_own_user_and_keeps_its_data_in_the_volume(buildah, tmp_path):
    image, port = build(buildah, tmp_path), free_port()
    assert (image["Volumes"], image["ExposedPorts"]) == ({"/data": {}}, {"8000/tcp": {}})
    container = run(*buildah, "from", "--pull-never", "d1-mn")
    # It has no network of its own here, so it must keep to loopback.
    settings = ["--env=D1MN_HOST=127.0.0.1", f"--env=D1MN_PORT={port}"]
    inside = [*buildah, "run", "--isolation=chroot", *settings, container, "--"]
    with serving(inside, image, port) as admin:
        data, document = admin.create(), admin.create(None, eml("Firn cores"), formatId=EML)
        assert_error(admin.try_create("invalid", b"<eml/>", formatId=EML), "InvalidRequest")
        assert "Firn cores" in admin.get(f"http://127.0.0.1:{port}/view/{document}").text
    assert list(Path(run(*buildah, "mount", container), "data").iterdir()) == []
    with serving(inside, image, port) as admin:
        assert (admin.content(data), found(admin, "title:firn")) == (CONTENT, [document])
        assert "no damage found" in run(*inside, "d1-mn", "audit")
    run(*inside, "python", "-c", "import asyncpg, obstore")
