"""Kill a node under mixed concurrent writes, start it again, and compare it with what it had acknowledged.

Each writer works on its own objects, one request at a time. So after a kill a writer has at most one request in
doubt, and its objects must be exactly as they were before that request or exactly as it would leave them.
"""

import hashlib
import json
import os
import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import NamedTuple
from xml.etree import ElementTree

from tests.support.documents import DUBLIN_CORE, dublin_core
from tests.support.node import NodeProcess
from tests.support.stores import unfinished_uploads
from tests.support.sysmeta import NAMESPACES, access_rules, sysmeta_xml
from tests.support.uploads import BYTES, TUS
from tests.support.waiting import wait_until
from tests.support.wire import RawClient, multipart, request

WRITERS = 6
_MOST_WRITES = 50
_LONGEST_DELAY = 0.02
_LARGE = 2**21
_ADDRESS = b"uploads/" + b"?" * 32


class State(NamedTuple):
    """All that the API shows of one identifier. The default is one that was never used."""

    events: tuple = ()
    sha256: str | None = None
    size: int = 0
    serial: int = 0
    reader: str | None = None
    obsoletes: str | None = None
    obsoleted_by: str | None = None
    archived: bool = False
    found_by_title: bool = False

    def after(self, event, **changes):
        return self._replace(events=(*self.events, event), serial=self.serial + 1, **changes)


class Write(NamedTuple):
    request: bytes
    outcome: dict
    # If given, it goes by tus first, and its address replaces _ADDRESS in the request.
    content: bytes | None = None
    # Bytes to stage first, each under the key that stands for its upload in the request.
    staged: dict | None = None


def _total(client, target):
    return int(ElementTree.fromstring(client.ask("GET", target).body).get("total"))


def observe(client, pid):
    log = ElementTree.fromstring(client.ask("GET", f"/mn/v2/log?idFilter={pid}").body)
    events = tuple(entry.text for entry in log.iter("event") if entry.text != "read")
    hits = json.loads(client.ask("GET", f"/mn/v2/query/solr/?q=title:{pid}&wt=json&rows=0").body)["response"]
    described, content = (client.ask("GET", f"/mn/v2/{resource}/{pid}") for resource in ("meta", "object"))
    if (described.status, content.status) == (404, 404):
        return State(events, found_by_title=bool(hits["numFound"]))
    assert (described.status, content.status) == (200, 200), f"{pid}: {described.reason} {content.reason}"
    field = ElementTree.fromstring(described.body).findtext
    return State(
        events=events,
        sha256=hashlib.sha256(content.body).hexdigest(),
        size=int(field("size")),
        serial=int(field("serialVersion")),
        reader=field("accessPolicy/allow/subject"),
        obsoletes=field("obsoletes"),
        obsoleted_by=field("obsoletedBy"),
        archived=field("archived") == "true",
        found_by_title=bool(hits["numFound"]),
    )


