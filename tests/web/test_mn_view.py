import pytest
from d1_client.mnclient_2_0 import MemberNodeClient_2_0

from tests.support.api import assert_error, xml
from tests.support.pages import Page, publish
from tests.support.sysmeta import new_id


@pytest.mark.parametrize("path", ["views", "views/", "view"])
def test_list_views_offers_the_themes(public, path):
    assert [option.text for option in xml(public.get(path))] == ["default", "metacatui"]


@pytest.mark.parametrize("version", ["v1", "v2"])
@pytest.mark.parametrize("theme", ["default", "unheard-of"])
def test_any_other_theme_is_the_landing_page(node, owner, anyone, version, theme):
    dataset = publish(owner, "Viewed", pid=new_id("with/slash"))
    for pid in (dataset.metadata, dataset.package):
        assert Page(node.api(version=version).at(f"views/{theme}", pid)).source == anyone.view(pid).source


def test_only_v2_knows_series(node, owner, public):
    pid = owner.create(seriesId=(sid := new_id("series")))
    assert Page(public.at("views/default", sid)).title == pid
    assert_error(node.api(version="v1").at("views/default", sid), "NotFound")


def test_refusals_are_dataone_errors(owner, stranger):
    private = owner.create(allow=())
    assert Page(owner.at("views/default", private)).title == private
    assert assert_error(stranger.at("views/default", private), "NotAuthorized").get("detailCode") == "2832"
    assert assert_error(stranger.at("views/default", "no such id"), "NotFound").get("detailCode") == "2835"


def test_the_python_client_can_view(node, owner):
    client = MemberNodeClient_2_0(node.url)
    assert list(client.listViews().option) == ["default", "metacatui"]
    assert Page(client.view("default", publish(owner, "By client").metadata)).title == "By client"
