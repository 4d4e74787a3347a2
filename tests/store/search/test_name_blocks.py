"""The blocks of names may only spare work: a search must find the same with them as without."""

import unicodedata

from sqlalchemy import select, update

from d1_mn.store.search.by_name import FilesByName
from d1_mn.store.search.name_blocks import ROWS_PER_BLOCK, NameBlocks, name_blocks
from d1_mn.store.sql import Statement
from tests.support.preservation import in_store, write
from tests.support.records import described
from tests.support.waiting import wait_until

NAMES = [
    "Été 2020.CSV",
    "ΟΔΟΣ.txt",
    "οδος 2.txt",
    "Straße.csv",
    "ıspanak",
    "İzmir",
    "氷河.nc",
    "한글",
    "100%_a!b.txt",
    "ёж",
]
NAMES += [unicodedata.normalize("NFD", name) for name in NAMES]


def add(transaction, row, name):
    sysmeta = described(f"row-{row}", 1, ["public"], file_name=name)
    return transaction.objects.insert(sysmeta, blob=str(row), sha256="0" * 64, is_replica=False, row_id=row)


async def found(catalog, text, start=0, count=100):
    async with catalog.snapshot() as view:
        return [record.id for record in await FilesByName(view.session).page(None, text.split(), start, count)]


async def fill(catalog):
    await catalog.write(lambda transaction: NameBlocks(transaction.session).fill(100))
    assert not await NameBlocks(catalog.lookup.session).unfilled(1)


async def test_any_part_of_a_name_in_any_case_finds_the_same_once_the_blocks_are_filled(catalog):
    rows = [number * ROWS_PER_BLOCK + number % 2 * (ROWS_PER_BLOCK - 1) for number in range(1, len(NAMES) + 2)]
    for row, name in zip(rows, [*NAMES, None], strict=True):
        await catalog.write(lambda transaction, row=row, name=name: add(transaction, row, name))
    parts = {name[start:end] for name in NAMES for start in range(4) for end in (start + 1, start + 4, None)}
    texts = [spelled for part in sorted(parts) for spelled in (part, part.upper(), part.lower())] + ["row-", "t 2 v"]
    before = {text: await found(catalog, text) for text in texts}
    assert (before["été "], before["row-"], before[""]) == ([rows[10], rows[0]], rows[-1:], rows[::-1])
    await fill(catalog)
    assert {text: await found(catalog, text) for text in texts} == before
    assert await found(catalog, ".txt", 1, 2) == [rows[12], rows[11]]


async def test_a_block_is_believed_until_one_of_its_names_comes_changes_or_goes(catalog):
    first = await catalog.write(lambda transaction: add(transaction, 1, "first"))
    await catalog.write(lambda transaction: add(transaction, ROWS_PER_BLOCK, "last"))
    await catalog.write(lambda t: t.session.all(Statement(update(name_blocks).values(names="other"))))
    assert await found(catalog, "first") == []
    await catalog.write(lambda transaction: add(transaction, 2, "second"))
    assert (await found(catalog, "first"), await found(catalog, "second")) == ([1], [2])

    await fill(catalog)
    renamed = described("row-1", 2, ["public"], file_name="renamed")
    first = await catalog.write(lambda transaction: transaction.objects.update(first, renamed, is_replica=False))
    assert await found(catalog, "renamed") == [1]
    await fill(catalog)
    await catalog.write(lambda transaction: transaction.objects.delete(first, 3))
    await fill(catalog)
    kept = await catalog.lookup.session.all(Statement(select(name_blocks.c.names).where(name_blocks.c.block == 0)))
    assert kept[0][0] == "second"


def test_a_server_fills_the_blocks(start_node):
    node = start_node()
    node.stop()
    for row in (1, ROWS_PER_BLOCK):
        write(node, lambda transaction, row=row: add(transaction, row, "name"))

    def unfilled():
        return in_store(node, lambda store: NameBlocks(store.catalog.lookup.session).unfilled(9))

    assert unfilled() == [0]
    node.start()
    wait_until(lambda: not unfilled())
