"""A CN, two source nodes and a watcher on one TLS server. They behave as production does, or misbehave on cue.

Like the production CN, the server asks for a client certificate only after it has read a request.
"""

import email
import re
import ssl
import sys
import threading
import time
from collections import defaultdict, deque
from contextlib import suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit
from xml.etree import ElementTree
from xml.sax.saxutils import escape

import jwt
from cryptography import x509

from tests.support.api import CONTENT
from tests.support.node import CN_SUBJECT
from tests.support.sysmeta import NAMESPACES, OWNER, PUBLIC_READ, Raw, digest, new_id, sysmeta_xml

SOURCE, SECOND = "urn:node:SOURCE", "urn:node:SECOND"
DATE = "2024-05-01T12:00:00.000Z"
_OPEN_TO_ALL = ("", "watcher", "formats", "replicaAuthorizations")
_READ_BY_METACAT = ("owner", "meta", "replicaNotifications")
_V1, _V2 = (f'xmlns:d1="{namespace}"' for namespace in NAMESPACES.values())


def subject_of(node_id):
    return f"CN={node_id},DC=dataone,DC=org"


@dataclass
class Held:
    """The CN's record of an object."""

    pid: str
    content: bytes
    fields: dict
    replicas: dict

    @property
    def is_public(self):
        return any(subject == "public" for subject, _ in self.fields["allow"])

    def sysmeta(self, **changes):
        replicas = "".join(
            f"<replica><replicaMemberNode>{node}</replicaMemberNode><replicationStatus>{status}</replicationStatus>"
            f"<replicaVerified>{DATE}</replicaVerified></replica>"
            for node, status in self.replicas.items()
        )
        return sysmeta_xml(self.pid, self.content, **self.fields | {"replica": Raw(replicas)} | changes)


@dataclass
class Call:
    name: str
    key: str
    handler: BaseHTTPRequestHandler
    caller: str | None
    version: str
    body: bytes
    values: dict = field(default_factory=dict)

    def __post_init__(self):
        # The handler moves on to the connection's next request.
        self.headers, self.method = self.handler.headers, self.handler.command

    def reply(self, body=b"", status=200, length=None, **headers):
        """`length` may promise more than `body`, which then ends with the connection."""
        body = body.encode() if isinstance(body, str) else body
        usual = {"Content_Type": "text/xml", "Content_Length": len(body) if length is None else length}
        self.handler.send_response(status)
        for name, value in (usual | headers).items():
            self.handler.send_header(name.replace("_", "-"), str(value))
        self.handler.end_headers()
        self.handler.wfile.write(body)
        self.handler.close_connection = length is not None

    def error(self, name, status, detail="0"):
        attributes = f'name="{name}" errorCode="{status}" detailCode="{detail}"'
        self.reply(f"<error {attributes}><description>scripted</description></error>", status)


def html_503(call):
    call.reply("<html><body><h1>Service Unavailable</h1></body></html>", 503, Content_Type="text/html")


def html_404(call):
    """A web server whose application is not deployed."""
    call.reply("<html><body><h1>Not Found</h1></body></html>", 404, Content_Type="text/html")


def html_403(call):
    call.reply("<html><body><h1>Forbidden</h1></body></html>", 403, Content_Type="text/html")


def generic_page(status):
    """The CN's own page for an error of its web server: DataONE XML, with that error's status as the detail code."""
    name, sent = {403: ("NotAuthorized", 401), 404: ("NotFound", 404), 408: ("AuthenticationTimeout", 408)}.get(
        status, ("ServiceFailure", 500)
    )
    return refusal(name, sent, status)


def busy(retry_after):
    body = '<error name="ServiceFailure" errorCode="503" detailCode="0"><description>busy</description></error>'
    return lambda call: call.reply(body, 503, Retry_After=retry_after)


def silence(call):
    """Until the client hangs up."""
    call.handler.connection.settimeout(60)
    call.handler.rfile.read(1)
    call.handler.close_connection = True


