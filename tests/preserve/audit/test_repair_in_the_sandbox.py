import pytest

from tests.support.preservation import d1_mn, everything_in, flipped, put_bytes
from tests.support.sandbox import Sandbox, policy
from tests.support.sysmeta import OWNER
from tests.support.waiting import wait_until

CONTENT = bytes(range(256)) * 4000


def events_of(node, pid):
    return [event for event, _ in node.admin().events(idFilter=pid) if event in ("damaged", "repaired")]


@pytest.mark.slow
def test_a_flipped_byte_is_found_and_repaired_unaided(tmp_path):
    with Sandbox(tmp_path, {"audit_interval_seconds": 0.5}, {"audit_interval_seconds": 0.5}) as sandbox:
        origin, holder = sandbox.nodes
        owner, replicated = origin.api(OWNER), {"replicationPolicy": policy(1, preferred=[holder])}
        public = owner.create(content=CONTENT, **replicated)
        private = owner.create(content=CONTENT, allow=(), **replicated)
        for pid in (public, private):
            sandbox.wait_for_copies(pid, origin, holder)
        for node in sandbox.nodes:
            assert "Compared 2 objects" in d1_mn(node, "audit", "--cn")

        # A source serves a private replica only on the CN's order, so the last repair goes by way of the CN.
        for node, pid in [(origin, public), (holder, public), (origin, private), (holder, private)]:
            put_bytes(node, pid, flipped(CONTENT))
            wait_until(lambda node=node, pid=pid: events_of(node, pid) == ["damaged", "repaired"], "the repair")
            assert everything_in(node).contents[pid] == CONTENT
            assert node.admin().content(pid) == CONTENT
            sandbox.wait_for_copies(pid, origin, holder)
