import socket
import subprocess

import pytest

import d1_mn
from tests.support.api import CONTENT, xml
from tests.support.failures import assert_fails
from tests.support.node import COMMAND, run_command


def test_the_banner_says_where_the_node_is_and_how_to_get_a_token(start_node, tmp_path):
    node = start_node(tmp_path / "données du lac")
    pages, token_line = node.process.stdout.readline(), node.process.stdout.readline()
    assert pages.split() == ["Pages:", f"{node.site}/"]
    script = f'd1-mn() {{ "$0" -m d1_mn "$@"; }}; {token_line.partition("Token:")[2].strip()}; echo "$D1MN_TOKEN"'
    token = subprocess.run(["bash", "-c", script, COMMAND[0]], capture_output=True, text=True, check=True).stdout
    pid = node.api(token=token.strip()).create()

    node.stop()
    assert node.process.returncode == 0
    (node.data_dir / "config.toml").write_text('node_name = "From the file"\n')
    api = node.start(base_url="https://data.example.org/mn").api(token=token.strip())
    document = xml(api.get("node"))
    assert (document.findtext("name"), document.findtext("baseURL")) == ("From the file", "https://data.example.org/mn")
    assert api.content(pid) == CONTENT


def serve(tmp_path, *arguments, **settings):
    return run_command("serve", *arguments, check=False, timeout=60, **{"data_dir": tmp_path, "port": 0} | settings)


def test_a_port_in_use(tmp_path):
    with socket.create_server(("127.0.0.1", 0), reuse_port=True) as taken:
        assert_fails(serve(tmp_path, "--port", taken.getsockname()[1], "--workers", 2), "--port")


def test_a_misspelt_setting(tmp_path):
    (tmp_path / "config.toml").write_text("readonly = true\n")
    assert_fails(serve(tmp_path), "did you mean 'read_only'")


@pytest.mark.parametrize("setting", ["tls_cert", "token_keys", "node_cert"])
def test_a_file_that_holds_no_key(tmp_path, setting):
    path = tmp_path / "notes.pem"
    path.write_text("not a certificate")
    assert_fails(serve(tmp_path, **{setting: [path] if setting == "token_keys" else path}), "notes.pem")


def test_version_help_and_a_misspelt_command():
    assert run_command("--version").stdout == f"d1-mn {d1_mn.__version__}\n"
    assert "serve" in run_command().stdout
    assert_fails(run_command("sevre", check=False), "did you mean 'serve'")
