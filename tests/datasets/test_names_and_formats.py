import re
import unicodedata
from pathlib import PurePosixPath, PureWindowsPath

import pytest
from hypothesis import given
from hypothesis import strategies as st

from d1_mn.datasets.detection import detect_format
from d1_mn.datasets.file_names import FileNames
from d1_mn.toolkit.local_files import LocalFile, documentation_links
from tests.support import documents

PIECES = ["a", "A", "/", "\\", "..", ".", " ", "-2", "con", "é", "e\u0301", "\n", "\0", ":", ".csv", "長" * 90]
names = st.lists(st.sampled_from(PIECES) | st.text(max_size=2), max_size=6).map("".join)


@pytest.mark.parametrize("portable", [True, False])
@given(wanted=st.lists(names, max_size=12))
def test_any_names_become_distinct_relative_paths(portable, wanted):
    allocator = FileNames(portable=portable)
    claimed = [allocator.claim(name) for name in wanted * 2]
    paths = [PurePosixPath(unicodedata.normalize("NFC", path.lower()) if portable else path) for path in claimed]
    assert len(set(paths)) == len(paths)
    assert not set(paths) & {parent for path in paths for parent in path.parents}
    for part in (part for path in claimed for part in path.split("/")):
        assert part not in ("", ".", "..") and "\0" not in part and len(part.encode()) <= 255
        if portable:
            assert not re.search(r'[\x00-\x1f<>:"|?*\\]|[. ]$|^ ', part)
            assert not PureWindowsPath(part).is_reserved()


def test_names_stay_recognisable():
    allocator = FileNames()
    wanted = ["Año 1/a.csv", "año 1/A.csv", "../b:c.csv", "x" * 300 + ".csv"]
    assert list(map(allocator.claim, wanted)) == ["Año 1/a.csv", "Año 1/A-2.csv", "b_c.csv", "x" * 145 + "_.csv"]


@pytest.mark.parametrize(
    ("name", "head", "format_id"),
    [
        *(("m.xml", make(), format_id) for format_id, make in documents.BY_FORMAT.items()),
        ("no extension", documents.eml().decode().encode("utf-16"), documents.EML),
        ("cut.xml", documents.eml()[:300], documents.EML),
        ("wrong encoding.xml", documents.eml("é").decode().encode("cp1252"), documents.EML),
        ("m.xml", documents.iso().replace(b"gml/3.2", b"gml"), f"{documents.ISO}-pangaea"),
        ("m.xml", documents.fgdc().replace(b"001-1998", b"001.1-1999"), "FGDC-STD-001.1-1999"),
        ("map.xml", documents.resource_map("map", "a"), documents.RESOURCE_MAP),
        ("roads.shp.xml", b"<metadata><Esri/><idinfo/></metadata>", "text/xml"),
        ("A.CSV", b"<5,a\n", "text/csv"),
        ("a.zip", b"PK", "application/zip"),
        ("a.tif", b"II*\0", "image/tiff"),
        ("a.nc", b"CDF\x01", "netCDF-3"),
        ("a.nc", b"\x89HDF", "netCDF-4"),
        ("a.R", b"x <- 1", "application/R"),
        ("LICENSE", b"Free to use.", "text/plain"),
        ("a.unknown", b"\0\1", "application/octet-stream"),
        ("empty", b"", "application/octet-stream"),
        ("datacite.xml", b'<resource xmlns="http://datacite.org/schema/kernel-4"/>', "text/xml"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else None,
)
def test_formats_are_detected(name, head, format_id):
    assert detect_format(name, head) == format_id


@pytest.mark.parametrize(
    ("paths", "links"),
    [
        ("a.xml a.csv d/b.csv", "a.xml>a.csv a.xml>d/b.csv"),
        ("m.xml a.csv d/m.xml d/b.csv", "m.xml>a.csv d/m.xml>d/b.csv"),
        ("a.xml b.csv.xml a.csv b.csv m.xml", "a.xml>a.csv b.csv.xml>b.csv m.xml>a.csv m.xml>b.csv"),
        ("about/m.xml data/a.csv", "about/m.xml>data/a.csv"),
        ("m.xml", "m.xml>m.xml"),
        ("a.csv", ""),
    ],
)
def test_metadata_documents_the_files_near_it(paths, links):
    files = [LocalFile(None, path, 0, None, documents.EML if ".xml" in path else "text/csv") for path in paths.split()]
    assert {f"{files[one].path}>{files[other].path}" for one, other in documentation_links(files)} == set(links.split())
