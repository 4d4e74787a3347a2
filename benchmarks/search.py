"""Keyword search, and MetacatUI's catalog and summary, over many documents, through the real server.

The catalog is filled directly, with no bytes behind it. Words follow Zipf's law, in the documents and in the queries,
and no query is asked twice unless its name says so. Each of MetacatUI's comes straight after the create of a document.
"""

import argparse
import asyncio
import itertools
import random
import statistics
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context
from pathlib import Path

from d1_mn.app import open_node
from d1_mn.datasets.description import Box, Description
from d1_mn.datasets.details import Column, Details, Entity, Place, Taxon
from d1_mn.protocol.dates import parse_date
from d1_mn.protocol.xml.sysmeta import load_sysmeta
from d1_mn.search.indexing import entry_for
from d1_mn.settings import load_settings
from d1_mn.store.catalog.objects import NewRow
from d1_mn.store.search.entries import Entries
from tests.support.backends import storage_settings
from tests.support.documents import EML, RESOURCE_MAP
from tests.support.metacatui_searches import captured_searches
from tests.support.node import NodeProcess
from tests.support.records import insert_package
from tests.support.solr import create_metadata, solr
from tests.support.sysmeta import OWNER, PUBLIC_READ, sysmeta_xml

TARGET_MS = 50
# Each facet visits every match again.
FACETED_TARGET_MS = 100
VOCABULARY = ["".join(parts) for parts in itertools.product(*[["ba", "de", "ki", "lo", "mu", "ne", "po", "ra"]] * 5)]
ZIPF = list(itertools.accumulate(1 / rank for rank in range(1, len(VOCABULARY) + 1)))
# The commonest words of a language are its "the" and "of", for which nobody searches.
FILLERS = 50
DATASETS = "formatType:METADATA -obsoletedBy:*"
FACETS = ["keywords", "origin", "pubYear"]
CATALOG_TARGET_MS = 200
SUMMARY_TARGET_MS = 1000
FILE_FORMATS = ["text/csv", "text/csv", "text/csv", "text/plain", "image/png", "application/octet-stream", "netCDF-4"]
PEOPLE = 2000
FIRST_UPLOAD = parse_date("2008-01-01")
BETWEEN_DATASETS = 90 * 60_000
TEMPLATE = load_sysmeta(sysmeta_xml("any", allow=PUBLIC_READ))


def words(rng, count):
    return " ".join(rng.choices(VOCABULARY, cum_weights=ZIPF, k=count))


def search_words(rng):
    seen = set(VOCABULARY[:FILLERS])
    while True:
        if (word := words(rng, 1)) not in seen:
            seen.add(word)
            yield word


def person(number):
    return f"CN=person {number % PEOPLE},DC=example,DC=org"


def day(rng):
    return f"{rng.randint(1960, 2025)}-{rng.randint(1, 12):02}-{rng.randint(1, 28):02}"


def description(rng):
    corners = [(rng.uniform(-170, 170), rng.uniform(-70, 80)) for _ in range(rng.choice([1, 1, 1, 1, 1, 3]))]
    places = tuple(Place(name=words(rng, 4), box=Box(west, south, west + 1, south + 1)) for west, south in corners)
    taxa = tuple(Taxon(name=words(rng, 1), rank=rank) for rank in ("kingdom", "family", "genus", "species"))
    table = Entity(columns=tuple(Column(name=words(rng, 1), definition=words(rng, 4)) for _ in range(8)))
    begin, end = sorted([day(rng), day(rng)])
    return Description(
        title=words(rng, 10),
        abstract=words(rng, 120),
        authors=tuple(f"Example Group {group}" for group in rng.sample(range(20_000), 3)),
        keywords=tuple(dict.fromkeys(words(rng, 5).split())),
        published=str(rng.randint(1980, 2025)),
        begin=begin,
        end=end,
        box=places[0].box,
        details=Details(places=places, taxa=taxa, entities=(table,)),
    )


def entries(numbers):
    rngs = {number: random.Random(number) for number in numbers}
    return {n: entry_for(f"metadata-{n}", description(rng), [words(rng, 100)]) for n, rng in rngs.items()}


