"""What can be checked of the Dockerfile and deploy/ without a container engine or systemd."""

import configparser
import json
import os
import re
import socket
import subprocess
import sys
from ipaddress import ip_address, ip_network

import yaml

from d1_mn.settings import Settings
from tests.support.nginx import DEPLOY

ROOT = DEPLOY.parent
DOCKERFILE = (ROOT / "Dockerfile").read_text().replace("\\\n", "")
COMPOSE = yaml.safe_load((DEPLOY / "compose/compose.yaml").read_text())
SERVERS = [service for service in COMPOSE["services"].values() if "build" in service]


def test_build_copies_only_what_exists_and_is_let_into_its_context():
    copied = {name for names in re.findall(r"^COPY (?!--from)(.*) \S+$", DOCKERFILE, re.M) for name in names.split()}
    assert copied == set(re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.M))
    assert all((ROOT / name).exists() for name in copied)


def test_health_check_passes_only_while_the_node_answers(node):
    _, *arguments = json.loads(re.search(r"^HEALTHCHECK .* CMD (.*)", DOCKERFILE, re.M)[1])

    def is_healthy(port):
        environment = os.environ | {"D1MN_PORT": str(port)}
        return subprocess.run([sys.executable, *arguments], env=environment, capture_output=True).returncode == 0

    assert is_healthy(node.port)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        assert not is_healthy(unused.getsockname()[1])


def test_every_variable_is_a_setting():
    files = [ROOT / "Dockerfile", DEPLOY / "compose/compose.yaml", DEPLOY / "compose/env.example"]
    names = {name.lower() for file in files for name in re.findall(r"D1MN_([A-Z_]+)", file.read_text())}
    assert "trusted_proxies" in names
    assert names <= Settings.model_fields.keys()


def test_nginx_reaches_every_server_and_is_the_only_proxy_that_they_trust():
    def address(service):
        return service["networks"]["default"]["ipv4_address"]

    proxy, [network] = COMPOSE["services"]["nginx"], COMPOSE["networks"]["default"]["ipam"]["config"]
    upstreams = re.findall(r"^server ([\d.]+):8000", (DEPLOY / "compose/servers.conf").read_text(), re.M)
    assert upstreams == [address(server) for server in SERVERS]
    assert all(json.loads(server["environment"]["D1MN_TRUSTED_PROXIES"]) == [address(proxy)] for server in SERVERS)
    for fixed in map(ip_address, [*upstreams, address(proxy)]):
        assert fixed in ip_network(network["subnet"])
        assert fixed not in ip_network(network["ip_range"])
    named = set(re.findall(r" (d1-mn/[\w.-]+);", (DEPLOY / "nginx/d1-mn.conf").read_text()))
    assert len(named) == 4
    assert {f"/etc/nginx/{name}" for name in named} <= {volume.split(":")[1] for volume in proxy["volumes"]}


def test_requests_get_their_time_to_finish_before_the_server_is_killed():
    unit = configparser.ConfigParser()
    unit.read(DEPLOY / "d1-mn.service")
    allowed = [unit["Service"]["TimeoutStopSec"], *(server["stop_grace_period"].rstrip("s") for server in SERVERS)]
    assert min(map(int, allowed)) > Settings.model_fields["shutdown_timeout"].default


def test_nginx_gives_up_an_idle_connection_before_the_node_does():
    [kept] = re.findall(r"keepalive_timeout (\d+)s;", (DEPLOY / "nginx/d1-mn.conf").read_text())
    assert int(kept) < Settings.model_fields["idle_timeout"].default
