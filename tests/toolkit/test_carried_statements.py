"""`put --update` keeps what the old map says beyond its members, and each file's media type."""

from types import SimpleNamespace
from urllib.parse import quote

import pytest
from rdflib import Graph
from rdflib.compare import isomorphic

from d1_mn.datasets.map_statements import Statements, has_further_statements
from d1_mn.datasets.resource_map import MapMember, ResourceMap, map_pieces, read_map
from tests.support.documents import EML, RESOURCE_MAP, eml, resource_map
from tests.support.sysmeta import Raw, new_id
from tests.support.toolkit import write_folder

FILES = {"metadata.xml": eml(), "raw.csv": b"a\n1\n", "out.csv": b"a\n2\n", "clean.R": b"x <- 1\n"}
LATIN_CSV = Raw('<mediaType name="text/csv"><property name="charset">ISO-8859-1</property></mediaType>')
OLD_CN, NEW_CN = "https://cn.example.org/cn/v2/resolve/", "https://cn.dataone.org/cn/v2/resolve/"
OPENING = """<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"
  xmlns:prov="http://www.w3.org/ns/prov#" xmlns:dcterms="http://purl.org/dc/terms/">"""
ABOUT_THE_DATA = """
<rdf:Description rdf:about="{out}"><prov:wasDerivedFrom rdf:resource="{raw}"/>
  <prov:wasDerivedFrom rdf:resource="https://example.org/elsewhere?a=1&amp;b=2"/>
  <prov:wasGeneratedBy><prov:Activity rdf:about="urn:uuid:run"><dcterms:identifier>run</dcterms:identifier>
    <prov:used rdf:resource="{raw}"/></prov:Activity></prov:wasGeneratedBy></rdf:Description>
<rdf:Description rdf:about="{raw}#depth"><unité-2 xmlns="urn:example:terms:" xml:lang="fr">mètre &lt;m&gt;
</unité-2><dcterms:extent rdf:datatype="http://www.w3.org/2001/XMLSchema#integer">07</dcterms:extent></rdf:Description>
<rdf:Description rdf:about="{map}"><dcterms:creator rdf:parseType="Resource"><dcterms:title>R</dcterms:title>
  </dcterms:creator></rdf:Description>
<rdf:Description rdf:about="{map}#aggregation"><dcterms:title>Survey</dcterms:title></rdf:Description>"""
ABOUT_THE_SCRIPT = """
<rdf:Description rdf:about="{out}"><prov:wasInfluencedBy rdf:resource="{script}"/></rdf:Description>
<rdf:Description rdf:about="{script}"><dcterms:creator rdf:parseType="Resource"><dcterms:title>Lab</dcterms:title>
  </dcterms:creator></rdf:Description>"""


def filled(statements, base, pid, pids):
    names = {"map": pid, "raw": pids.get("raw.csv"), "out": pids["out.csv"], "script": pids.get("clean.R", "")}
    return statements.format(**{name: base + quote(value, safe=":") for name, value in names.items()})


def with_statements(document, statements):
    return document.replace(b"</rdf:RDF>", f"{statements}</rdf:RDF>".encode())


def publish(owner, statements):
    pids = {"metadata.xml": owner.create(content=FILES["metadata.xml"], formatId=EML)}
    pids["raw.csv"] = owner.create(new_id("doi:10.5072/raw"), FILES["raw.csv"], mediaType=LATIN_CSV)
    pids |= {path: owner.create(content=FILES[path]) for path in ("out.csv", "clean.R")}
    pid, (metadata, *data) = new_id("map"), pids.values()
    document = resource_map(pid, metadata, data, paths={member: path for path, member in pids.items()})
    owner.create(pid, with_statements(document, filled(statements, OLD_CN, pid, pids)), formatId=RESOURCE_MAP)
    return SimpleNamespace(pid=pid, pids=pids)


def update(d1, folder, pid):
    result = d1.put(folder, "--update", pid)
    return SimpleNamespace(
        pid=result["identifier"], pids={path: member["identifier"] for path, member in result["members"].items()}
    )


def assert_says(owner, version, statements):
    """Besides its structure, the map says exactly this, as another RDF library reads it."""
    found = Graph().parse(data=owner.content(version.pid), format="xml")
    for triple in list(found):
        _, predicate, value = map(str, triple)
        is_structure = any(word in predicate + value for word in ("/ore/terms/", "/cito/", "atLocation"))
        if is_structure or value in (version.pid, *version.pids.values()):
            found.remove(triple)
    wanted = Graph().parse(
        data=f"{OPENING}{filled(statements, NEW_CN, version.pid, version.pids)}</rdf:RDF>", format="xml"
    )
    assert isomorphic(found, wanted), found.serialize()


@pytest.fixture
def folder(tmp_path):
    return write_folder(tmp_path / "survey", FILES)


def test_statements_follow_replaced_members_through_several_versions(d1, owner, folder):
    version = first = publish(owner, ABOUT_THE_DATA + ABOUT_THE_SCRIPT)
    for path in ("raw.csv", "out.csv"):
        version = update(d1, write_folder(folder, {path: b"a\n3\n"}), version.pid)
        assert version.pids[path] != first.pids[path]
        assert_says(owner, version, ABOUT_THE_DATA + ABOUT_THE_SCRIPT)
        assert "statements" not in d1.err


