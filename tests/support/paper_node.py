"""A Member Node that exists only as answers, for showing the sandbox's CN what a real node never would."""

import re
import uuid
from urllib.parse import parse_qsl, unquote, urlsplit

from d1_mn.protocol.dates import format_date, now, parse_date
from d1_mn.sandbox.home import ADMIN
from tests.support.api import CONTENT, segment
from tests.support.front import Answer, Front, refusal
from tests.support.sysmeta import NAMESPACES, OWNER, digest, new_id, sysmeta_xml
from tests.support.waiting import wait_until

SERVICES = ("MNCore", "MNRead", "MNStorage", "MNReplication")
_ADDRESSES_USED = set()


def node_xml(node_id, url, *, versions=("v1", "v2"), contact=ADMIN, policy="", extra="", minute="0/3", **attributes):
    attributes = {"replicate": "false", "synchronize": "true", "type": "mn", "state": "up"} | attributes
    services = "".join(f'<service name="{s}" version="{v}" available="true"/>' for s in SERVICES for v in versions)
    return (
        f'<d1:node xmlns:d1="{NAMESPACES["v2"]}" {" ".join(f"{k}={v!r}" for k, v in attributes.items())}>'
        f"<identifier>{node_id}</identifier><name>Paper</name><description>A test's node</description>"
        f"<baseURL>{url}</baseURL><services>{services}</services><synchronization>"
        f'<schedule sec="10" min="{minute}" hour="*" mday="*" mon="*" wday="?" year="*"/></synchronization>{policy}'
        f"<subject>CN={node_id},DC=dataone,DC=org</subject><contactSubject>{contact}</contactSubject>{extra}</d1:node>"
    ).encode()


def _document(name, content, attributes=""):
    return Answer(200, f'<d1:{name} xmlns:d1="{NAMESPACES["v1"]}" {attributes}>{content}</d1:{name}>'.encode())


class PaperNode(Front):
    """`answers[resource, pid]`, or `answers[resource]`, replaces the normal answer. `api` calls the CN as this node."""

    def __init__(self, sandbox, **document):
        super().__init__(None)
        # The CN remembers a node that has closed, and refuses its address to another.
        while self.url in _ADDRESSES_USED:
            self.server_close()
            super().__init__(None)
        _ADDRESSES_USED.add(self.url)
        self.node_id = f"urn:node:P{uuid.uuid4().hex[:8]}"
        self.subject = f"CN={self.node_id},DC=dataone,DC=org"
        self.api = sandbox.cn.api(self.subject)
        self.intercept = self._answer
        self.answers = {}
        self.objects = {}
        self.document = document
        self._sandbox = sandbox

    def register(self, **changes):
        return self.api.form("POST", "node", node=node_xml(self.node_id, self.url, **self.document | changes))

    def join(self):
        assert (reply := self.register()).status_code == 200, reply.text
        assert self._sandbox.admin.at("sandbox/approved", self.node_id, "PUT").status_code == 200
        return self

    def update(self, **changes):
        self.document |= changes
        return self.api.form(
            "PUT", f"node/{segment(self.node_id)}", node=node_xml(self.node_id, self.url, **self.document)
        )

    def put(self, pid=None, content=CONTENT, **fields):
        """Hold an object, or change one, with a new date."""
        pid = pid or new_id()
        usual = {"submitter": OWNER, "dateUploaded": "2020-01-01T00:00:00.000Z", "serialVersion": 7}
        usual |= dict.fromkeys(("originMemberNode", "authoritativeMemberNode"), self.node_id)
        earlier = self.objects[pid][1] if pid in self.objects else usual
        self.objects[pid] = content, earlier | {"dateSysMetadataModified": format_date(now())} | fields
        return pid

    def received(self, resource, pid):
        """The bodies of the requests about an object."""
        requests = [request for request in self.requests if request.path.split("/")[2].startswith(resource)]
        return [r.body.decode() for r in requests if pid in unquote(r.path) or pid.encode() in r.body]

    def complaint(self, pid):
        return wait_until(lambda: self.complaints(pid), f"synchronizationFailed for {pid}")[-1]

    def complaints(self, pid):
        return [body for body in self.received("error", pid) if f'identifier="{pid}"' in body]

    def _answer(self, request):
        address = urlsplit(request.path)
        resource, pid = re.fullmatch(r"/v[12]/(\w+)/?(.*)", address.path).groups()
        pid = unquote(pid)
        if answer := self.answers.get((resource, pid)) or self.answers.get(resource):
            return answer
        if request.method == "POST" or resource == "monitor":
            return Answer(200)
        if not pid:
            return self._listing(dict(parse_qsl(address.query)))
        if pid not in self.objects:
            return refusal("NotFound", 404)
        content, fields = self.objects[pid]
        if resource == "checksum":
            return _document("checksum", digest(content), 'algorithm="MD5"')
        return Answer(200, sysmeta_xml(pid, content, **fields) if resource == "meta" else content)

    def _listing(self, query):
        since, until = parse_date(query["fromDate"]), parse_date(query["toDate"])
        entries = [
            f"<objectInfo><identifier>{pid}</identifier><formatId>text/csv</formatId>"
            f'<checksum algorithm="MD5">{digest(content)}</checksum><dateSysMetadataModified>{date}'
            f"</dateSysMetadataModified><size>{len(content)}</size></objectInfo>"
            for pid, (content, fields) in list(self.objects.items())
            if since <= parse_date(date := fields["dateSysMetadataModified"]) < until
        ]
        page = entries[int(query["start"]) :][: int(query["count"])]
        attributes = f'start="{query["start"]}" count="{len(page)}" total="{len(entries)}"'
        return _document("objectList", "".join(page), attributes)
