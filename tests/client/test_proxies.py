import os
import socket
from contextlib import closing
from urllib.parse import urlsplit

import pytest

from tests.support.api import CONTENT
from tests.support.proxies import Proxy
from tests.support.scripted_cn import ScriptedCn
from tests.support.sysmeta import OWNER
from tests.support.toolkit import Toolkit


@pytest.fixture
def proxy(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    with Proxy() as running:
        yield running


@pytest.mark.parametrize(
    "variable", ["HTTPS_PROXY=http", pytest.param("ALL_PROXY=socks5", marks=pytest.mark.local_store)]
)
def test_dataone_tokens_work_when_only_a_proxy_reaches_the_cn(proxy, start_node, authority, variable):
    with closing(ScriptedCn(authority)) as cn, socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        port = closed.getsockname()[1]
        proxy.routes[port] = urlsplit(cn.url).port
        settings = cn.node_settings("urn:node:INSIDE") | {"cn_url": f"https://127.0.0.1:{port}/cn", "writers": [OWNER]}
        node = start_node(wrapper=["env", f"{variable}://{proxy.address}"], **settings)
        api = node.api(token=cn.token(OWNER))
        assert api.content(api.create(allow=())) == CONTENT


def test_commands_go_through_a_socks_proxy_and_say_when_it_fails(node, owner, proxy, monkeypatch):
    pid, d1 = owner.create(), Toolkit("--node", node.url)
    monkeypatch.setenv("ALL_PROXY", f"socks5://{proxy.address}")
    assert pid in d1.text("show", pid)
    assert set(proxy.ports) == {node.port}
    proxy.hangs_up = True
    assert "(through the proxy) failed" in d1.failure("show", pid)
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    assert pid in d1.text("show", pid)


def test_a_proxy_of_an_unknown_kind_is_named_without_its_login(node, proxy, monkeypatch):
    monkeypatch.setenv("ALL_PROXY", f"socks4://ann:secret@{proxy.address}")
    message = Toolkit("--node", node.url).failure("ls")
    assert "ALL_PROXY" in message
    assert "ann:" not in message
