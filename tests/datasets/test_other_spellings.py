"""Valid documents and maps that real tools write in unexpected ways."""

import re

import pytest

from d1_mn.datasets.errors import InvalidDocument
from d1_mn.datasets.map_statements import Statements
from d1_mn.datasets.provenance import Step, read_provenance
from d1_mn.datasets.resource_map import read_map
from d1_mn.datasets.validation.formats import ISO_FORMATS
from d1_mn.datasets.validation.validator import Validator
from tests.support.documents import EML, ISO, eml, iso, resource_map

VALIDATOR = Validator({})
RESOLVE = "https://cn.example.org/cn/v2/resolve/"
OLD_ISO = iso().replace(b"gml/3.2", b"gml")
ANCHORED = OLD_ISO.replace(
    b"<gco:CharacterString>water</gco:CharacterString>",
    b'<Anchor xmlns="http://www.isotc211.org/2005/gmx">water</Anchor>',
)
ACQUIRED = re.sub(
    rb"<(?:\w+:)?MD_Metadata(.*)</(?:\w+:)?MD_Metadata>",
    rb'<i:MI_Metadata xmlns:i="http://www.isotc211.org/2005/gmi"\1</i:MI_Metadata>',
    OLD_ISO,
    flags=re.DOTALL,
)


@pytest.mark.parametrize("format_id", ISO_FORMATS)
@pytest.mark.parametrize("document", [OLD_ISO, ANCHORED, ACQUIRED], ids=["plain", "gmx", "gmi"])
def test_the_older_gml_goes_with_every_extension_and_is_still_checked(format_id, document):
    VALIDATOR.validate(format_id, document)
    VALIDATOR.validate(format_id, document.decode().replace("UTF-8", "ISO-8859-1").replace("water", "é").encode("l1"))
    line = document.count(b"\n", 0, document.index(b"beginPosition")) + 1
    with pytest.raises(InvalidDocument, match=f"line {line}, .*stray"):
        VALIDATOR.validate(format_id, document.replace(b"beginPosition", b"stray"))


@pytest.mark.parametrize("padding", [0, 100_000], ids=["small", "large"])
def test_white_space_around_a_time_is_no_fault_and_hides_none(padding):
    def timed(time):
        return eml(abstract="a" + " " * padding).replace(
            b"</calendarDate>", f"</calendarDate><time>\n {time}\t</time>".encode()
        )

    VALIDATOR.validate(EML, timed("10:00:00Z"))
    with pytest.raises(InvalidDocument, match="25:00:00"):
        VALIDATOR.validate(EML, timed("25:00:00"))


def test_white_space_around_dates_and_durations_of_iso():
    document = re.sub(rb">(\d{4}-\d\d-\d\d)<", rb">\n \1 <", iso())
    VALIDATOR.validate(
        ISO, document.replace(b"</gml:endPosition>", b"</gml:endPosition><gml:duration> P1M </gml:duration>")
    )


def test_white_space_in_an_operators_schema(tmp_path):
    (tmp_path / "a.xsd").write_text("""<schema xmlns="http://www.w3.org/2001/XMLSchema"><element name="a"><complexType>
        <attribute name="at" type="dateTime"/></complexType></element></schema>""")
    Validator({"own": tmp_path / "a.xsd"}).validate("own", b'<a at=" 2024-01-01T00:00:00Z "/>')


def with_statements(statements, members=("in", "out", "run.R")):
    return resource_map("map", "meta", list(members)).replace(b"</rdf:RDF>", f"{statements}</rdf:RDF>".encode())


def about(subject, **relations):
    def term(name, attribute):
        return (
            f'rdf:nodeID="{name[1:]}"'
            if name[0] == "?"
            else f'rdf:{attribute}="{name if ":" in name else RESOLVE + name}"'
        )

    links = "".join(f"<prov:{relation} {term(value, 'resource')}/>" for relation, value in relations.items())
    return f"<rdf:Description {term(subject, 'about')}>{links}</rdf:Description>"


@pytest.mark.parametrize("label", ["b1", "_:r1r2", "urn:uuid:1-2", "4f1c-9", "_:é"])
def test_a_blank_node_may_have_any_label(label):
    content = with_statements(
        about("urn:run", used="in", qualifiedAssociation=f"?{label}")
        + about(f"?{label}", hadPlan="run.R")
        + about("out", wasGeneratedBy="urn:run", wasDerivedFrom="in")
    )
    assert len(read_map("map", content).members) == 4
    assert read_provenance(content) == [Step(("in",), ("run.R",), ("out",))]


def test_provenance_with_qualified_relations_outside_sources_and_no_program():
    content = with_statements(
        about("?run", qualifiedUsage="?use")
        + about("?use", entity="doi%3A10.5072%2FA")
        + about("in", qualifiedGeneration="?making")
        + about("?making", activity="?run")
        + about("out", wasDerivedFrom="in", hadPrimarySource="https://example.org/raw")
        + about("plot", wasDerivedFrom="?unnamed")
    )
    assert read_provenance(content) == [
        Step(("doi:10.5072/A",), (), ("in",)),
        Step(("https://example.org/raw", "in"), (), ("out",)),
    ]
    assert read_provenance(with_statements("")) == []


@pytest.mark.parametrize(
    "garbled",
    [
        *("doi%3A10.5072%2FA", "doi:10.5072%2fA", "doi%253A10.5072%252FA", f"{RESOLVE}doi%3A10.5072%2FA"),
        *("https://other.example.org/mn/v1/object/doi:10.5072/A", "file:///tmp/doi:10.5072/A"),
        *("'doi:10.5072/A'", "b'doi:10.5072/A'", '"doi:10.5072/A"@en'),
        '"doi:10.5072/A"^^&lt;http://www.w3.org/2001/XMLSchema#string&gt;',
    ],
)
def test_a_garbled_identifier_is_read_by_its_address_and_not_carried_on(garbled):
    content = resource_map("map", None, ["doi:10.5072/A"]).replace(b">doi:10.5072/A<", f">{garbled}<".encode())
    assert garbled.encode() in content
    assert read_map("map", content).members == [("doi:10.5072/A", None)]
    assert list(Statements("map", content, {"doi:10.5072/A": "next"}).elements("map.2", None)) == []


@pytest.mark.parametrize("pid", ["a%2Fb", f"{RESOLVE}a", '"a"', "file:///a"])
def test_an_identifier_that_only_looks_garbled_is_kept(pid):
    assert read_map("map", resource_map("map", None, [pid])).members == [(pid, None)]
