"""Tries each documented limit, at it and just over it, on one worker under a memory cap, as another caller works."""

import argparse
import itertools
import os
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from functools import cached_property
from pathlib import Path
from urllib.parse import quote, urlencode

from benchmarks.bystander import BYSTANDER, watching
from benchmarks.figures import Table, machine, rounded
from benchmarks.holdings import fill, name
from benchmarks.packages import big_eml, map_of
from d1_mn.datasets.description import Description
from d1_mn.search.indexing import entry_for
from d1_mn.store.catalog.events import Event
from d1_mn.store.search.entries import Entries
from tests.support.backends import storage_settings
from tests.support.documents import EML, RESOURCE_MAP, eml, resource_map
from tests.support.node import CN_SUBJECT, NodeProcess
from tests.support.records import described, insert
from tests.support.stores import in_transaction
from tests.support.sysmeta import OWNER, Raw, new_id
from tests.support.wire import RawClient, create_parts, creation, multipart, request

TARGET_SECONDS = 1
MIB = 2**20
OBJECTS = 20_000
MAX_OBJECT = 300 * MIB
ADMIN = "CN=admin,DC=example,DC=org"
FORM = {"Content-Type": "application/x-www-form-urlencoded"}
ROWS = {}


class Unexpected(Exception):
    """Input at a limit was refused, or input over it was not refused for that reason."""


