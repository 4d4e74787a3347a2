"""Parsing in a child process."""

import asyncio
import logging
import os
import signal
from functools import partial

import psutil
import pytest

from d1_mn.capacity import processes
from d1_mn.capacity.processes import TooCostly, in_process
from d1_mn.datasets.errors import InvalidDocument
from d1_mn.datasets.resource_map import read_map
from d1_mn.node.document_parsing import SMALL_DOCUMENT
from tests.support.api import assert_error
from tests.support.documents import EML, RESOURCE_MAP, eml, resource_map
from tests.support.solr import found, new_word
from tests.support.sysmeta import new_id
from tests.support.waiting import wait_until

# The RDF parser compares each attribute with every other, and holds the interpreter meanwhile: for hours, with these.
ENDLESS_MAP = resource_map("map", data=["a"]).replace(
    b"<rdf:Description ", b"<rdf:Description " + b"".join(b'rdf:a%d="" ' % n for n in range(400_000)), 1
)


async def child_id():
    return int(await in_process(os.readlink, b"/proc/self", 30))


async def test_a_result_an_error_and_a_log_entry_come_back_from_one_child(caplog):
    child, content = await child_id(), resource_map("map", data=["a"])
    read = await in_process(partial(read_map, "map"), content, 30)
    assert read == read_map("map", content) and read.source is content
    with pytest.raises(InvalidDocument, match="not a valid resource map"):
        await in_process(partial(read_map, "map"), b"<", 30)
    await in_process(partial(logging.getLogger("d1_mn.test").warning, "read %r"), b"it", 30)
    assert caplog.messages == ["read b'it'"]
    assert await child_id() == child != os.getpid()


async def test_a_parser_is_stopped_at_its_time_limit():
    with pytest.raises(TooCostly, match="takes over 1 seconds"):
        await in_process(partial(read_map, "map"), ENDLESS_MAP, 0.6)
    assert await in_process(len, b"next", 30) == 4


@pytest.mark.parametrize("how", ["cancelled", "killed"])
async def test_a_child_that_is_ended_in_its_work_is_replaced(how):
    child = await child_id()
    parsing = asyncio.create_task(in_process(partial(read_map, "map"), ENDLESS_MAP, 60))
    await asyncio.sleep(0.05)
    parsing.cancel() if how == "cancelled" else os.kill(child, signal.SIGKILL)
    with pytest.raises(asyncio.CancelledError if how == "cancelled" else TooCostly):
        await parsing
    wait_until(lambda: not psutil.pid_exists(child), timeout=20)
    assert await child_id() != child


async def test_an_idle_child_ends(monkeypatch):
    monkeypatch.setattr(processes, "_IDLE_SECONDS", 0.01)
    child = await child_id()
    wait_until(lambda: not psutil.pid_exists(child), timeout=10)


def test_a_document_over_the_small_size_is_validated_and_indexed(owner):
    word, filler = new_word(), f"<!--{' ' * SMALL_DOCUMENT}-->"
    pid = owner.create(content=eml(word, extra=filler), formatId=EML)
    assert found(owner, word) == [pid]
    assert_error(owner.try_create(new_id(), eml(extra=f"{filler}<stray/>"), formatId=EML), "InvalidRequest", "stray")


async def test_a_document_that_holds_its_parser_holds_up_no_other_caller(node, owner, stranger, public):
    worker = node.processes()[1]
    stuck = asyncio.ensure_future(asyncio.to_thread(owner.try_create, new_id(), ENDLESS_MAP, formatId=RESOURCE_MAP))
    before = {child.pid: child.cpu_times().user for child in worker.children()}
    await asyncio.sleep(0)
    child = wait_until(lambda: [c for c in worker.children() if c.cpu_times().user > before.get(c.pid, 0) + 0.7])[0]
    assert public.get("monitor/ping").status_code == 200
    stranger.create(content=eml(extra=f"<!--{' ' * SMALL_DOCUMENT}-->"), formatId=EML)
    child.kill()
    assert_error(await stuck, "InsufficientResources", "lack of memory")
