"""A kill leaves the page cache alone, so it cannot show that a write would survive a power cut. A trace can."""

import os
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import httpx
import pytest

from tests.support.api import CONTENT, assert_error
from tests.support.stores import file_of, unfinished_uploads, with_store
from tests.support.waiting import wait_until

pytestmark = [pytest.mark.slow, pytest.mark.local_store]

WRITES = ("write", "writev", "pwrite64", "sendto", "sendmsg")
FLUSHES = ("fsync", "fdatasync")
LOG = "catalog.sqlite3-wal>"


def strace(output, *options):
    """-D keeps the node the test's own child. -y names the file behind each descriptor."""
    return ("strace", "-D", "-f", "-y", "-o", output, *options)


@dataclass
class SystemCall:
    """`began` and `ended` are line numbers in the trace, which differ if another thread ran in between."""

    name: str
    arguments: str
    began: int
    ended: float = float("inf")

    @property
    def target(self):
        return self.arguments.partition(">")[0] + ">"


class Trace:
    def __init__(self, path):
        self.calls, unfinished = [], {}
        for number, line in enumerate(path.read_text(errors="replace").splitlines()):
            thread, _, rest = line.partition(" ")
            if started := re.match(r" *(\w+)\((.*)", rest):
                self.calls.append(unfinished.setdefault(thread, SystemCall(started[1], started[2], number)))
            if thread in unfinished and not rest.endswith("<unfinished ...>"):
                call = unfinished.pop(thread)
                if re.search(r"= \d+$", rest):
                    call.ended = number

    def find(self, names, *, on="", holding="", after=-1):
        found = (call for call in self.calls if call.name in names and call.began > after)
        return [call for call in found if call.target.endswith(on) and holding in call.arguments]

    def flushed(self, on, *, after, before):
        return any(flush.ended < before.began for flush in self.find(FLUSHES, on=on, after=after.ended))

    def reply(self, response):
        [call] = self.find(WRITES, holding=f"X-Request-Id: {response.headers['X-Request-Id']}\\r")
        return call


def test_bytes_and_names_are_flushed_then_the_catalog_commits_then_the_reply_goes(start_node, tmp_path):
    watched = ",".join([*WRITES, *FLUSHES, "link", "linkat", "mkdir", "mkdirat"]).replace(",link,", ",?link,")
    options = ("--seccomp-bpf", "-s", "4200", "-e", "trace=" + watched.replace(",mkdir,", ",?mkdir,"))
    node = start_node(workers=2, wrapper=strace(tmp_path / "trace", *options))
    contents = {f"small-{number}": b"%d" % number for number in range(12)} | {"large": os.urandom(5 * 2**20)}
    with ThreadPoolExecutor(8) as pool:
        replies = dict(
            zip(contents, pool.map(lambda pid: node.admin().try_create(pid, contents[pid]), contents), strict=True)
        )
    admin = node.admin()
    replies["second-version"] = admin.try_update("small-0", "second-version")
    files = {pid: file_of(node, pid) for pid in replies}
    changes = [
        admin.try_edit("small-1", allow=()),
        admin.at("archive", "small-2", "PUT"),
        admin.at("object", "small-3", "DELETE"),
    ]
    assert {reply.status_code for reply in [*replies.values(), *changes]} == {200}
    node.stop()
    trace = wait_until(lambda: (read := Trace(tmp_path / "trace")).find(WRITES, holding="small-3</") and read)

    for pid, file in files.items():
        # The first of the catalog's pages to name the file is written by the commit that makes the object.
        commit = trace.find(WRITES, on=LOG, holding=file.name)[0]
        last_write = trace.find(WRITES, on=f"{file.name}>")[-1]
        [link] = trace.find(("link", "linkat"), holding=f'"{file}"')
        assert trace.flushed(f"{file.name}>", after=last_write, before=commit), f"the bytes of {pid}"
        assert trace.flushed(f"{file.parent}>", after=link, before=commit), f"the name of {pid}"
        for folder in file.parents[:5]:
            made = min(trace.find(("mkdir", "mkdirat"), holding=f'"{folder}"'), key=lambda call: call.ended)
            assert trace.flushed(f"{folder.parent}>", after=made, before=commit), f"the name of {folder}"
        assert trace.flushed(LOG, after=commit, before=trace.reply(replies[pid])), f"the commit of {pid}"
    for number, (earlier, reply) in enumerate(zip([replies["second-version"], *changes], changes, strict=False), 1):
        commit = trace.find(WRITES, on=LOG, holding=f"small-{number}", after=trace.reply(earlier).began)[0]
        assert trace.flushed(LOG, after=commit, before=trace.reply(reply)), reply.request


def test_a_write_whose_flush_fails_is_not_acknowledged(start_node, tmp_path):
    node = start_node()
    kept = node.admin().create()
    node.stop()
    folder = node.data_dir / "objects"
    node.wrapper = strace(
        tmp_path / "trace", "--seccomp-bpf", "-e", "trace=fsync", "-e", "inject=fsync:error=EIO", "-P", folder
    )
    admin = node.start().admin()
    assert_error(admin.try_create("unflushed"), "ServiceFailure", "could not write to its disk")
    assert admin.listed() == [kept] and admin.content(kept) == CONTENT
    assert node.stored_files() == [file_of(node, kept)]


def test_a_commit_that_was_cut_short_cannot_come_back_after_its_bytes_are_swept(start_node, tmp_path):
    """The survivor keeps SQLite's index of its log in use, so the half-made commit lies unseen until it dies too."""
    survivor = start_node()
    survivor.admin().create()
    log = survivor.data_dir / "catalog.sqlite3-wal"
    flushes = ",".join(FLUSHES)
    dying = strace(tmp_path / "trace", "-e", f"trace={flushes}", "-e", f"inject={flushes}:signal=KILL", "-P", log)
    victim = start_node(survivor.data_dir, wrapper=dying)
    with pytest.raises(httpx.TransportError):
        victim.admin().try_create("in-doubt")
    victim.kill()
    assert b"in-doubt" in log.read_bytes()
    with_store(survivor, lambda store: store.blobs.sweep())
    assert not unfinished_uploads(survivor)
    survivor.kill()

    admin = survivor.start().admin()
    assert_error(admin.at("meta", "in-doubt"), "NotFound")
    assert admin.content(admin.create("in-doubt")) == CONTENT
