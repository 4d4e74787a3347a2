"""The public Python API: the application under a stock uvicorn, inside the test's own process."""

import socket
import threading
from contextlib import contextmanager

import httpx
import pytest
import uvicorn

import d1_mn
from d1_mn.auth.tokens import issue_token, load_signing_key
from tests.support.api import CONTENT, Api, assert_error, xml
from tests.support.preservation import flipped
from tests.support.sysmeta import OWNER


@contextmanager
def serving(app, token):
    server = uvicorn.Server(uvicorn.Config(app, log_config=None, loop="asyncio", ws="none", date_header=False))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}/mn"
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            with Api(url, token=token) as api:
                yield api
        finally:
            server.should_exit = True
            thread.join()


@pytest.fixture
def app(tmp_path):
    return d1_mn.create_app(d1_mn.Settings(data_dir=tmp_path, node_id="urn:node:EMBEDDED", writers=[OWNER]))


@pytest.fixture
def token(tmp_path):
    return issue_token(load_signing_key(tmp_path), OWNER, 3600)


def test_the_application_serves_a_node_and_can_be_started_again(app, token):
    with serving(app, token) as api:
        assert xml(api.get("node")).findtext("identifier") == "urn:node:EMBEDDED"
        pid = api.create("doi:10.5072/a%2Fb")
        assert api.content(pid) == CONTENT
    with serving(app, token) as api:
        assert api.events() == [("create", pid), ("read", pid)]


def test_a_crash_is_a_service_failure_that_reveals_nothing(app, token, caplog, monkeypatch):
    def crash(*arguments, **options):
        raise ZeroDivisionError("an internal detail")

    with serving(app, token) as api:
        pid = api.create()
        with monkeypatch.context() as patch:
            patch.setattr(app.state.node.reading, "find", crash)
            for resource, method, code in [("meta", "GET", "1090"), ("object", "HEAD", "1390")]:
                response = api.at(resource, pid, method)
                assert_error(response, "ServiceFailure")
                assert (response.status_code, response.headers["DataONE-Exception-DetailCode"]) == (500, code)
                assert "an internal detail" not in f"{response.headers}{response.text}"
        assert api.content(pid) == CONTENT
    assert "ZeroDivisionError: an internal detail" in caplog.text


def test_a_download_of_wrong_bytes_is_cut(app, token, tmp_path):
    content = bytes(3 * 2**20)
    with serving(app, token) as api:
        pid = api.create(content=content)
        [file] = (tmp_path / "objects").glob("*/*/*/*/*")
        file.write_bytes(flipped(content))
        with pytest.raises(httpx.RemoteProtocolError, match=f"received {2**20} bytes"):
            api.at("object", pid)
        assert_error(api.at("object", pid), "ServiceFailure", "is damaged")


def test_nothing_else_is_exported():
    assert sorted(d1_mn.__all__) == ["Settings", "create_app"]
    assert not hasattr(d1_mn, "open_node")
