"""Each citation format, as an independent program reads it."""

import bibtexparser
import citeproc
import pytest
import rispy
from citeproc.source.json import CiteProcJSON
from datacite import schema45
from lxml import etree
from pylatexenc.latex2text import LatexNodes2Text
from rdflib import RDF, Graph, Namespace, URIRef

from d1_mn.protocol.formats import DATACITE_4
from d1_mn.web.citing.exports import EXPORTS
from tests.support import documents
from tests.support.api import segment
from tests.support.documents import EML
from tests.support.pages import MARKUP, publish, unique_word
from tests.support.rich_documents import rich_eml
from tests.support.scripted_datacite import faults_in
from tests.support.signing_in import Reviewer, make_review_link, signed_in
from tests.support.sysmeta import OWNER, new_id

AWKWARD = "50% of CO₂ & {N_2} at $3 \\ #1 in Zürich"
SCHEMA = Namespace("http://schema.org/")
BARE_EML = b"""<eml:eml xmlns:eml="https://eml.ecoinformatics.org/eml-2.2.0" packageId="a" system="b"><dataset>
<title>Bare</title><creator><positionName>Keeper</positionName></creator>
<contact><positionName>Keeper</positionName></contact></dataset></eml:eml>"""
DOCUMENTS = {
    "rich": (EML, rich_eml()),
    "markup": (EML, rich_eml(MARKUP)),
    "bare": (EML, BARE_EML),
    "iso": (documents.ISO, documents.iso()),
    "fgdc": (documents.FGDC, documents.fgdc()),
    "dublin core": (documents.DUBLIN_CORE, documents.dublin_core()),
    "datacite": (documents.DATACITE, documents.datacite()),
}


def new_doi():
    return f"doi:10.5555/{new_id('a_b')}"


def cite(visitor, name, identifier):
    reply = visitor.fetch(f"/cite/{name}/{segment(identifier)}")
    assert reply.status_code == 200, reply.text
    return reply


@pytest.fixture(scope="module")
def rich(owner):
    return owner.create(new_doi(), rich_eml(), formatId=EML)


@pytest.fixture(scope="module")
def awkward(owner):
    creators = ("Fish and Game, Region 1", "Example {Lab}")
    return publish(owner, AWKWARD, pid=new_doi(), creators=creators, abstract="One.\nER  - \nTwo.").metadata


@pytest.fixture(scope="module", params=DOCUMENTS)
def any_document(request, owner):
    format_id, content = DOCUMENTS[request.param]
    return owner.create(new_doi(), content, formatId=format_id)


def test_bibtex_keeps_special_characters_and_organisations_whole(anyone, awkward, rich):
    split = [bibtexparser.middlewares.SeparateCoAuthors()]
    [entry] = bibtexparser.parse_string(cite(anyone, "bibtex", awkward).text, append_middleware=split).entries
    assert (
        entry["title"]
        == r"{50\% of CO₂ \& {\textbraceleft}N\_2{\textbraceright} at \$3 {\textbackslash} \#1 in Zürich}"
    )
    assert [LatexNodes2Text().latex_to_text(entry["author"][0]), len(entry["author"])] == ["Fish and Game, Region 1", 2]
    assert (entry["year"], entry["doi"]) == ("2024", awkward.removeprefix("doi:"))
    [entry] = bibtexparser.parse_string(cite(anyone, "bibtex", rich).text).entries
    assert entry["author"] == "Placeholder, Alba"


def test_ris_is_one_record_whatever_its_text(anyone, awkward):
    [entry] = rispy.loads(cite(anyone, "ris", awkward).text)
    assert (entry["type_of_reference"], entry["title"], entry["year"]) == ("DATA", AWKWARD, "2024")
    assert (entry["authors"], entry["keywords"]) == (
        ["Fish and Game, Region 1", "Example {Lab}"],
        ["water", "temperature"],
    )
    assert entry["doi"] == awkward.removeprefix("doi:")


def _formatted(item):
    style = citeproc.CitationStylesStyle("harvard-cite-them-right", validate=False)
    bibliography = citeproc.CitationStylesBibliography(style, CiteProcJSON([item]), citeproc.formatter.plain)
    bibliography.register(citeproc.Citation([citeproc.CitationItem(item["id"])]))
    return str(bibliography.bibliography()[0])


def test_citeproc_formats_the_csl(anyone, rich, awkward):
    text = _formatted(cite(anyone, "csl", rich).json())
    assert text.startswith("Placeholder, A. (")
    assert "Two ponds" in text
    assert rich.removeprefix("doi:") in text
    assert _formatted(cite(anyone, "csl", awkward).json()).startswith(
        "Fish and Game, Region 1 and Example {Lab} (2024)"
    )


def test_each_standard_gives_a_valid_datacite_record(anyone, any_document):
    record = cite(anyone, "datacite-json", any_document).json()
    assert faults_in(record) == []
    assert record["titles"] == [{"title": anyone.view(any_document).json_ld["name"]}]


def _leaves(document):
    leaves = [one for one in etree.fromstring(document).iter() if not len(one) and (one.text or one.attrib)]
    return {(one.getparent().tag, one.tag, one.text, *sorted(one.attrib.items())) for one in leaves}