class Writer:
    def __init__(self, seed, number, token):
        self.states, self.touched, self.in_doubt, self.acknowledged = {}, set(), None, 0
        self._random = random.Random(f"{seed} {number}")
        self._prefix, self._token = f"w{number}x", token
        self._recent, self._large_and_checked = [], []
        self._uploaded, self.resumed = 0, 0

    def _new(self, old=None):
        pid, kind, fields = f"{self._prefix}{len(self.states):07}", self._random.random(), {}
        self.states[pid] = State()
        self._recent = [*self._recent[-20:], pid]
        if kind < 0.25:
            content, fields = dublin_core(pid), {"formatId": DUBLIN_CORE}
        else:
            # A large one is written in several steps, and flushed by another route.
            content = self._random.randbytes(
                self._random.randint(*(_LARGE, 2 * _LARGE) if kind > 0.96 else (1, 20_000))
            )
        digest = hashlib.sha256(content).hexdigest()
        outcome = {pid: State(("create",), digest, len(content), 1, "public", old, found_by_title=bool(fields))}
        by_tus = self._random.random() < (0.5 if len(content) >= _LARGE else 0.2)
        sent = ("upload", _ADDRESS) if by_tus else ("object", content)
        body = multipart(
            [("newPid" if old else "pid", pid.encode()), sent, ("sysmeta", sysmeta_xml(pid, content, **fields))]
        )
        if old:
            outcome[old] = self.states[old].after("update", obsoleted_by=pid)
        method, target = ("PUT", f"/mn/v2/object/{old}") if old else ("POST", "/mn/v2/object")
        return Write(request(method, target, body, token=self._token), outcome, content if by_tus else None)

    def _upload(self, client, write):
        """Send in three pieces what the node lacks, which must be nothing that it has acknowledged."""
        size, key = len(write.content), next(iter(write.outcome))
        begun = client.ask("POST", "/mn/v2/uploads", headers=TUS | {"Upload-Length": size, "Idempotency-Key": key})
        assert begun.status == 201, begun.reason
        path = f"/mn/v2/{begun.headers['Location']}"
        offset = int(client.ask("HEAD", path, headers=TUS).headers["Upload-Offset"])
        assert offset >= self._uploaded, f"{key}: {self._uploaded} bytes were acknowledged, and {offset} are left"
        self.resumed += offset > 0
        while piece := write.content[offset : offset + size // 3 + 1]:
            answer = client.ask("PATCH", path, piece, headers=BYTES | {"Upload-Offset": offset})
            assert answer.status == 204, answer.reason
            self._uploaded = offset = int(answer.headers["Upload-Offset"])
        return begun.headers["Location"].encode()

    def _batch(self, head):
        """Several new objects, and either a new version of `head` or a new reader of it."""
        # Long policies make a few objects too much for one transaction.
        in_steps = self._random.random() < 0.15
        allow = [(["public", *(f"s{number}" for number in range(1999 if in_steps else 0))], "read")]
        state, outcome, staged, lines = self.states[head], {}, {}, []
        old = head if self._random.random() < 0.5 else None
        if not old:
            reader = f"CN=reader{state.serial}"
            lines.append({"edit": head, "revoke": [state.reader], "grant": {reader: "read"}})
            outcome[head] = state.after("updateSystemMetadata", reader=reader)
        for number in range(6 if in_steps else 3):
            pid = f"{self._prefix}{len(self.states):07}"
            self.states[pid] = State()
            content = staged[f"{pid:_>32}"] = self._random.randbytes(1000) if number else dublin_core(pid)
            fields = {} if number else {"formatId": DUBLIN_CORE, "obsoletes": old}
            lines.append(
                {"sysmeta": sysmeta_xml(pid, content, allow=allow, **fields).decode(), "upload": f"{pid:_>32}"}
            )
            digest, obsoletes = hashlib.sha256(content).hexdigest(), fields.get("obsoletes")
            outcome[pid] = State(("create",), digest, len(content), 1, "public", obsoletes, found_by_title=not number)
            if obsoletes:
                outcome[head] = state.after("update", obsoleted_by=pid)
        body = "\n".join(map(json.dumps, lines)).encode()
        return Write(request("POST", "/mn/v2/batch", body, token=self._token), outcome, staged=staged)

    def _stage(self, client, write):
        """Send the bytes, unless they were acknowledged before, and return the request with their uploads in it."""
        keys = list(write.staged)
        uploads = json.loads(client.ask("POST", "/mn/v2/batch/uploads/find", json.dumps({"keys": keys}).encode()).body)
        if None in uploads["uploads"]:
            assert not self._uploaded, f"{keys} were acknowledged, and are lost"
            answer = client.ask("POST", "/mn/v2/batch/uploads", multipart(list(write.staged.items())))
            assert answer.status == 200, answer.reason
            uploads = json.loads(answer.body)
        self._uploaded, filled = 1, write.request
        for key, upload in zip(keys, uploads["uploads"], strict=True):
            filled = filled.replace(key.encode(), upload.encode())
        return filled

    def _delete(self, pid):
        gone = State((*self.states[pid].events, "delete"))
        return Write(request("DELETE", f"/mn/v2/object/{pid}", token=self._token), {pid: gone})

    def _share(self, pid):
        state = self.states[pid]
        reader = f"CN=reader{state.serial}"
        policy = f'<d1:accessPolicy xmlns:d1="{NAMESPACES["v1"]}">{access_rules([(reader, "read")])}</d1:accessPolicy>'
        body = multipart([("accessPolicy", policy.encode()), ("serialVersion", b"%d" % state.serial)])
        shared = state.after("updateSystemMetadata", reader=reader)
        return Write(request("PUT", f"/mn/v2/accessRules/{pid}", body, token=self._token), {pid: shared})

    def _archive(self, pid):
        archived = self.states[pid].after("archive", archived=True, found_by_title=False)
        return Write(request("PUT", f"/mn/v2/archive/{pid}", token=self._token), {pid: archived})

    def _next(self):
        # Large objects go once they have survived a kill, or a long run would fill the disk.
        if self._large_and_checked:
            return self._delete(self._large_and_checked.pop())
        states = ((pid, self.states[pid]) for pid in self._recent)
        heads = [pid for pid, state in states if state.sha256 and not state.archived and not state.obsoleted_by]
        if not heads or self._random.random() < 0.35:
            return self._new()
        change = self._random.choice([self._new, self._new, self._share, self._archive, self._delete, self._batch])
        return change(self._random.choice(heads))

    def _send(self, client, write):
        if write is not self.in_doubt:
            self.in_doubt, self._uploaded = write, 0
        self.touched.update(write.outcome)
        if write.content is not None:
            answer = client.exchange(write.request.replace(_ADDRESS, self._upload(client, write)))
        else:
            answer = client.exchange(self._stage(client, write) if write.staged else write.request)
        assert answer.status == 200, f"{write.request[:60]}: {answer.reason}"
        self.states.update(write.outcome)
        self.in_doubt = None
        self.acknowledged += 1

    def write_until_cut_off(self, client, acknowledgements):
        with suppress(ConnectionError), client:
            while True:
                self._send(client, self._next())
                acknowledgements.release()

    def check(self, client):
        """Returns what became of the request in doubt. One that was lost is sent again, and must succeed."""
        seen = {pid: observe(client, pid) for pid in self.touched}
        before = {pid: self.states[pid] for pid in self.touched}
        after = before | (self.in_doubt.outcome if self.in_doubt else {})
        differing = {
            pid: (before[pid], after[pid], seen[pid]) for pid in seen if not before[pid] == after[pid] == seen[pid]
        }
        assert seen in (before, after), f"neither before nor after; (before, after, seen) are {differing}"
        self.states.update(seen)
        self.touched = set()
        self._large_and_checked = [pid for pid, state in self.states.items() if state.size >= _LARGE]
        if seen == after:
            self.in_doubt = None
            return "kept" if seen != before else "none"
        self._send(client, self.in_doubt)
        self._large_and_checked = [pid for pid in self._large_and_checked if self.states[pid].sha256]
        return "lost"


class CrashRounds:
    """The seed fixes each writer's choices and the delays before the kills; the system's scheduling does the rest."""

    def __init__(self, data_dir, seed):
        self.tally = Counter()
        # A short lease, so that a round does not wait long for the jobs of the dead.
        self.node = NodeProcess(data_dir, warm=True, workers=2, job_lease=0.2, unvalidated_formats=["*"])
        self._random = random.Random(seed)
        self._token = self.node.token()
        self._writers = [Writer(seed, number, self._token) for number in range(WRITERS)]

    def __enter__(self):
        self.node.start()
        return self

    def __exit__(self, *error):
        self.node.close()

    def _client(self):
        return RawClient(self.node, token=self._token)

    def run_round(self):
        acknowledgements, clients = threading.Semaphore(0), [self._client() for _ in self._writers]
        assert all(client.ask("GET", "/health").status == 200 for client in clients)
        processes = wait_until(lambda: len(found := self.node.processes()) == 3 and found)
        with ThreadPoolExecutor(WRITERS) as pool:
            running = [
                pool.submit(w.write_until_cut_off, c, acknowledgements)
                for w, c in zip(self._writers, clients, strict=True)
            ]
            try:
                # Counted in writes, so that a busy machine gets as far into a round as a quiet one.
                all(acknowledgements.acquire(timeout=60) for _ in range(self._random.randint(0, _MOST_WRITES)))
                time.sleep(self._random.uniform(0, _LONGEST_DELAY))
                if self._random.random() < 0.25:
                    # One worker goes first, and the other carries on for a moment amid what it left.
                    self._random.choice(processes[1:]).kill()
                    time.sleep(self._random.uniform(0, _LONGEST_DELAY))
            finally:
                self.node.kill(processes)
        for writer in running:
            writer.result()
        self.tally["stray uploads"] += len(unfinished_uploads(self.node))
        self.node.start()
        with self._client() as client:
            self.tally.update(writer.check(client) for writer in self._writers)
            self._check_totals(client, sweeper_may_wait=True)
        self.tally["rounds"] += 1
        self.tally["resumed"] = sum(writer.resumed for writer in self._writers)
        self.tally["acknowledged"] = sum(writer.acknowledged for writer in self._writers)

    def _check_totals(self, client, *, sweeper_may_wait):
        held = sum(bool(state.sha256) for writer in self._writers for state in writer.states.values())
        assert _total(client, "/mn/v2/object?count=0") == held

        def is_tidy():
            with suppress(FileNotFoundError):
                # The sweeper lets an empty file be for two seconds, in case its writer is about to lock it.
                strays = [path for path in unfinished_uploads(self.node) if path.stat().st_size or not sweeper_may_wait]
                files = sum(len(os.listdir(folder)) for folder in self.node.data_dir.glob("objects/[0-9]*/*/*/*"))
                return not strays and files == held

        wait_until(is_tidy, "one file for each object, and no other", timeout=45)

    def check_everything(self):
        """No later kill has harmed what an earlier round checked."""
        with self._client() as client:
            for writer in self._writers:
                for pid, state in writer.states.items():
                    assert observe(client, pid) == state, pid
            self._check_totals(client, sweeper_may_wait=False)
        assert "Traceback" not in self.node.log(), self.node.log()[-5000:]
