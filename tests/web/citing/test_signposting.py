"""FAIR Signposting, as the `signposting` package reads it."""

import pytest
import signposting

from tests.support.api import segment
from tests.support.batches import new_dataset
from tests.support.batches import publish as publish_batch
from tests.support.documents import EML
from tests.support.pages import PICTURE, TABLE, publish, publish_package
from tests.support.rich_documents import rich_eml
from tests.support.sysmeta import new_id


@pytest.fixture(scope="module")
def dataset(owner):
    files = [
        owner.create(None, TABLE),
        owner.create(f"é <{new_id()}>;,".replace(" ", ""), PICTURE, formatId="image/png"),
    ]
    doi = owner.create(f"doi:10.5555/{new_id()}", rich_eml(), formatId=EML)
    publish_package(owner, doi, files)
    return doi


def _targets(links):
    return {str(link.target) for link in links}


def _from_link_set(page):
    [link_set] = signposting.find_signposting_http(page).linksets
    return signposting.find_signposting_linkset(link_set.target, link_set.type)


@pytest.mark.parametrize("source", ["http", "html", "linkset"])
def test_header_page_and_link_set_each_have_all_the_links(node, public, dataset, source):
    page = f"{node.site}/view/{dataset.replace('/', '%2F')}"
    if source == "linkset":
        found = _from_link_set(page).for_context(page)
    else:
        found = getattr(signposting, f"find_signposting_{source}")(page)
    assert found.citeAs.target == dataset.replace("doi:", "https://doi.org/")
    assert found.license.target == "https://spdx.org/licenses/CC-BY-4.0"
    assert _targets(found.authors) == {"https://orcid.org/0000-0000-0000-0001"}
    assert _targets(found.types) == {"https://schema.org/Dataset", "https://schema.org/AboutPage"}
    items = {link.type: public.get(str(link.target)).content for link in found.items}
    assert items == {"text/csv": TABLE, "image/png": PICTURE, "text/xml": rich_eml()}
    assert len(found.describedBy) == 7
    for link in found.describedBy:
        assert public.get(str(link.target)).headers["content-type"].startswith(link.type)


def test_the_link_set_leads_back_from_each_file_and_description(anyone, dataset):
    page, *others = anyone.fetch(f"/linkset/{segment(dataset)}").json()["linkset"]
    back = [{"href": page["anchor"], "type": "text/html"}]
    for there, here in (("item", "collection"), ("describedby", "describes")):
        assert {one["anchor"] for one in others if one.get(here) == back} == {one["href"] for one in page[there]}


def test_a_large_dataset_has_its_items_in_the_link_set_alone(node, anyone, owner):
    objects = new_dataset(files=600)
    publish_batch(owner, objects)
    page = f"{node.site}/view/{objects[-1].pid}"
    assert len(anyone.fetch(page.removeprefix(node.site), "HEAD").headers["link"]) <= 2500
    for found in (signposting.find_signposting_http(page), signposting.find_signposting_html(page)):
        assert (found.citeAs.target, found.items) == (page, set())
    assert len(_from_link_set(page).for_context(page).items) == 601


def test_a_closed_file_is_an_item_only_for_its_readers(anyone, its_owner, owner):
    dataset = publish(owner, "Partly closed")
    owner.edit(closed := dataset.files["depths.csv"], allow=())
    for visitor, is_shown in ((anyone, False), (its_owner, True)):
        assert (closed in visitor.fetch(f"/linkset/{dataset.metadata}").text) == is_shown
        assert (closed in visitor.view(dataset.metadata).headers["link"]) == is_shown


def test_a_files_page_leads_to_its_dataset(node, owner):
    dataset = publish(owner, "Around it")
    found = signposting.find_signposting_http(f"{node.site}/view/{dataset.files['depths.csv']}")
    assert found.collection.target == f"{node.site}/view/{dataset.package}"
