"""Built-in TLS, as clients of several kinds meet it."""

import os
import socket
import ssl
import subprocess
import sys
from contextlib import closing

import pytest
from OpenSSL import SSL

from d1_mn.http.server.tls import server_tls
from d1_mn.settings import ConfigError, Settings
from tests.support.api import assert_error
from tests.support.certificates import Authority
from tests.support.node import NodeProcess, run_command
from tests.support.sysmeta import OWNER
from tests.support.waiting import wait_until
from tests.support.wire import request

VERSIONS = pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3], ids=["1.2", "1.3"])


@pytest.fixture(scope="module")
def secure(tmp_path_factory, authority):
    folder = tmp_path_factory.mktemp("secure")
    (folder / "cas.pem").write_text(authority.root.pem + Authority(folder, "Second CA").root.pem)
    settings = authority.node_settings("urn:node:SECURE") | {"client_ca": folder / "cas.pem"}
    with closing(NodeProcess(folder / "node", workers=2, writers=[OWNER], idle_timeout=3, **settings)) as node:
        yield node.start()
    assert "Traceback" not in node.log()


def client(authority, issued, version):
    context = authority.client_context(issued)
    context.minimum_version = context.maximum_version = version
    return context


def connect(node):
    return socket.create_connection(("127.0.0.1", node.port), timeout=30)


def fetch(node, context, path, session=None):
    """Reads until the node closes, which it must do with close_notify."""
    options = {"server_hostname": "127.0.0.1", "session": session, "suppress_ragged_eofs": False}
    with connect(node) as plain, context.wrap_socket(plain, **options) as tls, tls.makefile("rb") as file:
        tls.sendall(request("GET", f"/mn/v2/{path}", headers={"Connection": "close"}))
        return file.read(), tls.session, tls.session_reused


@VERSIONS
def test_the_client_cas_are_named(secure, version):
    context = SSL.Context(SSL.TLS_CLIENT_METHOD)
    context.set_max_proto_version(int(version))
    with connect(secure) as plain:
        plain.setblocking(True)
        tls = SSL.Connection(context, plain)
        tls.set_connect_state()
        tls.do_handshake()
        names = [name.rfc4514_string() for name in tls.get_client_ca_list(as_cryptography=True)]
    assert names == ["CN=Test CA", "CN=Second CA"]


@VERSIONS
def test_a_resumed_session_keeps_its_caller_on_every_worker(secure, authority, version):
    path = f"object/{secure.api(OWNER).create(allow=())}"
    for issued, status in [(authority.issue(OWNER), b"200"), (None, b"401")]:
        context = client(authority, issued, version)
        first, session, _ = fetch(secure, context, path)
        again = [fetch(secure, context, path, session) for _ in range(8)]
        assert first[9:12] == status
        assert {(reply[9:12], reused) for reply, _, reused in again} == {(status, True)}


@VERSIONS
@pytest.mark.parametrize(
    ("expired", "alert", "reason"),
    [(True, "CERTIFICATE_EXPIRED", "cert has expired"), (False, "UNKNOWN_CA", "unable to get issuer cert locally")],
)
def test_a_bad_certificate_gets_an_alert_and_a_log_line(secure, authority, tmp_path, version, expired, alert, reason):
    subject, issuer = f"CN={alert} {version.name}", "Test CA" if expired else "Foreign CA"
    issued = authority.issue(subject, days=-1) if expired else Authority(tmp_path, issuer).issue(subject)
    with pytest.raises(ssl.SSLError, match=f"ALERT_{alert}"):
        fetch(secure, client(authority, issued, version), "monitor/ping")
    line = f"TLS handshake with 127.0.0.1 failed: client certificate '{subject}' from 'CN={issuer}': {reason}"
    wait_until(lambda: line in secure.log())


def test_plain_http_is_dropped_and_logged(secure):
    with connect(secure) as plain:
        plain.sendall(request("GET", "/mn/v2/monitor/ping"))
        assert b"HTTP" not in plain.recv(100)
    wait_until(lambda: "TLS handshake with 127.0.0.1 failed: http request" in secure.log())


def test_a_handshake_that_stalls_is_dropped(secure):
    with connect(secure) as plain:
        plain.sendall(b"\x16\x03\x01")
        assert plain.recv(100) == b""


def test_a_garbled_record_ends_the_connection_with_an_alert(secure, authority):
    with connect(secure) as plain, authority.client_context().wrap_socket(plain, server_hostname="127.0.0.1") as tls:
        os.write(tls.fileno(), b"\x17\x03\x03\x00\x20" + bytes(32))
        with pytest.raises(ssl.SSLError, match="BAD_RECORD_MAC"):
            tls.recv(100)
    wait_until(lambda: "TLS connection with 127.0.0.1 failed" in secure.log())


@VERSIONS
def test_big_bodies_pass_both_ways_and_a_refused_one_gets_its_answer(secure, authority, version):
    content, context = os.urandom(20 * 2**20 + 1), client(authority, authority.issue(OWNER), version)
    pid = secure.api(tls=context).create(content=content)
    assert fetch(secure, context, f"object/{pid}")[0].partition(b"\r\n\r\n")[2] == content
    assert_error(secure.api(headers={"Connection": "close"}).try_create("refused", content), "NotAuthorized")


@pytest.mark.parametrize("setting", ["tls_cert", "tls_key", "client_ca"])
def test_an_unusable_file_is_named_at_start(tmp_path, authority, setting):
    (tmp_path / "junk.pem").write_text("junk")
    wrong = authority.issue("CN=other", rsa_key=True).path if setting == "tls_key" else tmp_path / "junk.pem"
    settings = {"tls_cert": authority.issue("CN=server").path, setting: wrong}
    result = run_command("serve", "--port", 0, check=False, data_dir=tmp_path / "node", timeout=60, **settings)
    assert result.returncode and "cannot be used" in result.stderr and setting.replace("key", "cert") in result.stderr


def test_a_node_without_tls_does_not_load_pyopenssl():
    code = (
        "import sys, d1_mn.app, d1_mn.http.server.supervisor as s; s.connection_factory(d1_mn.Settings()); "
        "print('OpenSSL' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "False\n"


def test_a_missing_file_is_named_as_such(tmp_path, authority):
    with pytest.raises(ConfigError, match="No such file"):
        server_tls(
            Settings(data_dir=tmp_path, tls_cert=authority.root.path).model_copy(
                update={"tls_key": tmp_path / "absent"}
            )
        )


def test_a_ca_in_openssls_trusted_form_is_named_and_believed(start_node, authority, tmp_path):
    trusted = tmp_path / "trusted.pem"
    subprocess.run(["openssl", "x509", "-in", authority.path, "-addtrust", "clientAuth", "-out", trusted], check=True)
    node = start_node(**authority.node_settings("urn:node:TRUSTING") | {"client_ca": trusted, "writers": [OWNER]})
    assert node.api(tls=authority.client_context(authority.issue(OWNER))).create()
    command = ["openssl", "s_client", "-connect", f"127.0.0.1:{node.port}"]
    assert (
        "Acceptable client certificate CA names"
        in subprocess.run(command, input="", capture_output=True, text=True).stdout
    )