class Trial:
    """Calls a node, and notes how long each answer took that has to be prompt."""

    def __init__(self, node, verbose):
        self.node = node
        self.verbose = verbose
        self.prompt = []

    def ask(self, data):
        """The answer, and the seconds from the request's last byte to it."""
        with RawClient(self.node) as client:
            client.socket.settimeout(600)
            client.send(data)
            started = time.perf_counter()
            answer, seconds = client.answer(), time.perf_counter() - started
        if self.verbose:
            print(f"{seconds:7.2f} s  {answer.status}  {data[:90].partition(b' HTTP/')[0].decode()}", file=sys.stderr)
        return answer, seconds

    def accepted(self, data):
        answer, seconds = self.ask(data)
        if answer.status != 200:
            raise Unexpected(f"{answer.status} at the limit: {answer.reason[:200]}")
        return answer.body, seconds

    def refused(self, data, cause, *, promptly=True):
        answer, seconds = self.ask(data)
        if not answer.error or cause not in answer.reason:
            raise Unexpected(f"{answer.status} over the limit, without {cause!r}: {answer.reason[:200]}")
        if promptly:
            self.prompt.append(seconds)

    def bound(self, call, limit, cause):
        self.accepted(call(limit))
        self.refused(call(limit + 1), cause)

    def get(self, path, subject=None, method="GET"):
        path = path if path.startswith("/") else f"/mn/v2/{path}"
        return request(method, path, token=subject and self.node.token(subject))

    def create(self, content=b"x", pid=None, **fields):
        return creation(pid or new_id(), content, self.node.token(OWNER), **fields)

    def delete(self, pid):
        self.accepted(self.get(f"object/{pid}", ADMIN, "DELETE"))

    def search(self, subject=None, **parameters):
        form = urlencode({key.replace("_", "."): value for key, value in parameters.items()}, doseq=True).encode()
        return request("POST", "/mn/v2/query/solr", form, headers=FORM, token=subject and self.node.token(subject))

    def crowd(self, stack, data, count, addresses=1):
        """Send `data` on `count` connections, which stay open as long as `stack`."""
        for number in range(count):
            stack.enter_context(RawClient(self.node, address=f"127.0.0.{2 + number % addresses}")).send(data)

    def add_descriptions(self, descriptions, prefix):
        entries = [entry_for(f"{prefix}{number}", about, []) for number, about in enumerate(descriptions)]

        async def add(transaction):
            for number, entry in enumerate(entries):
                sysmeta = described(f"{prefix}{number}", transaction.clock.stamp(), format_id=EML)
                await Entries(transaction.session).add(await insert(transaction, sysmeta), entry)

        in_transaction(self.node, add)

    @cached_property
    def documents(self):
        """A query for 10,001 descriptions of ordinary size, each with a keyword of its own."""
        abstract = "kelp forests of the northern sea " * 60
        made = (Description(title="Kelp", abstract=abstract, keywords=(f"k{number}",)) for number in range(10_001))
        self.add_descriptions(made, "kelp-")
        return "id:kelp-*"

    @cached_property
    def large_object(self):
        self.accepted(self.create(os.urandom(MIB) * (MAX_OBJECT // MIB), pid := new_id()))
        return pid


def row(label):
    """Registers a row. It is a generator that prepares, yields, and is then watched as it tries its limit."""
    return lambda function: ROWS.setdefault(function.__name__.replace("_", "-"), (label, function))


def padded(document, size):
    """Ends a document with comments, to make it exactly `size` bytes long."""
    whole, rest = divmod(size - len(document), MIB)
    return document + b"<!--%b-->" % (b" " * (MIB - 7)) * whole + b" " * rest


def free_content(content):
    return eml(after=f"<additionalMetadata><metadata><x>{content}</x></metadata></additionalMetadata>")


@row("Object of max_object_size")
def object_size(trial):
    yield
    trial.accepted(trial.get(f"object/{trial.large_object}"))
    trial.refused(trial.create(bytes(MAX_OBJECT + 1)), "max_object_size")


@row("Form of 2 MiB; of 64 parts")
def form(trial):
    def with_parts(extra):
        body = multipart([*extra, *create_parts(new_id(), b"")])
        return request("POST", "/mn/v2/object", body, token=trial.node.token(OWNER))

    framing = len(multipart([("x", b""), *create_parts(new_id(), b"")]))
    yield
    trial.bound(lambda size: with_parts([("x", bytes(size - framing))]), 2 * MIB, "exceed the limit")
    trial.bound(lambda count: with_parts([("x", bytes(32_000))] * (count - 3)), 64, "64 parts")


@row("Identifier, formatId, parameters, request line")
def fields(trial):
    yield
    trial.bound(lambda length: trial.create(pid=new_id().ljust(length, "é")), 800, "800")
    trial.bound(lambda length: trial.create(formatId="f" * length), 512, "512")
    trial.bound(lambda count: trial.get("object?" + "&".join(["a=1"] * count)), 1000, "1000 parameters")
    trial.accepted(trial.get("object?a=" + "a" * 16_000))
    trial.refused(trial.get("object?a=" + "a" * 17_000), "too long")


@row("Largest access policy, and other system metadata")
def system_metadata(trial):
    def policy(subjects, characters=200_000):
        names = [
            f"cn=Person {number}, o=Field Station".ljust(characters // subjects, "s") for number in range(subjects)
        ]
        return [(names[1:], "read"), (names[0].ljust(len(names[0]) + characters % subjects, "s"), "write")]

    def repeated(name, opening, entry):
        return lambda count: trial.create(**{name: Raw(f"<{name}{opening}>{entry * count}</{name}>")})

    yield
    trial.accepted(trial.create(pid=(pid := new_id()), allow=policy(2000)))
    trial.refused(trial.create(allow=policy(2001)), "2,000")
    trial.refused(trial.create(allow=policy(2000, 200_001)), "200,000")
    trial.bound(lambda count: trial.create(allow=[("public", "read")] * count), 2000, "2,000")
    trial.bound(lambda length: trial.create(rightsHolder="r" * length), 10_000, "10,000")
    trial.bound(lambda length: trial.create(fileName="f" * length), 10_000, "10,000")
    trial.bound(repeated("replicationPolicy", "", "<blockedMemberNode>urn:node:A</blockedMemberNode>"), 1000, "1,000")
    trial.bound(repeated("mediaType", ' name="a/b"', '<property name="a">b</property>'), 1000, "1,000")
    with ExitStack() as stack:
        trial.crowd(stack, trial.get(f"meta/{pid}"), 100)
        trial.refused(trial.get(f"object/{pid}"), "READ not allowed")
    trial.delete(pid)


@row("XML 256 deep; a text of 10 MB")
def xml(trial):
    def create(content):
        return trial.create(free_content(content), formatId=EML)

    yield
    trial.accepted(create("<a>" * 252 + "</a>" * 252))
    trial.refused(create("<a>" * 253 + "</a>" * 253), "depth")
    trial.accepted(create("kelp " * 2_000_000))
    trial.refused(create("kelp " * 2_000_000 + "s"), "too long")


@row("EML of 32 MiB (indexed) and of max_metadata_size, created and deleted")
def metadata(trial):
    documents = [padded(big_eml(size * 9 // 10), size) for size in (32 * MIB, 64 * MIB)]
    yield
    for document in documents:
        trial.accepted(trial.create(document, pid := new_id(), formatId=EML))
        trial.accepted(trial.get(f"/view/{pid}"))
        trial.delete(pid)
    trial.refused(trial.create(documents[1] + b" ", formatId=EML), "max_metadata_size")


@row("The same size, of nothing but empty elements")
def dense_metadata(trial):
    document = padded(free_content("<a/>" * (16 * MIB - 1000)), 64 * MIB)
    yield
    trial.accepted(trial.create(document, formatId=EML))


@row("Small documents that are slow to parse")
def costly_documents(trial):
    attributes = b"".join(b'rdf:a%d="" ' % number for number in range(40_000))
    crowded = resource_map(pid := new_id(), data=["a"]).replace(
        b"<rdf:Description ", b"<rdf:Description " + attributes, 1
    )
    yield
    trial.accepted(trial.create(crowded, pid, formatId=RESOURCE_MAP))
    for content in ("<b>x</b>y" * 200_000, "a" + "\u0315\u0316" * 250_000, "a" + "\u0315\u0316" * 15_000):
        trial.accepted(trial.create(free_content(content), formatId=EML))


@row("Resource map of max_resource_map_size: created, shown, bagged and deleted")
def resource_map_size(trial):
    def document(count):
        return map_of(pid, [name(n) if n < OBJECTS else f"urn:uuid:{n:036}" for n in range(count)])

    pid, limit = new_id(), 256 * MIB
    per_member = (len(document(OBJECTS + 2000)) - len(document(OBJECTS + 1000))) // 1000
    content = padded(document(limit // (per_member + 8)), limit)
    yield
    trial.accepted(trial.create(content, pid, formatId=RESOURCE_MAP))
    for path in (
        f"/view/{pid}",
        f"/view/{pid}?page=100",
        f"/view/{name(1)}",
        f"packages/application%2Fbagit-1.0/{pid}",
    ):
        trial.accepted(trial.get(path))
    trial.delete(pid)
    trial.refused(trial.create(content + b" ", formatId=RESOURCE_MAP), "max_resource_map_size")


@row("Pages of 5000 entries, with the longest identifiers")
def pages(trial):
    pids = [f"{number}".ljust(800, "&") for number in range(5001)]

    async def add(transaction):
        date = transaction.clock.stamp()
        for pid in pids:
            await insert(transaction, described(pid, date, format_id="&" * 512))
        await transaction.events.add(*(Event(date, "replicate", pid, OWNER, "", pid[:512]) for pid in pids))

    in_transaction(trial.node, add)
    yield
    for path in (f"object?count=5001&formatId={quote('&' * 512)}", "log?count=5001&event=replicate"):
        with ExitStack() as stack:
            trial.crowd(stack, trial.get(path, OWNER), 2)
            if b'count="5000"' not in trial.accepted(trial.get(path, OWNER))[0][:300]:
                raise Unexpected("the page was not cut to 5000 entries")


@row("Query: length, clauses, depth, term, wildcards, sort keys, facets")
def query(trial):
    sortable = ["id", "size", "fileName", "formatId", "dateUploaded", "dateModified", "rightsHolder", "submitter"]
    sortable += ["checksum"]
    facets = [*sortable, "keywords", "origin", "pubYear", "author", "formatType", "seriesId", "isPublic", "archived"]
    among = trial.documents
    yield
    trial.bound(lambda length: trial.search(q="kelp".ljust(length - 1)), 65_536, "65536")
    trial.bound(lambda count: trial.search(q=" OR ".join(f"title:k{n}*" for n in range(count))), 512, "512")
    trial.bound(lambda depth: trial.search(q="(sea OR " * depth + "kelp" + ")" * depth), 8, "nested deeper")
    trial.bound(lambda length: trial.search(q="id:" + "k" * length), 4096, "4096")
    trial.bound(lambda count: trial.search(q="id:" + "*k" * count), 8, "wildcards")
    trial.bound(lambda count: trial.search(q=among, sort=",".join(f"{key} asc" for key in sortable[:count])), 8, "8")
    trial.bound(lambda count: trial.search(q=among, facet="true", facet_field=facets[:count]), 16, "16")


@row("Reply of 10,000 rows; of 10,000 facet values")
def rows(trial):
    among = trial.documents
    yield
    for form in ("xml", "json"):
        trial.accepted(trial.search(q=among, rows=10_000, wt=form))
    trial.refused(trial.search(q=among, rows=10_001, fl="id"), "limit of rows")
    values = {"rows": 0, "facet": "true", "facet_field": "keywords", "facet_limit": -1}
    trial.accepted(trial.search(q=f"{among} -id:kelp-0", **values))
    trial.refused(trial.search(q=among, **values), "limit of 10000")


@row("Reply of 100 million characters")
def reply_text(trial):
    names = tuple(f"{number} ".ljust(400, "<") for number in range(1000))
    trial.add_descriptions(itertools.repeat(Description(authors=names, keywords=names), 125), "wordy-")
    yield
    for form in ("xml", "json"):
        trial.accepted(trial.search(q="id:wordy-*", rows=123, wt=form))
    trial.refused(trial.search(q="id:wordy-*", rows=125), "lower rows", promptly=False)


@row("Reply of 500,000 related objects")
def relations(trial):
    pid, members = new_id(), [name(number) for number in range(10_000)]
    trial.add_descriptions([Description(title="Index")] * 51, "index-")
    documented = "".join(f'<cito:documents rdf:resource="/resolve/{member}"/>' for member in members)
    content = resource_map(pid, data=[*members, *(f"index-{number}" for number in range(51))]).decode()
    links = "".join(
        f'<rdf:Description rdf:about="/resolve/index-{n}">{documented}</rdf:Description>' for n in range(51)
    )
    content = content.replace("https://cn.example.org/cn/v2", "").replace("</rdf:RDF>", f"{links}</rdf:RDF>")
    yield
    trial.accepted(trial.create(content.encode(), pid, formatId=RESOURCE_MAP))
    if trial.accepted(trial.search(q="id:index-*", fl="documents", rows=50))[0].count(b"<str>load-") != 500_000:
        raise Unexpected("the reply does not list 500,000 objects")
    trial.refused(trial.search(ADMIN, q="id:index-*", fl="documents", rows=51), "500000 related", promptly=False)
    trial.delete(pid)


@row("384 requests from one address, with 48 uploads")
def requests(trial):
    upload, search = trial.create(bytes(4 * MIB)), trial.search(q="kelp")
    yield
    with ExitStack() as stack:
        trial.crowd(stack, upload[:-1000], 48)
        trial.crowd(stack, search[:-1], 384 - 48 - 1)
        time.sleep(1)
        for wanted in (200, 503):
            with RawClient(trial.node, address="127.0.0.2") as client:
                if (status := client.ask("GET", "/mn/v2/node").status) != wanted:
                    raise Unexpected(f"{status} in place of {wanted}")
            trial.crowd(stack, search[:-1], 1)
            time.sleep(0.2)
        trial.prompt.append(trial.accepted(trial.get("object", CN_SUBJECT))[1])


def against_the_public(trial, costly, call):
    """Note how long 40 costly calls delay an admin's `call` and the CN's, and then anyone's once they have left."""
    alone = min(trial.accepted(call(ADMIN))[1] for _ in range(2))
    with ExitStack() as stack:
        trial.crowd(stack, costly, 40, addresses=4)
        time.sleep(0.3)
        trial.prompt += [trial.accepted(call(subject))[1] - alone for subject in (ADMIN, CN_SUBJECT)]
    trial.prompt += [trial.accepted(call(subject))[1] - alone for subject in (None, ADMIN, CN_SUBJECT)]


@row("40 getChecksum calls, waiting and then abandoned")
def checksums(trial):
    costly = trial.get(f"checksum/{trial.large_object}?checksumAlgorithm=MD5")
    trial.accepted(trial.create(bytes(20 * MIB), pid := new_id()))
    yield
    against_the_public(trial, costly, lambda subject: trial.get(f"checksum/{pid}", subject))


@row("40 costly searches, waiting and then abandoned")
def searches(trial):
    costly = trial.search(q=" OR ".join(f"*absent{number}" for number in range(500)), fq=trial.documents)
    yield
    against_the_public(trial, costly, lambda subject: trial.search(subject, q="title:*elp"))


def measure(trial, table, key, cap):
    label, function = ROWS[key]
    steps, fault, worker = function(trial), "", trial.node.processes()[1]
    next(steps)
    trial.prompt = []
    with watching(trial.node) as worst:
        started = time.perf_counter()
        try:
            next(steps, None)
        except (Unexpected, OSError) as error:
            fault = f": {error}"
        elapsed = time.perf_counter() - started
    if not worker.is_running():
        fault += ": the worker died"
    slowest = max(trial.prompt, default=0)
    times = [f"{max(seconds, 0):.2f}" for seconds in (elapsed, slowest, worst.ping, worst.write)]
    met = not fault and max(slowest, worst.ping, worst.write) <= TARGET_SECONDS and worst.memory <= cap
    table.row(f"`{key}`", label + fault, *times, rounded(worst.memory), met=met)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(ROWS)} (default: all)")
    parser.add_argument("--memory", type=int, default=4096, metavar="MIB", help="the cap (default: 4096)")
    parser.add_argument("--verbose", action="store_true", help="print each call's time")
    options = parser.parse_args()
    if unknown := set(options.rows) - set(ROWS):
        parser.error(f"there is no row {', '.join(sorted(unknown))}")
    print(f"{machine()}\nTargets: {TARGET_SECONDS} s in the last three columns of seconds, and {options.memory} MiB.")
    with tempfile.TemporaryDirectory() as folder:
        data_dir = Path(folder) / "node"
        fill(data_dir, OBJECTS, **storage_settings(data_dir))
        people = {"writers": [OWNER, BYSTANDER], "admins": [ADMIN], "cn_subjects": [CN_SUBJECT]}
        cap = ("prlimit", f"--data={options.memory * MIB}")
        with closing(NodeProcess(data_dir, wrapper=cap, max_object_size=MAX_OBJECT, **people)) as node:
            trial = Trial(node.start(), options.verbose)
            table = Table("Row", "Limit", "Took (s)", "Refusal or delay (s)", "Ping (s)", "Write (s)", "Memory (MiB)")
            for key in options.rows or ROWS:
                measure(trial, table, key, options.memory)
    sys.exit(f"missed: {', '.join(table.missed)}" if table.missed else 0)


if __name__ == "__main__":
    main()
