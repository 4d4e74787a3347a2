"""The fragment that MetacatUI inserts in its own page, beside the visitor's token."""

import html
import re

import pytest

from tests.support.api import assert_error
from tests.support.documents import EML, ISO, eml, iso
from tests.support.pages import MARKUP, TABLE, Page, publish_package
from tests.support.rich_documents import code_column, data_table, number_column, rich_eml
from tests.support.sysmeta import new_id


def fragment(api, pid):
    page = Page(api.at("views/metacatui", pid))
    assert page.source.lstrip().startswith('<article id="Metadata"')
    return page


def having(name):
    return f"//*[contains(concat(' ', @class, ' '), ' {name} ')]"


def value_of(page, label):
    return page.texts(f"//label[.='{label}']/following-sibling::*[1][contains(@class, 'controls-well')]")


def test_every_kind_of_fact_is_shown_in_the_order_that_its_users_know(owner, public):
    page = fragment(public, owner.create(None, rich_eml(), formatId=EML))
    words = ("doi:10.5072/other", "10⁶ cells", "is about", "Depths", "Upper", "Placeholder", "field crew", "North pond")
    words += ("12 ka", "pond frog", "Pond survey", "Example Fund", "the protocol", "Creative Commons")
    places = [page.text("//article").index(word) for word in words]
    assert places == sorted(places)
    assert "Two ponds" not in page.source
    assert value_of(page, "Alternate Identifier") == ["example.1", "doi:10.5072/other"]
    assert page.tree.xpath(having("geographicCoverage") + having("northBoundingCoordinate") + "/@data-value") == [
        "60.0",
        "43.0",
    ]
    [badge] = page.tree.xpath(having("annotation"))
    assert (badge.get("data-value-label"), badge.get("data-value-uri")) == ("pond", "https://example.org/terms/pond")
    assert page.tree.xpath("//sup/span[not(@hidden)]") == []


def test_entities_name_only_the_files_that_the_caller_may_read(owner, public):
    shown, hidden = owner.create(None, TABLE, fileName="open.csv"), owner.create(fileName="closed.csv", allow=())
    tables = data_table("open.csv", number_column("depth"), code_column("site", {"U": "Upper"}), name="Depths")
    metadata = owner.create(None, eml(extra=tables + data_table("closed.csv", number_column("depth"))), formatId=EML)
    publish_package(owner, metadata, [shown, hidden])
    identifiers = having("entity") + "/*[contains(@class, 'entitydetails')][*[1]='Data Table']/@data-id"
    assert fragment(owner, metadata).tree.xpath(identifiers) == [shown, hidden]
    page = fragment(public, metadata)
    assert page.tree.xpath(identifiers) == [shown, ""]
    assert page.tree.xpath("//@data-entity-name") == value_of(page, "Entity Name") == ["Depths", "A table"]
    assert page.tree.xpath("//@data-object-name") == ["open.csv", "closed.csv"]
    panes = page.tree.xpath(having("tab-pane"))
    assert page.tree.xpath("//a[@data-toggle='tab']/@href") == ["#" + pane.get("id") for pane in panes]
    assert len({pane.get("id") for pane in panes}) == 3
    assert ["active" in pane.get("class") for pane in panes] == [True, False, True]


def test_whatever_can_be_read_gets_the_wrapper(owner, public):
    archived = owner.create(None, eml(abstract="Kept for the record."), formatId=EML)
    owner.at("archive", archived, "PUT")
    assert value_of(fragment(public, archived), "Abstract") == ["Kept for the record."]
    assert value_of(fragment(public, owner.create(None, iso(), formatId=ISO)), "Keywords") == ["water; temperature"]
    unread = owner.create(None, b"\x00not a document", formatId="an-unknown-standard")
    assert fragment(public, unread).links("//article")[0].endswith(f"/mn/v2/object/{unread}")
    assert_error(public.at("views/metacatui", owner.create(allow=())), "NotAuthorized")


@pytest.mark.parametrize(
    "address",
    [
        "javascript:alert(1)",
        " JaVaScript:alert(1)",
        "data:text/html,x",
        "https://example.org/'onclick='x&lt;img&gt;&quot;",
    ],
)
def test_a_document_makes_no_markup_even_when_its_attributes_are_read_back_as_html(owner, address):
    hostile = MARKUP + '&lt;b&#62;["\\u003cb"]'
    markdown = f"<markdown>{html.escape(f'<iframe src=x></iframe> [a]({address}) {hostile}')}</markdown></abstract>"
    document = rich_eml(hostile, html.escape(address, quote=False).replace("&amp;", "&"))
    document = document.replace(b"</abstract>", markdown.encode())
    page = fragment(owner, owner.create(new_id("<b>'\""), document, formatId=EML))
    assert hostile in page.text("//article")
    harmless = "article div h4 h5 label p a bdi br em strong span sup table tbody tr td"
    assert {element.tag for element in page.tree.iter()} <= set(harmless.split())
    assert not page.tree.xpath(having("markdown"))
    assert not any("window.ran" in label for label in page.texts("//label | //h4"))
    for element in page.tree.iter():
        for name, value in element.items():
            assert re.fullmatch("class|id|dir|rel|href|hidden|data-.*", name)
            if name == "href" or (name.endswith("-uri") and value):
                assert re.match("https?://|mailto:|#entity-", value)
            if name.startswith("data-"):
                assert html.unescape(value) == value
                assert not set("<>\"'") & set(value)


def test_lists_and_tables_are_styled_for_its_stylesheet(owner):
    listed = b"<markdown>- one\n\n| a |\n|---|\n| b |</markdown></abstract>"
    page = fragment(owner, owner.create(None, eml().replace(b"</abstract>", listed), formatId=EML))
    assert page.texts("//ul[@style]/li") == ["one"]
    assert page.texts("//table[@class='table']//td") == ["b"]
