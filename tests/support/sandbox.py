"""A federation for tests: the sandbox's real CN, and real nodes with settings of their own.

with Sandbox(tmp_path / "federation", {}, {"show_replicas": True}) as sandbox:
    first, second = sandbox.nodes
    pid = first.api(OWNER).create(replicationPolicy=policy(1))
    sandbox.wait_for_copies(pid, first, second)
"""

import asyncio
import socket
import ssl
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

from d1_mn.sandbox.control import control_of
from d1_mn.sandbox.home import ADMIN, CN, Home
from d1_mn.sandbox.members import Member
from d1_mn.sandbox.timing import Timing
from tests.support.api import Api, xml
from tests.support.node import NodeProcess
from tests.support.sysmeta import Raw
from tests.support.waiting import wait_until

# A busy machine must not pass for an outage, so a test of outages shortens `offline` itself.
QUICK = Timing(harvest=0.5, harvest_lag=0.2, retry=0.2, ping=0.3, offline=600)


def policy(number=None, *, allowed=True, preferred=(), blocked=()):
    """A replicationPolicy element. Nodes are given as such or by id."""
    attributes = f'replicationAllowed="{str(allowed).lower()}"' + f' numberReplicas="{number}"' * (number is not None)
    nodes = [f"<preferredMemberNode>{_id(node)}</preferredMemberNode>" for node in preferred]
    nodes += [f"<blockedMemberNode>{_id(node)}</blockedMemberNode>" for node in blocked]
    return Raw(f"<replicationPolicy {attributes}>{''.join(nodes)}</replicationPolicy>")


def statuses(sysmeta):
    """The replica list of a parsed document, as {node id: status}."""
    return {r.findtext("replicaMemberNode"): r.findtext("replicationStatus") for r in sysmeta.iter("replica")}


def _id(node):
    return getattr(node, "node_id", node)


def _run(coroutine):
    """In a thread, so that async tests can call it too."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(asyncio.run, coroutine).result()


class CnProcess:
    def __init__(self, home, timing, auto_approve, tls):
        self.url = home.cn_url
        self.member = Member.cn(home, timing, auto_approve=auto_approve)
        self._home = home
        self._tls = tls
        self._clients = []

    def start(self):
        self.member.launch()
        _run(self.member.ready())
        return self

    def stop(self):
        self.member.stop()

    def kill(self):
        self.member.kill()
        wait_until(self._port_is_free, "the CN's worker to die")

    def _port_is_free(self):
        with suppress(OSError), socket.create_server(("127.0.0.1", self._home.settings(CN).port)):
            return True

    def restart(self):
        self.stop()
        return self.start()

    def close(self):
        for client in self._clients:
            client.close()
        self.stop()

    def log(self):
        return self._home.log(CN).read_text()

    def api(self, subject=None, **options):
        """A client that is `subject`, by a token that the nodes accept too, or anonymous."""
        self._clients.append(
            Api(self.url, **{"token": subject and self._home.token(subject), "tls": self._tls} | options)
        )
        return self._clients[-1]


class Sandbox:
    """Give a number of nodes, or the settings of each. Keywords are fields of the CN's `Timing`.

    `nodes` are NodeProcess objects with `node_id` (urn:node:mn1, ...) and `subject`; they accept replicas, and anyone
    logged in may write. They and `cn` have start, stop, kill, restart, log and api. `admin` is a client of the CN.
    """

    def __init__(self, folder, *nodes, auto_approve=False, **timing):
        self.home = Home(Path(folder))
        self.nodes = []
        self._wanted = [{}] * nodes[0] if nodes and isinstance(nodes[0], int) else nodes
        self._timing = replace(QUICK, **timing)
        self._auto_approve = auto_approve
        self._cleanup = ExitStack()

    def __enter__(self):
        try:
            return self._start()
        except BaseException:
            self._cleanup.close()
            raise

    def __exit__(self, kind, *failure):
        self.cn.stop()
        self._cleanup.close()
        for member in (self.cn, *self.nodes):
            assert kind or "Traceback" not in member.log(), member.log()[-5000:]

    def _start(self):
        self._cleanup.enter_context(self.home.occupied())
        self.home.prepare_cn()
        self.tls = self.client_tls()
        self.cn = CnProcess(self.home, self._timing, self._auto_approve, self.tls)
        self._cleanup.callback(self.cn.close)
        self.cn.start()
        self.admin = self.cn.api(ADMIN)
        self.control("add_verified_account", ADMIN)
        nodes = [self._enrolled(settings) for settings in self._wanted]
        with ThreadPoolExecutor() as pool:
            list(pool.map(NodeProcess.start, nodes))
        return self

    def _enrolled(self, settings):
        name = f"mn{len(self.nodes) + 1}"
        node_id = settings.get("node_id", f"urn:node:{name}")
        self.home.prepare_node(name, node_id=node_id)
        options = {"port": self.home.settings(name).port, "node_id": node_id, "tls": self.tls}
        node = NodeProcess(self.home.path / name, tls_cert=self.home.authority.files(name).certificate, **options)
        node.settings |= settings
        node.node_id, node.subject = node_id, f"CN={node_id},DC=dataone,DC=org"
        self._cleanup.callback(node.close)
        self.nodes.append(node)
        self.register(node)
        return node

    def add_node(self, **settings):
        return self._enrolled(settings).start()

    def register(self, node):
        """Tell the CN what a node's settings now offer, as after `node.restart(**changes)`."""
        self.control("enrol", self.home.settings(node.data_dir.name, **node.settings))

    def control(self, method, *arguments):
        """Call a method of `d1_mn.sandbox.control.Control`: approve, audit, set_authority, and so on."""

        async def call():
            async with control_of(self.home) as control:
                return await getattr(control, method)(*arguments)

        return _run(call())

    def hold(self, *stages):
        """Pause the CN before any of harvest, queue, request and order. With none, let everything go on."""
        assert self.admin.put("sandbox/holds", params={"stages": ",".join(stages)}).status_code == 200

    def token(self, subject):
        return self.home.token(subject)

    def client_tls(self, identity=None):
        """Trusts the sandbox's CA and, given a pair from `home.authority`, presents it."""
        context = ssl.create_default_context(cafile=self.home.ca)
        if identity:
            context.load_cert_chain(*identity)
        return context

    def replicas(self, pid):
        """The CN's replica list as {node id: status}, empty before the harvest."""
        response = self.admin.at("meta", pid)
        return {} if response.status_code == 404 else statuses(xml(response))

    def wait_for_copies(self, pid, *nodes, status="completed"):
        def reached():
            listed = self.replicas(pid)
            return listed if all(listed.get(_id(node)) == status for node in nodes) else None

        return wait_until(reached, f"{pid} to be {status} on {list(map(_id, nodes))}")