def refusal(name, status, detail="0"):
    return lambda call: call.error(name, status, detail)


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *arguments):
        pass

    def _caller(self):
        if not hasattr(self, "subject"):
            assert self.connection.getpeercert() is None
            self.subject = None
            with suppress(ssl.SSLError):
                self.connection.verify_client_post_handshake()
                self.connection.do_handshake()
                self.connection.settimeout(0.005)
                deadline = time.monotonic() + 10
                while not self.connection.getpeercert(True) and time.monotonic() < deadline:
                    with suppress(TimeoutError):
                        if not self.connection.recv(1):
                            break
                self.connection.settimeout(None)
            if certificate := self.connection.getpeercert(True):
                self.subject = x509.load_der_x509_certificate(certificate).subject.rfc4514_string()
        return self.subject

    def _serve(self):
        body = self.rfile.read(length := int(self.headers.get("Content-Length", 0)))
        if len(body) < length:
            # The caller was killed between its head and its body.
            self.close_connection = True
            return
        address = urlsplit(self.path)
        server, version, resource, key = [*address.path.split("/", 4)[1:], "", "", ""][:4]
        values = dict(parse_qsl(address.query))
        if "multipart" in self.headers.get("Content-Type", ""):
            message = email.message_from_bytes(f"Content-Type: {self.headers['Content-Type']}\r\n\r\n".encode() + body)
            for part in message.get_payload():
                # What the CN hands on to Metacat is Latin-1 unless it says otherwise.
                usual = "latin-1" if resource in _READ_BY_METACAT and not part.get_filename() else "utf-8"
                text = part.get_payload(decode=True).decode(part.get_content_charset(usual))
                values[part.get_param("name", header="content-disposition")] = text
        name = resource if server == "cn" else server
        token = self.headers.get("Authorization", "").removeprefix("Bearer ")
        by_token = self.server.cn.bearer_of(token) if token else None
        caller = by_token or (None if name in _OPEN_TO_ALL or not self.server.cn.asks_certificate else self._caller())
        self.server.cn.answer(Call(name, unquote(key) or values.get("pid", ""), self, caller, version, body, values))

    do_GET = do_PUT = do_POST = _serve


class _Server(ThreadingHTTPServer):
    request_queue_size = 128

    def finish_request(self, request, address):
        with self.cn.tls.wrap_socket(request, server_side=True) as connection:
            super().finish_request(connection, address)

    def handle_error(self, request, address):
        if not isinstance(sys.exception(), OSError):
            super().handle_error(request, address)