def test_statements_follow_a_renamed_and_a_moved_member(d1, owner, folder):
    first = publish(owner, ABOUT_THE_DATA)
    (folder / "raw.csv").rename(folder / "field.csv")
    (folder / "out.csv").unlink()
    second = update(d1, write_folder(folder, {"results/out.csv": FILES["out.csv"]}), first.pid)
    second.pids |= {"raw.csv": second.pids["field.csv"], "out.csv": second.pids["results/out.csv"]}
    assert_says(owner, second, ABOUT_THE_DATA)
    assert owner.sysmeta(second.pids["field.csv"]).findtext("mediaType/property") == "ISO-8859-1"


def test_statements_about_a_removed_member_go_and_are_named(d1, owner, folder):
    first = publish(owner, ABOUT_THE_DATA + ABOUT_THE_SCRIPT)
    (folder / "clean.R").unlink()
    assert_says(owner, update(d1, folder, first.pid), ABOUT_THE_DATA)
    assert f"stay only in {first.pid}" in d1.err
    assert f"{first.pids['out.csv']} wasInfluencedBy {first.pids['clean.R']}" in d1.err
    assert '[] title "Lab"' in d1.err


@pytest.mark.parametrize(("name", "path"), [("out", "out.csv"), ("raw", "raw.csv")], ids=["plain", "spelled two ways"])
def test_a_link_that_the_folders_do_not_imply_is_kept(d1, owner, folder, name, path):
    link = f'<rdf:Description rdf:about="{{script}}"><cito:documents rdf:resource="{{{name}}}"/></rdf:Description>'
    second = update(d1, write_folder(folder, {path: b"a\n3\n"}), publish(owner, link).pid)
    found = read_map(second.pid, owner.content(second.pid))
    assert ("clean.R", path) in {(found.members[one].path, found.members[two].path) for one, two in found.links}


def test_a_changed_file_keeps_its_media_type_unless_its_format_changes(d1, owner, folder):
    second = update(d1, write_folder(folder, {"raw.csv": b"a\n3\n"}), publish(owner, "").pid)
    write_folder(folder, {"raw.csv": b"a\n4\n"})
    alone = d1.put(folder / "raw.csv", "--update", second.pids["raw.csv"])["identifier"]
    for pid in (second.pids["raw.csv"], alone):
        assert owner.sysmeta(pid).findtext("mediaType/property") == "ISO-8859-1"
    other = d1.put(folder / "raw.csv", "--update", alone, "--format", "text/tsv")["identifier"]
    assert owner.sysmeta(other).find("mediaType") is None
    assert "does not keep the media type text/csv" in d1.err


def restated(statements):
    carried = Statements("map", with_statements(resource_map("map", None, ["a/1"]), statements), {"a/1": "b"})
    return "".join(carried.elements("next", None))


@pytest.mark.parametrize("name", ["https://other.example.org/cn/v1/resolve/a%2F1", f"{OLD_CN}a/1", "a/1"])
def test_a_member_is_recognised_however_it_is_addressed(name):
    written = restated(f'<rdf:Description rdf:about="run 1"><prov:used rdf:resource="{name}"/></rdf:Description>')
    assert 'rdf:about="run 1"' in written
    assert f'<prov:used rdf:resource="{NEW_CN}b"/>' in written


def test_blank_nodes_get_the_same_labels_in_a_repeated_run():
    statements = "<prov:Activity><prov:wasAssociatedWith><prov:Agent/></prov:wasAssociatedWith></prov:Activity>"
    assert "nodeID" in restated(statements)
    assert restated(statements) == restated(statements)


def test_the_old_maps_structure_and_date_are_not_repeated():
    date = f'<rdf:Description rdf:about="{OLD_CN}map"><dcterms:modified>2001</dcterms:modified></rdf:Description>'
    assert restated(date) == ""


@pytest.mark.parametrize("place", ["https://places.example.org/1", "/sites/1", "sites/1"])
def test_a_members_place_is_kept_as_it_was_written_and_its_path_is_not_repeated(place):
    located = f'<prov:atLocation rdf:resource="{place}"/>'
    written = restated(
        f'<rdf:Description rdf:about="a/1"><prov:atLocation>old/path</prov:atLocation>{located}</rdf:Description>'
    )
    assert located in written
    assert "old/path" not in written


def test_a_vague_format_passes_its_media_type_only_to_a_file_of_its_kind(d1, owner, tmp_path):
    write_folder(tmp_path, {"notes.md": b"# Notes", "notes.pdf": b"%PDF-1.4"})
    first = owner.create(formatId="text/plain", fileName="notes.md", mediaType=Raw('<mediaType name="text/markdown"/>'))
    second = d1.put(tmp_path / "notes.md", "--update", first, "--format", "text/plain")["identifier"]
    assert owner.at("object", second).headers["Content-Type"] == "text/markdown"
    third = d1.put(tmp_path / "notes.pdf", "--update", second)["identifier"]
    assert owner.at("object", third).headers["Content-Type"] == "application/pdf"


def test_a_plain_map_is_known_without_parsing_its_statements():
    listed = ResourceMap([MapMember("z", "b.xml"), MapMember("y", "a&é.csv"), MapMember("x")], [(0, 1), (0, 2)])
    said = '<rdf:Description rdf:about="y"><dcterms:title>Depths</dcterms:title></rdf:Description>\n'
    for further in ([], [said]):
        read = read_map("map", "".join(map_pieces("map", listed, None, further)).encode())
        assert has_further_statements("map", read, None) == bool(further)
