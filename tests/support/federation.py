"""A real node under a scripted CN."""

import json

from tests.support.node import CN_SUBJECT, NodeProcess
from tests.support.scripted_cn import DATE, SOURCE, ScriptedCn, subject_of
from tests.support.sysmeta import OWNER
from tests.support.waiting import wait_until

TARGET = "urn:node:TARGET"


class Federation:
    def __init__(self, folder, authority, **settings):
        self.authority = authority
        self.cn = ScriptedCn(authority)
        self.node = NodeProcess(folder / "node", **self.cn.node_settings(TARGET) | {"writers": [OWNER]} | settings)

    def start(self, **settings):
        self.node.start(**settings)
        self.as_cn = self.with_certificate(CN_SUBJECT)
        self.owner = self.node.api(OWNER)
        self.public = self.node.api()
        return self

    def close(self):
        self.node.close()
        self.cn.close()
        assert "Traceback" not in self.node.log(), self.node.log()[-5000:]

    def with_certificate(self, subject, **options):
        return self.node.api(tls=self.authority.client_context(self.authority.issue(subject)), **options)

    def as_node(self, node_id, **options):
        return self.with_certificate(subject_of(node_id), **options)

    def try_order(self, held, source=SOURCE, **changes):
        """As the CN does it: the order still says `queued` when the CN's own copy says `requested`."""
        previous = held.replicas.get(TARGET)
        held.replicas[TARGET] = "completed" if previous == "completed" else "queued"
        sysmeta = held.sysmeta(**changes)
        held.replicas[TARGET] = "completed" if previous == "completed" else "requested"
        return self.as_cn.form("POST", "replicate", sourceNode=source, sysmeta=sysmeta)

    def order(self, held, **options):
        response = self.try_order(held, **options)
        assert response.status_code == 200, response.text

    def outcome(self, held):
        wait_until(lambda: held.replicas.get(TARGET) not in ("requested", None), f"a report on {held.pid}")
        return held.replicas[TARGET]

    def replicate(self, held, **options):
        self.order(held, **options)
        assert self.outcome(held) == "completed", self.failure(held)
        return held

    def failure(self, held):
        return self.cn.calls_to("replicaNotifications", held.pid)[-1].values.get("failure")

    def notify(self, pid):
        response = self.as_cn.form(
            "POST", "dirtySystemMetadata", pid=pid, serialVersion="3", dateSysMetaLastModified=DATE
        )
        assert response.status_code == 200, response.text

    def harvest(self, pid, **fields):
        """Put one of the node's own objects on the CN."""
        stored = self.owner.sysmeta(pid)
        dates = {name: stored.findtext(name) for name in ("dateUploaded", "dateSysMetadataModified")}
        nodes = {"originMemberNode": TARGET, "authoritativeMemberNode": TARGET}
        return self.cn.hold(pid, self.owner.content(pid), **dates | nodes | fields)

    def jobs(self, *arguments):
        return json.loads(self.node.command("jobs", "--json", *arguments).stdout)

    def jobs_for(self, pid):
        return [job for job in self.jobs() if job["key"].split(" ")[0] == pid]
