"""Running the preservation commands, looking at all that a node holds, and damaging it, on either back end."""

import asyncio
import io
import os
import sys
from contextlib import redirect_stdout
from types import SimpleNamespace
from unittest import mock

from xxhash import xxh3_64_digest

from d1_mn.app import open_node
from d1_mn.cli.main import main
from d1_mn.node.node_id import adopt_node_id
from d1_mn.protocol.xml.sysmeta import read_sysmeta
from d1_mn.settings import Settings
from d1_mn.store.backends import Store
from d1_mn.store.blobs import BlobDamaged
from d1_mn.store.blobs.blocks import blocks_of
from d1_mn.store.catalog.bulk import Bulk, columns_in
from d1_mn.store.catalog.events import Event
from tests.support.backends import s3
from tests.support.node import environment
from tests.support.sysmeta import OWNER, sysmeta_xml


def d1_mn(node, *arguments, fails=False, **settings):
    """Run a command on a NodeProcess, started or not, and return its output and failure.

    It runs in this process, since starting another takes longer than most of these commands do.
    """
    output, failure = io.StringIO(), None
    with (
        mock.patch.dict(os.environ, environment(**node.settings | settings), clear=True),
        mock.patch.object(sys, "argv", ["d1-mn", *map(str, arguments)]),
        redirect_stdout(output),
    ):
        try:
            main()
        except SystemExit as ending:
            failure = ending.code
    text = output.getvalue() + str(failure or "")
    assert bool(failure) == fails, text
    assert "unexpected" not in text, text
    return text


def in_store(node, work):
    async def run():
        async with Store(Settings(**node.settings)) as store:
            return await work(store)

    return asyncio.run(run())


def record_of(node, pid):
    return in_store(node, lambda store: store.catalog.lookup.objects.find(pid))


def job_of(node, kind, key):
    return in_store(node, lambda store: store.catalog.lookup.jobs.find(kind, key))


def write(node, work):
    return in_store(node, lambda store: store.catalog.write(work))


def everything_in(node):
    """`objects` and `contents` by identifier, and the other tables as lists of dictionaries."""

    async def content(store, record):
        try:
            return await store.blobs.read(record.blob, record.size)
        except BlobDamaged:
            return None

    async def read(store):
        async with store.catalog.snapshot() as view:
            bulk, records = Bulk(view.session), await view.objects.after(0, 10**6)
            tables = {
                table: [
                    dict(zip(columns_in(table), row, strict=True)) for row in await bulk.rows_after(table, None, 10**6)
                ]
                for table in ("log", "retired", "jobs", "state")
            }
            return SimpleNamespace(
                objects={record.pid: record._replace(blob=None, access_id=None) for record in records},
                contents={record.pid: await content(store, record) for record in records},
                clock=await bulk.last_stamp(),
                totals=await view.objects.totals(),
                **tables,
            )

    return in_store(node, read)


def put_bytes(node, pid, content):
    """Change an object's stored bytes behind the node's back. None removes them."""
    blob = record_of(node, pid).blob
    if url := node.settings.get("object_store_url"):
        bucket, prefix = url.removeprefix("s3://").split("/", 1)
        place = {"Bucket": bucket, "Key": f"{prefix}/{blob}"}
        s3().delete_object(**place) if content is None else s3().put_object(**place, Body=content)
    elif content is None:
        (node.data_dir / "objects" / blob).unlink()
    else:
        (node.data_dir / "objects" / blob).parent.mkdir(parents=True, exist_ok=True)
        (node.data_dir / "objects" / blob).write_bytes(content)


def flipped(content, at=None):
    at = len(content) // 2 if at is None else at
    return content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]


def block_checksums_of(node, pid):
    record = record_of(node, pid)
    return in_store(
        node, lambda store: store.catalog.lookup.block_checksums.find(record.blob, blocks_of(0, record.size))
    )


def checksums_by_definition(content):
    return b"".join(xxh3_64_digest(content[start : start + 2**20]) for start in range(0, len(content), 2**20))


def forget_block_checksums(node, pid):
    """Leave an object as a catalog from before block checksums has it."""
    blob = record_of(node, pid).blob
    write(node, lambda transaction: transaction.block_checksums.remove(blob))


def stock(node, contents, **fields):
    """Put objects, given as {pid: bytes}, into a node that need not be running."""

    async def add(opened, pid, content):
        sysmeta = read_sysmeta(sysmeta_xml(pid, content, **fields))

        async def store(transaction):
            await opened.holdings.add(transaction, sysmeta, upload, recorders, "create", OWNER)
            await transaction.events.add(Event(transaction.clock.stamp(), "create", pid, OWNER))

        async with opened.holdings.upload("MD5") as upload:
            await upload.write(content)
            recorders = await opened.holdings.examine(sysmeta, upload, strict=True)
            await upload.commit(store)

    async def run():
        async with open_node(Settings(**node.settings)) as opened:
            await adopt_node_id(opened.catalog, opened.settings.node_id)
            for pid, content in contents.items():
                await add(opened, pid, content)

    asyncio.run(run())
    return contents