def rows_of(number, files, clock):
    """A dataset's metadata, its data and its map."""
    rng, owner = random.Random(number), person(number // 10)
    formats = {f"metadata-{number}": EML} | {f"data-{number}-{n}": rng.choice(FILE_FORMATS) for n in range(files - 1)}
    shared = {
        "submitter": owner,
        "rights_holder": owner,
        "access_policy": TEMPLATE.access_policy if number % 10 else (),
    }
    shared["date_uploaded"] = FIRST_UPLOAD + number * BETWEEN_DATASETS
    for pid, format_id in (formats | ({f"map-{number}": RESOURCE_MAP} if files else {})).items():
        own = {"identifier": pid, "file_name": pid, "format_id": format_id, "size": rng.randrange(10**7)}
        yield NewRow(replace(TEMPLATE, date_modified=clock.stamp(), **shared, **own), pid, "0" * 64, False)


async def add_datasets(by_number, files, transaction):
    rows = [row for number in by_number for row in rows_of(number, files, transaction.clock)]
    records = iter(await transaction.objects.insert_many(rows))
    for entry in by_number.values():
        own = list(itertools.islice(records, files + 1))
        await Entries(transaction.session).add(own[0], entry)
        if files:
            links = [(0, position) for position in range(1, files)]
            await insert_package(transaction, own[-1], [record.pid for record in own[:-1]], links)


async def fill(data_dir, documents, files):
    async with open_node(load_settings(data_dir=data_dir, **storage_settings(data_dir))) as node:
        if not (await node.catalog.lookup.objects.totals()).objects:
            batches = [range(first, min(first + 500, documents)) for first in range(0, documents, 500)]
            # Another process makes each batch's entries while this one stores the batch before.
            with ProcessPoolExecutor(1, get_context("spawn")) as maker:
                coming = maker.submit(entries, batches[0])
                for following in (*batches[1:], ()):
                    made, coming = await asyncio.wrap_future(coming), maker.submit(entries, following)
                    await node.catalog.write(partial(add_datasets, made, files))


def cases(documents):
    """Name, target in milliseconds, and a maker of parameters."""
    rng = random.Random(1)
    word = partial(next, search_words(rng))
    listed = {"fq": DATASETS, "fl": "id,title,origin,pubDate"}
    relations = {"fl": "isDocumentedBy,resourceMap,documents,formatType"}
    newest = listed | {"sort": "dateUploaded desc"}
    return [
        ("one keyword", TARGET_MS, lambda: {"q": word()}),
        ("two keywords", TARGET_MS, lambda: {"q": f"{word()} {word()}"}),
        ("phrase", TARGET_MS, lambda: {"q": f'"{word()} {word()}"'}),
        ("prefix", TARGET_MS, lambda: {"q": word()[:-2] + "*"}),
        ("keyword with three facets", FACETED_TARGET_MS, lambda: listed | {"q": word(), "facet_field": FACETS}),
        ("datasets, newest first, repeated", TARGET_MS, lambda: newest),
        ("the same with three facets, repeated", TARGET_MS, lambda: newest | {"facet_field": FACETS}),
        (
            "an object and its relations",
            TARGET_MS,
            lambda: relations | {"q": f"id:metadata-{rng.randrange(documents)}"},
        ),
        ("a package's members", TARGET_MS, lambda: relations | {"q": f"resourceMap:map-{rng.randrange(documents)}"}),
    ]


def metacatui_cases():
    """Name, target in milliseconds, and the parameters that MetacatUI sends."""
    [catalog] = [one for one in captured_searches("map.catalog") if one.get("facet.field") == "geohash_2"]
    [by_identifier, *_] = captured_searches("catalog.filter.id")
    data, replicas, metadata = captured_searches("stats.repository")
    return [
        ("catalog with geohashes", CATALOG_TARGET_MS, catalog),
        ("catalog by identifier", CATALOG_TARGET_MS, by_identifier),
        ("summary of replicas", SUMMARY_TARGET_MS, replicas),
        ("summary of metadata", SUMMARY_TARGET_MS, metadata),
        ("summary of data", SUMMARY_TARGET_MS, data),
    ]


def measure(node, documents, repeats, only):
    public, writer = node.api(), node.api(OWNER)
    assert solr(public, DATASETS, rows=0)["response"]["numFound"] == documents - len(range(0, documents, 10))

    def write():
        create_metadata(writer, "Written meanwhile", sysmeta={"allow": ()})

    runs = [(name, target, public, parameters, repeats, None) for name, target, parameters in cases(documents)]
    runs += [
        (f"{name}, {who}", target, api, parameters.copy, repeats // 10 + 1, write)
        for name, target, parameters in metacatui_cases()
        for who, api in (("anonymous", public), ("logged in", node.api(person(1))))
    ]
    print(f"{'ms':<38}{'median':>8}{'target':>8}{'slowest':>9}{'CPU mean':>10}{'median matches':>16}")
    met = [timed(node, *run) for run in runs if only in run[0]]
    return not all(met)


def timed(node, name, target, api, parameters, repeats, before):
    times, matches, cpu = [], [], 0
    for _ in range(repeats):
        if before:
            before()
        asked, cpu_before, began = parameters(), cpu_seconds(node), time.perf_counter()
        matches.append(solr(api, **asked)["response"]["numFound"])
        times.append((time.perf_counter() - began) * 1000)
        cpu += cpu_seconds(node) - cpu_before
    median, cpu_ms = statistics.median(times), cpu * 1000 / repeats
    figures = f"{median:>8.1f}{target:>8}{max(times):>9.1f}{cpu_ms:>10.1f}{statistics.median(matches):>16.0f}"
    print(f"{name:<38}{figures}{'  MISSED' if median >= target else ''}")
    return median < target


def cpu_seconds(node):
    return sum(sum(process.cpu_times()[:2]) for process in node.processes())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--documents", type=int, default=100_000)
    parser.add_argument("--files", type=int, default=9, help="other objects for each document, its map included")
    parser.add_argument("--repeats", type=int, default=101)
    parser.add_argument("--only", default="", help="measure the cases whose names have this text")
    parser.add_argument("--data-dir", type=Path, help="keep the catalog here, and reuse it")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        data_dir = options.data_dir or Path(scratch) / "node"
        asyncio.run(fill(data_dir, options.documents, options.files))
        print(f"{options.documents:,} documents among {options.documents * (options.files + 1):,} objects")
        node = NodeProcess(data_dir, writers=[OWNER]).start()
        try:
            sys.exit(measure(node, options.documents, options.repeats, options.only))
        finally:
            node.close()


if __name__ == "__main__":
    main()