class ScriptedCn:
    """Calls are named by their resource ("meta"), by the source node asked (SOURCE), or "watcher"."""

    def __init__(self, authority):
        self.authority = authority
        self.objects = {}
        self.calls = []
        self.accounts = {}
        self.reservations = {}
        self.unapproved = {}
        self.formats = ["text/csv", "text/plain", "application/octet-stream"]
        self.down = False
        # Waiting for a certificate that never comes is slow, so a test of callers without one turns this off.
        self.asks_certificate = True
        self.logged_tokens = []
        self.on_status = lambda pid, node_id: None
        self._scripts = defaultdict(deque)
        self._always = {}
        self.renew_certificate()
        self._server = _Server(("127.0.0.1", 0), _Handler)
        self._server.cn = self
        self.site = f"https://127.0.0.1:{self._server.server_port}"
        self.url = f"{self.site}/cn"
        self.nodes = {}
        self.add_node("urn:node:CN", self.url, kind="cn", subject=CN_SUBJECT)
        self.add_node(SOURCE, f"{self.site}/{SOURCE}")
        self.add_node(SECOND, f"{self.site}/{SECOND}", versions=["v1"])
        threading.Thread(target=self._server.serve_forever, args=[0.05], daemon=True).start()

    def close(self):
        self._server.shutdown()
        self._server.server_close()

    def renew_certificate(self):
        self.certificate = self.authority.issue("CN=cn.example.org", rsa_key=True)
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.minimum_version = ssl.TLSVersion.TLSv1_3
        context.load_cert_chain(self.certificate.path)
        context.load_verify_locations(self.authority.path)
        context.verify_mode = ssl.CERT_OPTIONAL
        context.post_handshake_auth = True
        self.tls = context

    def token(self, subject):
        return jwt.encode({"sub": subject, "exp": int(time.time()) + 3600}, self.certificate.key, algorithm="RS256")

    def bearer_of(self, token):
        """A token that the CN cannot verify goes into its log, and the caller is anonymous."""
        try:
            return jwt.decode(token, self.certificate.key.public_key(), ["RS256"])["sub"]
        except jwt.PyJWTError:
            self.logged_tokens.append(token)
            return None

    def add_node(self, node_id, url, *, kind="mn", subject=None, versions=("v1", "v2")):
        services = "".join(f'<service name="MNRead" version="{version}" available="true"/>' for version in versions)
        self.nodes[node_id] = (
            f' replicate="true" synchronize="true" type="{kind}" state="up"><identifier>{node_id}</identifier>'
            f"<name>n</name><description>d</description><baseURL>{url}</baseURL><services>{services}</services>"
            f"<subject>{subject or subject_of(node_id)}</subject><contactSubject>{OWNER}</contactSubject>"
        )

    def node_settings(self, node_id):
        """Settings for a NodeProcess that this CN knows."""
        self.add_node(node_id, f"https://127.0.0.1:9/{node_id}")
        return self.authority.node_settings(node_id) | {"cn_url": self.url, "accept_replicas": True}

    def hold(self, pid=None, content=CONTENT, *, replicas=None, allow=PUBLIC_READ, **fields):
        given = {"serialVersion": 3, "submitter": OWNER, "dateUploaded": DATE, "dateSysMetadataModified": DATE}
        given |= {"originMemberNode": SOURCE, "authoritativeMemberNode": SOURCE, "allow": allow} | fields
        held = Held(pid or new_id(), content, given, {given["authoritativeMemberNode"]: "completed"} | (replicas or {}))
        self.objects[held.pid] = held
        return held

    def script(self, name, key, *behaviours, then=None):
        """The next calls get `behaviours` in turn, and later ones `then`. None is the normal answer."""
        self._scripts[name, key] = deque(behaviours)
        self._always[name, key] = then

    def calls_to(self, name, key=None):
        return [call for call in self.calls if call.name == name and key in (None, call.key)]

    def answer(self, call):
        self.calls.append(call)
        script = self._scripts[call.name, call.key]
        behaviour = script.popleft() if script else self._always.get((call.name, call.key))
        (html_503 if self.down else behaviour or self.normal)(call)

    def normal(self, call):
        if not call.name:
            return generic_page(404)(call)
        held = self.objects.get(call.key)
        if not held and (call.name, call.version) == ("meta", "v2"):
            held = next((h for h in list(self.objects.values()) if h.fields.get("seriesId") == call.key), None)
        needs_object = call.name not in ("node", "formats", "accounts", "diag", "reserve", "synchronize", "watcher")
        if needs_object and not held:
            return call.error("NotFound", 404)
        name = "replica" if call.name in (SOURCE, SECOND) else call.name
        return getattr(self, f"_{re.sub('[A-Z]', lambda capital: '_' + capital[0].lower(), name)}")(call, held)

    def _watcher(self, call, held):
        call.reply(status=204)

    def _synchronize(self, call, held):
        call.reply()

    def _node(self, call, held):
        if "node" in call.values:
            self._register(call, ElementTree.fromstring(call.values["node"]))
        elif not call.key:
            nodes = "".join(f"<node{node}</node>" for node in self.nodes.values())
            call.reply(f'<d1:nodeList xmlns:d1="{NAMESPACES[call.version]}">{nodes}</d1:nodeList>')
        elif node := (self.nodes | self.unapproved).get(call.key):
            call.reply(f"<d1:node {_V2}{node}</d1:node>")
        else:
            call.error("NotFound", 404)

    def _register(self, call, node):
        node_id, is_update, policy = (
            node.findtext("identifier"),
            call.method == "PUT",
            node.find("nodeReplicationPolicy"),
        )
        if not all("<verified>true" in self.accounts.get(contact.text, "") for contact in node.iter("contactSubject")):
            return call.error("NotAuthorized", 401, "4821" if is_update else "4841")
        if is_update and policy is not None and None in map(policy.find, ("maxObjectSize", "spaceAllocated")):
            # The absent limit is written as "" to an integer in LDAP.
            return call.error("ServiceFailure", 500, "4822")
        # The entry is replaced whole, its subjects too.
        content = re.search(r"( replicate=.*)</d1:node>", call.values["node"], re.DOTALL)[1]
        (self.nodes if node_id in self.nodes else self.unapproved)[node_id] = content
        return call.reply(f"<d1:nodeReference {_V1}>{node_id}</d1:nodeReference>")

    def _formats(self, call, held):
        entries = "".join(
            f"<objectFormat><formatId>{escape(name)}</formatId><formatName>n</formatName><formatType>DATA</formatType>"
            "</objectFormat>"
            for name in self.formats
        )
        call.reply(f'<d1:objectFormatList {_V2} start="0" count="1" total="1">{entries}</d1:objectFormatList>')

    def add_account(self, subject, *, groups=(), verified=True):
        memberships = "".join(f"<isMemberOf>{group}</isMemberOf>" for group in groups)
        self.accounts[subject] = (
            f"<person><subject>{subject}</subject><givenName>Test</givenName><familyName>Account</familyName>"
            f"{memberships}<verified>{str(verified).lower()}</verified></person>"
        )

    def add_group(self, subject, *members, holders=(OWNER,)):
        """A group is shown with its members' accounts."""
        listed = "".join(f"<hasMember>{member}</hasMember>" for member in members)
        self.accounts[subject] = "".join(self.accounts[member] for member in members) + (
            f"<group><subject>{subject}</subject><groupName>g</groupName>{listed}"
            f"{''.join(f'<rightsHolder>{holder}</rightsHolder>' for holder in holders)}</group>"
        )

    def found_group(self, subject, founder, *co_holders):
        """As anyone can, under any free name. The founder gets an account with this one group."""
        self.add_account(founder, groups=[subject])
        self.add_group(subject, founder, holders=(founder, *co_holders))

    def link(self, one, other):
        """An account is shown with its equivalent identities."""
        first, second = (
            self.accounts[own].replace("<verified>", f"<equivalentIdentity>{peer}</equivalentIdentity><verified>")
            for own, peer in ((one, other), (other, one))
        )
        self.accounts |= {one: first + second, other: second + first}

    def _accounts(self, call, held):
        if call.key in self.accounts:
            call.reply(f"<d1:subjectInfo {_V1}>{self.accounts[call.key]}</d1:subjectInfo>")
        else:
            call.error("NotFound", 404, "4564")

    def _diag(self, call, held):
        call.reply(f"<d1:subjectInfo {_V1}/>") if call.caller else call.error("InvalidToken", 401, "4967")

    def _reserve(self, call, held):
        if call.method == "POST":
            self._make_reservation(call)
        elif call.key not in self.reservations:
            call.error("NotFound", 404, "4923")
        elif self.reservations[call.key] != call.values["subject"]:
            call.error("NotAuthorized", 401, "4924")
        else:
            call.reply()

    def _make_reservation(self, call):
        pid = unquote(call.key)
        if not call.caller or self.reservations.get(pid, call.caller) != call.caller:
            call.error("NotAuthorized", 401, "4180")
        elif pid in self.reservations:
            call.error("IdentifierNotUnique", 409, "4210")
        else:
            self.reservations[pid] = call.caller
            call.reply()

    def _meta(self, call, held):
        listed = call.caller in map(subject_of, held.replicas)
        if held.is_public or listed:
            call.reply(held.sysmeta(version=call.version))
        else:
            call.error("NotAuthorized", 401, "1040")

    def _checksum(self, call, held):
        if held.is_public:
            call.reply(f'<d1:checksum {_V1} algorithm="MD5">{digest(held.content)}</d1:checksum>')
        else:
            call.error("NotAuthorized", 401, "1400")

    def _replica_authorizations(self, call, held):
        call.reply()

    def _replica(self, call, held):
        if not call.caller:
            call.error("NotAuthorized", 401, "2182")
        elif wanted := re.fullmatch(r"bytes=(\d+)-", call.headers.get("Range", "")):
            size = len(held.content)
            call.reply(held.content[int(wanted[1]) :], 206, Content_Range=f"bytes {wanted[1]}-{size - 1}/{size}")
        else:
            call.reply(held.content)

    def _replica_notifications(self, call, held):
        node_id, status = call.values["nodeRef"], call.values["status"]
        if call.caller != subject_of(node_id) or status in ("queued", "requested"):
            call.error("NotAuthorized", 401, "4861")
        elif held.replicas.get(node_id) == "completed" and status != "invalidated":
            call.error("InvalidRequest", 400, "4730")
        else:
            held.replicas[node_id] = status
            held.fields["serialVersion"] += 1
            self.on_status(held.pid, node_id)
            call.reply()

    def _edit(self, call, held, **fields):
        if int(call.values["serialVersion"]) != held.fields["serialVersion"]:
            return call.error("VersionMismatch", 409)
        held.fields |= fields | {"serialVersion": held.fields["serialVersion"] + 1}
        return call.reply()

    def _access_rules(self, call, held):
        rules = ElementTree.fromstring(call.values["accessPolicy"])
        self._edit(
            call, held, allow=[(s.text, rule.findtext("permission")) for rule in rules for s in rule.iter("subject")]
        )

    def _owner(self, call, held):
        self._edit(call, held, rightsHolder=call.values["userId"])

    def _replica_policies(self, call, held):
        number = ElementTree.fromstring(call.values["policy"]).get("numberReplicas")
        self._edit(call, held, replicationPolicy=Raw(f'<replicationPolicy numberReplicas="{number}"/>'))
