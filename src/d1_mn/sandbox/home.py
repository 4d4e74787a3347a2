"""The sandbox's directory: `certs/`, `logs/`, and a data directory for the CN and for each node."""

import fcntl
import json
import random
import socket
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from d1_mn.client.http import Http, client_tls
from d1_mn.sandbox.authority import Authority, KeyPair, PrivateKey
from d1_mn.sandbox.tokens import portal_token
from d1_mn.settings import ConfigError, Settings, load_settings
from d1_mn.store.files import create_once

CN = "cn"
CN_ID = "urn:node:CN"
# As in production, the CN calls under the name of one of its machines.
CN_SUBJECT = "CN=urn:node:CNSANDBOX1,DC=dataone,DC=org"
ADMIN = "CN=admin,DC=sandbox,DC=example"
USER = "CN=user,DC=sandbox,DC=example"

_MARKER = "sandbox.lock"
# Below the ports that the system gives to outgoing connections, one of which could take a stopped member's place.
_PORTS = range(20000, 32000)


def subject_of_node(node_id: str) -> str:
    return f"CN={node_id},DC=dataone,DC=org"


def as_toml(settings: Mapping[str, Any]) -> str:
    # JSON writes strings, numbers, booleans and lists as TOML does.
    return "".join(f"{key} = {json.dumps(value, default=str, ensure_ascii=False)}\n" for key, value in settings.items())


class Home:
    def __init__(self, path: Path) -> None:
        self.path = path.expanduser().absolute()
        self.authority = Authority(self.path / "certs")
        self.ca = self.authority.root.certificate
        self._ports: set[int] = set()

    @classmethod
    def existing(cls, path: Path) -> "Home":
        home = cls(path)
        if not (home.path / _MARKER).exists():
            raise ConfigError(f"there is no sandbox in {path}; give the directory that d1-mn sandbox printed")
        return home

    @contextmanager
    def occupied(self) -> Iterator[None]:
        """Create the directory if need be, and keep a second sandbox out of it."""
        marker = self.path / _MARKER
        if self.path.exists() and not marker.exists() and (self.path.is_file() or any(self.path.iterdir())):
            raise ConfigError(f"{self.path} is neither empty nor a sandbox; choose a new directory")
        create_once(marker, b"")
        with marker.open() as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise ConfigError(f"a sandbox is already running in {self.path}") from None
            (self.path / "logs").mkdir(exist_ok=True)
            self.authority.create()
            self.authority.issue("admin", ADMIN)
            self.authority.issue("user", USER)
            yield

    def log(self, name: str) -> Path:
        return self.path / "logs" / f"{name}.log"

    def node_names(self) -> list[str]:
        names = [config.parent.name for config in self.path.glob("mn[0-9]*/config.toml")]
        return sorted(names, key=lambda name: (len(name), name))

    def settings(self, name: str, **overrides: Any) -> Settings:
        return load_settings(**overrides | {"data_dir": self.path / name})

    @cached_property
    def cn_url(self) -> str:
        return f"{self.settings(CN).site_url}/cn"

    def prepare_cn(self, port: int | None = None) -> None:
        self.authority.issue(CN, CN_SUBJECT, signs_tokens=True)
        own = {"node_id": CN_ID, "admins": [ADMIN], "cn_subjects": [CN_SUBJECT], "public_log": True}
        self._configure(CN, port, own)

    def prepare_node(self, name: str, port: int | None = None, **settings: Any) -> None:
        node_id = settings.get("node_id", f"urn:node:{name}")
        self.authority.issue(name, subject_of_node(node_id))
        own = {
            "node_id": node_id,
            "node_name": f"Sandbox node {name}",
            "cn_url": self.cn_url,
            "contact_subjects": [ADMIN],
            "writers": ["authenticatedUser"],
            "accept_replicas": True,
            "cn_cache_seconds": 5,
            "sysmeta_refresh_seconds": 600,
        }
        self._configure(name, port, own | settings)

    def _configure(self, name: str, port: int | None, own: dict[str, Any]) -> None:
        """Write a member's config.toml unless it has one, so that an operator's edits last.

        Its paths are relative, which lets the sandbox's directory be moved.
        """
        config = self.path / name / "config.toml"
        if config.exists():
            if port and port != (kept := self.settings(name).port):
                raise ConfigError(f"{name} keeps its port {kept}; leave out --port, or edit {config}")
            return
        certs = Authority(Path("..") / "certs")
        common = {"port": port or self._free_port(), "workers": 1, "shutdown_timeout": 3, "job_lease": 6}
        create_once(config, as_toml(common | tls_settings(certs.files(name), certs.root.certificate) | own).encode())

    def _free_port(self) -> int:
        self._ports |= {self.settings(config.parent.name).port for config in self.path.glob("*/config.toml")}
        for port in random.SystemRandom().sample(_PORTS, 200):
            if port not in self._ports:
                with suppress(OSError), socket.create_server(("127.0.0.1", port)):
                    return port
        raise ConfigError("no free port was found on 127.0.0.1; choose one with --port")

    @cached_property
    def _token_key(self) -> PrivateKey:
        return self.authority.files(CN).private_key()

    def token(self, subject: str) -> str:
        return portal_token(self._token_key, subject)

    def http(self, identity: KeyPair | None = None, *, token: str | None = None) -> Http:
        certificate, key = identity or (None, None)
        return Http(tls=client_tls(certificate, key, self.ca), token=token)


def tls_settings(identity: KeyPair, ca: Path) -> dict[str, Any]:
    """The settings for mutual TLS under one certificate, as a server and as a client."""
    return {
        "tls_cert": identity.certificate,
        "tls_key": identity.key,
        "node_cert": identity.certificate,
        "node_key": identity.key,
        "client_ca": ca,
        "server_ca": ca,
    }
