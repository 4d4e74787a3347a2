"""Paging through span counts must agree with sorting and slicing the rows themselves."""

import random

import pytest

from d1_mn.store.catalog import span_counts
from d1_mn.store.catalog.events import Event, EventFilter
from d1_mn.store.catalog.listing import ObjectFilter
from d1_mn.store.catalog.paging import Window
from tests.support.records import described, insert

DATE_PATTERNS = {
    "rising": lambda chance, step: step,
    "scattered": lambda chance, step: chance.randrange(-300, 300),
    "mostly one date": lambda chance, step: chance.choice([7, 7, 7, 7, chance.randrange(20)]),
}


@pytest.fixture(autouse=True)
def small_spans(monkeypatch):
    monkeypatch.setattr(span_counts, "SPAN_ROWS", 4)


def windows(chance):
    yield Window()
    for _ in range(60):
        since, until = chance.randrange(-320, 200), chance.randrange(0, 420)
        yield Window(since=since, until=until, start=chance.randrange(120), count=chance.randrange(30))


def expected_page(rows, window):
    matching = [name for date, _, name in sorted(rows) if window.since <= date < window.until]
    return len(matching), matching[window.start : window.start + window.count]


@pytest.mark.parametrize("date_of", DATE_PATTERNS.values(), ids=DATE_PATTERNS)
async def test_listing_agrees_with_a_sorted_list_after_inserts_changes_and_deletes(catalog, date_of):
    chance, records = random.Random(1), {}

    async def churn(transaction):
        for step in range(400):
            action, readers = chance.random(), chance.choice([["public"], ["CN=reader"], []])
            pid = chance.choice(list(records)) if records and action < 0.4 else f"object-{step}"
            sysmeta = described(pid, date_of(chance, step), readers)
            if pid not in records:
                records[pid] = await insert(transaction, sysmeta)
            elif action < 0.1:
                await transaction.objects.delete(records.pop(pid), step)
            else:
                records[pid] = await transaction.objects.update(records[pid], sysmeta, is_replica=False)

    await catalog.write(churn)
    readers = {
        None: lambda record: True,
        frozenset({"public"}): lambda record: record.is_public,
        frozenset({"public", "CN=reader"}): lambda record: record.sysmeta().access_policy,
    }
    async with catalog.snapshot() as view:
        totals = await view.objects.totals()
        assert (totals.objects, totals.public_objects) == (len(records), sum(r.is_public for r in records.values()))
        for reader, sees in readers.items():
            rows = [(record.modified, record.id, record.pid) for record in records.values() if sees(record)]
            for window in windows(chance):
                page = await view.listing.page(reader, ObjectFilter(), window)
                assert (page.total, [entry.identifier for entry in page.entries]) == expected_page(rows, window)


@pytest.mark.parametrize("date_of", DATE_PATTERNS.values(), ids=DATE_PATTERNS)
async def test_log_agrees_with_a_sorted_list_after_batches_of_any_size(catalog, date_of):
    chance, added = random.Random(2), []
    for size in (1, 3, 120, 1, 9, 200, 2):
        kinds = chance.choices(["read", "archive"], k=size)
        batch = [Event(date_of(chance, n), kind, f"p{n}", "public") for n, kind in enumerate(kinds, len(added))]
        await catalog.write(lambda transaction, batch=batch: transaction.events.add(*batch))
        added += batch
    async with catalog.snapshot() as view:
        for v1_only in (False, True):
            rows = [(e.date, n, e.pid) for n, e in enumerate(added) if e.event == "read" or not v1_only]
            for window in windows(chance):
                page = await view.events.page(None, EventFilter(v1_only=v1_only), window, "urn:node:LOCAL")
                assert (page.total, [entry.identifier for entry in page.entries]) == expected_page(rows, window)