def test_the_datacite_xml_says_what_the_datacite_package_makes_of_the_json(anyone, any_document):
    theirs = schema45.tostring(cite(anyone, "datacite-json", any_document).json()).encode()
    assert _leaves(cite(anyone, "datacite-xml", any_document).content) == _leaves(theirs)


def test_the_datacite_xml_can_be_deposited(anyone, owner, any_document):
    again = owner.create(None, cite(anyone, "datacite-xml", any_document).content, formatId=DATACITE_4[0])
    assert anyone.view(again).title == anyone.view(any_document).title


def test_the_record_has_subjects_dates_and_places(anyone, awkward):
    record = cite(anyone, "datacite-json", awkward).json()
    assert record["subjects"] == [{"subject": "water"}, {"subject": "temperature"}]
    assert {one["dateType"]: one["date"] for one in record["dates"]} == {
        "Issued": "2024-09-01",
        "Collected": "2024-07-01/2024-07-31",
    }
    assert record["geoLocations"][0]["geoLocationBox"] == {
        "westBoundLongitude": -122.5,
        "eastBoundLongitude": -122.0,
        "southBoundLatitude": 44.0,
        "northBoundLatitude": 44.5,
    }


def test_json_ld_has_what_science_on_schema_org_requires(anyone, any_document):
    reply = cite(anyone, "json-ld", any_document)
    assert reply.json() == anyone.view(any_document).json_ld
    graph = Graph().parse(data=reply.text, format="json-ld")
    [dataset] = graph.subjects(RDF.type, SCHEMA.Dataset)
    assert isinstance(dataset, URIRef)
    for name in ("name", "description", "identifier", "url", "version", "isAccessibleForFree", "sameAs"):
        assert len(list(graph.objects(dataset, SCHEMA[name]))) == 1, name
    assert graph.value(dataset, SCHEMA.keywords)


def test_a_dataset_without_a_doi_is_cited_by_its_page_in_every_format(node, anyone, owner):
    dataset = publish(owner, title := unique_word())
    links = anyone.view(dataset.metadata).links("//*[@id='exports']")
    assert len(links) == len(EXPORTS)
    for link in links:
        reply = anyone.fetch(link)
        assert title in reply.text
        assert f"{node.site}/view/" in reply.text
        assert "doi.org" not in reply.text
        assert reply.headers["content-disposition"].startswith(f'attachment; filename="{title}.')


@pytest.mark.parametrize("name", EXPORTS)
def test_the_page_negotiates_each_format(anyone, rich, name):
    media_type = EXPORTS[name].media_type
    reply = anyone.fetch(f"/view/{segment(rich)}", headers={"Accept": media_type})
    assert reply.content == cite(anyone, name, rich).content
    assert reply.headers["content-type"] == media_type + ("" if "json" in media_type else "; charset=utf-8")
    assert "Accept" in reply.headers["vary"]


@pytest.mark.parametrize(
    ("accept", "answer"),
    [
        ("text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8", "text/html"),
        ("*/*", "text/html"),
        ("image/png", "text/html"),
        ("*/*, application/x-bibtex", "application/x-bibtex"),
        ("text/html;q=0.5, Application/LD+JSON", "application/ld+json"),
        ("application/ld+json;q=0.4, text/html;q=0.5", "text/html"),
        ("application/x-bibtex;q=0", "text/html"),
        ("application/vnd.schemaorg.ld+json", "application/vnd.schemaorg.ld+json"),
        ("text/x-bibliography; style=apa", "text/x-bibliography"),
        (";;q=,", "text/html"),
    ],
)
def test_the_preferred_type_wins(anyone, rich, accept, answer):
    reply = anyone.fetch(f"/view/{segment(rich)}", headers={"Accept": accept})
    assert (reply.status_code, reply.headers["content-type"].partition(";")[0]) == (200, answer)
    assert "Accept" in reply.headers["vary"]


def test_a_private_dataset_is_cited_only_by_its_readers_and_reviewers(node, anyone, its_owner, owner):
    dataset = publish(owner, title := unique_word(), allow=())
    for name, export in EXPORTS.items():
        assert title in cite(its_owner, name, dataset.metadata).text
        for path in (f"/cite/{name}", "/view", "/linkset"):
            reply = anyone.fetch(f"{path}/{dataset.metadata}", headers={"Accept": export.media_type})
            assert (reply.status_code, title in reply.text) == (401, False)
    reviewer = Reviewer(node, make_review_link(signed_in(node, OWNER), dataset.package))
    assert title in reviewer.fetch(reviewer.open(reviewer.start).link("BibTeX")).text


def test_a_public_map_does_not_cite_its_private_metadata(anyone, owner):
    dataset = publish(owner, title := unique_word(), pid=new_doi())
    owner.edit(dataset.metadata, allow=())
    assert not any(title in cite(anyone, name, dataset.package).text for name in EXPORTS)


def test_what_cannot_be_cited_says_why(anyone, owner, rich):
    assert "cite the dataset that it is in" in anyone.open(f"/cite/ris/{owner.create()}", 404).text()
    assert "there are bibtex, ris" in anyone.open(f"/cite/endnote/{segment(rich)}", 404).text()
