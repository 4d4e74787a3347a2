"""Block checksums: how they are computed, stored and looked up, and that every way in records them."""

import random

import pytest
from sqlalchemy import delete, select, update

from d1_mn.store.blobs.blocks import BlockHasher
from d1_mn.store.schema import block_checksums
from d1_mn.store.sql import Statement
from tests.support.node import NodeProcess
from tests.support.preservation import (
    block_checksums_of,
    checksums_by_definition,
    d1_mn,
    flipped,
    forget_block_checksums,
    put_bytes,
    record_of,
    stock,
    write,
)

MIB = 2**20
CONTENT = random.Random(0).randbytes(5 * MIB + 7)
EXPECTED = checksums_by_definition(CONTENT)
# As many as an object of 200 GB has.
MANY = random.Random(1).randbytes(8 * 190_735)


@pytest.mark.parametrize("size", [1, MIB - 1, MIB, MIB + 1, 2 * MIB, len(CONTENT)])
@pytest.mark.parametrize("piece", [99_991, MIB, 3 * MIB + 1])
def test_checksums_do_not_depend_on_how_the_bytes_arrive(size, piece):
    hasher, content = BlockHasher(), CONTENT[:size]
    for start in range(0, size, piece):
        hasher.update(content[start : start + piece])
    assert hasher.checksums() == checksums_by_definition(content)


@pytest.mark.parametrize("harm", [delete(block_checksums), update(block_checksums).values(checksums=bytes(8192))])
async def test_a_lost_or_damaged_row_costs_only_the_ranges_that_need_it(catalog, harm):
    await catalog.write(lambda t: t.block_checksums.add("huge", MANY))
    find = catalog.lookup.block_checksums.find
    assert await find("huge", range(190_735)) == MANY
    assert await find("huge", range(190_736)) is None
    await catalog.write(lambda t: t.session.all(Statement(harm.where(block_checksums.c.first_block == 2048))))
    for start, end in [(0, 1), (1023, 1025), (5, 2048), (3072, 3073), (190_734, 190_735)]:
        assert await find("huge", range(start, end)) == MANY[8 * start : 8 * end]
    for start, end in [(0, 190_735), (2047, 2049), (2048, 2049), (3071, 3073), (0, 3073)]:
        assert await find("huge", range(start, end)) is None


def test_create_and_update_record_them(node, owner):
    first = owner.create(content=CONTENT)
    assert block_checksums_of(node, first) == EXPECTED
    assert block_checksums_of(node, owner.update(first, content=CONTENT[:MIB])) == EXPECTED[:8]


def test_audit_restore_and_repair_record_them_and_none_outlives_its_bytes(tmp_path):
    node, restored, backup = NodeProcess(tmp_path / "node"), NodeProcess(tmp_path / "restored"), tmp_path / "backup"
    stock(node, {"big": CONTENT, "small": CONTENT[: 256 * 1024]})
    forget_block_checksums(node, "big")
    d1_mn(node, "audit")
    assert block_checksums_of(node, "big") == EXPECTED
    d1_mn(node, "backup", backup)
    d1_mn(restored, "restore", backup)
    assert block_checksums_of(restored, "big") == EXPECTED
    put_bytes(node, "big", flipped(CONTENT))
    d1_mn(node, "audit", "--from-backup", backup)
    rows = write(node, lambda t: t.session.all(Statement(select(block_checksums.c.blob, block_checksums.c.checksums))))
    assert list(map(tuple, rows)) == [(record_of(node, "big").blob, EXPECTED)]


def test_a_delete_removes_them(node, admin):
    blob = record_of(node, pid := admin.create(content=CONTENT[:MIB])).blob
    assert admin.at("object", pid, "DELETE").status_code == 200
    assert write(node, lambda t: t.block_checksums.find(blob, range(1))) is None
