"""Stored entries are read again only if a reader's version rises, so no change to a reader may go without one."""

import hashlib
from pathlib import Path

import pytest

from d1_mn.datasets.science.extraction import extract
from d1_mn.node.packages.map_reading import read_contents
from d1_mn.search.indexing import entry_for
from d1_mn.store.search.outdated import MAP_READER, METADATA_READER
from tests.support.documents import BY_FORMAT
from tests.support.rich_documents import map_with_steps, rich_eml

CASES = sorted((Path(__file__).parents[1] / "datasets" / "cases").iterdir())


def metadata_entries():
    cases = [path.read_bytes() for path in CASES if path.suffix in (".xml", ".jsonld")]
    for content in (*cases, rich_eml(), *(make("A title") for make in BY_FORMAT.values())):
        about, passages = extract(content)
        # The packed details depend on the compressor's version.
        yield entry_for("pid", about, passages)._replace(details=about.details)


def map_entries():
    steps = map_with_steps("map", "about", ["a", "b", "c"], (["a"], "b", ["c"]), paths={"a": "./raw/a.csv"})
    for content in (*(path.read_bytes() for path in CASES if path.suffix == ".rdf"), steps):
        yield read_contents("map", content, strict=False)


@pytest.mark.parametrize(
    ("entries", "version", "recorded"),
    [(metadata_entries, METADATA_READER, (2, "287cbf54b6be8c83")), (map_entries, MAP_READER, (2, "3dfe919fd4d21d5d"))],
    ids=["metadata", "maps"],
)
def test_a_reader_makes_what_its_version_made(entries, version, recorded):
    digest = hashlib.sha256(ascii(list(entries())).encode()).hexdigest()[:16]
    assert (version, digest) == recorded, "raise the version if the reader has changed since the release; record both"
