"""Reading from a disk that errs or hangs, and readers that are cancelled."""

import asyncio
import errno
import os
import random
import threading

import psutil
import pytest

from d1_mn.store.backends import Store
from d1_mn.store.blobs import BlobDamaged, file_reading, hashing, joined, new_blob_key
from d1_mn.store.blobs.blocks import checked_range
from d1_mn.store.blobs.hashing import digest_of_blob
from tests.support.preservation import checksums_by_definition, flipped

pytestmark = pytest.mark.local_store

MIB = 2**20
CONTENT = random.Random(0).randbytes(4 * MIB + 7)
PREAD = os.pread


async def stored(blobs, content):
    sink = blobs.sink(key := new_blob_key(), None)
    await sink.seal(content)
    await sink.keep()
    return key


@pytest.fixture
async def blobs(settings, monkeypatch):
    """A store whose every read goes through `os.pread`, as if nothing were cached."""
    monkeypatch.delattr(os, "RWF_NOWAIT", raising=False)
    monkeypatch.setattr(file_reading, "_PAUSES_AFTER_IO_ERROR", (0.001,) * 3)
    async with Store(settings) as store:
        yield store.blobs


def read_checked(blobs, key):
    return joined(checked_range(blobs, key, len(CONTENT), 0, len(CONTENT), checksums_by_definition(CONTENT)))


def is_open(key):
    return any(file.path.endswith(key) for file in psutil.Process().open_files())


async def until(condition):
    async with asyncio.timeout(30):
        while not condition():
            await asyncio.sleep(0.005)


@pytest.mark.parametrize("size", [10, len(CONTENT)])
async def test_only_an_io_error_that_lasts_is_damage(blobs, monkeypatch, size):
    key, failures = await stored(blobs, CONTENT[:size]), [1] * 3

    def pread(*arguments):
        if failures and failures.pop():
            raise OSError(errno.EIO, "Input/output error")
        return PREAD(*arguments)

    monkeypatch.setattr(os, "pread", pread)
    assert await blobs.read(key, size) == CONTENT[:size]
    failures += [1] * 100
    with pytest.raises(BlobDamaged, match="cannot read"):
        await blobs.read(key, size)
    assert not is_open(key)


async def test_a_block_that_is_misread_once_is_read_again(blobs, monkeypatch):
    key, seen = await stored(blobs, CONTENT), set()

    def pread(descriptor, count, offset):
        chunk, is_new = PREAD(descriptor, count, offset), offset not in seen
        seen.add(offset)
        return flipped(chunk) if is_new else chunk

    monkeypatch.setattr(os, "pread", pread)
    assert await read_checked(blobs, key) == CONTENT


async def test_short_reads_are_not_damage(blobs, monkeypatch):
    key = await stored(blobs, CONTENT)
    monkeypatch.setattr(os, "pread", lambda descriptor, count, offset: PREAD(descriptor, min(count, 300_001), offset))
    assert await read_checked(blobs, key) == CONTENT


@pytest.mark.parametrize("size", [MIB + 1, len(CONTENT) - 1, len(CONTENT) + 1])
async def test_a_file_that_is_resized_while_it_is_read_is_damaged(blobs, size):
    key = await stored(blobs, CONTENT)
    chunks = blobs.stream(key, len(CONTENT))
    await anext(chunks)
    os.truncate(blobs.path_of(key), size)
    with pytest.raises(BlobDamaged):
        await joined(chunks)


@pytest.mark.parametrize("slow", ["disk", "hash"])
async def test_stuck_readers_hold_up_no_write_and_stop_when_cancelled(blobs, monkeypatch, slow):
    key, go_on, steps = await stored(blobs, CONTENT), threading.Event(), []

    def step(*arguments):
        steps.append(1)
        go_on.wait(30)
        return PREAD(*arguments) if slow == "disk" else None

    if slow == "disk":
        monkeypatch.setattr(os, "pread", step)
    else:
        monkeypatch.setattr(hashing, "new_hasher", lambda _: type("Slow", (), {"update": step})())
    readers = [asyncio.create_task(digest_of_blob(blobs, key, len(CONTENT), "MD5")) for _ in range(os.cpu_count() + 40)]
    try:
        await until(lambda: len(steps) >= (16 if slow == "disk" else os.cpu_count()))
        async with asyncio.timeout(10):
            await stored(blobs, CONTENT)
            # As the readiness probe does.
            with pytest.raises(BlobDamaged):
                await blobs.read(new_blob_key(), 1)
            for reader in readers:
                reader.cancel()
            await asyncio.wait(readers)
        # A file stays open for just as long as a thread reads it.
        await until(lambda: is_open(key) == (slow == "disk"))
        begun = len(steps)
    finally:
        go_on.set()
    await until(lambda: not is_open(key))
    assert len(steps) == begun < len(readers)
