"""When the newest versions are deleted, the last one left is current again, and its chain goes on."""

import pytest

from tests.support.api import assert_error
from tests.support.datasets import Onlooker
from tests.support.documents import EML, eml
from tests.support.node import NodeProcess
from tests.support.pages import unique_word
from tests.support.preservation import d1_mn, record_of
from tests.support.solr import found
from tests.support.sysmeta import OWNER, new_id
from tests.support.toolkit import Toolkit, write_folder


def versions(api, count, word="Survivor"):
    fields = {"formatId": EML, "seriesId": new_id("series")}
    pids = [api.create(None, eml(word), **fields)]
    while len(pids) < count:
        pids.append(api.update(pids[-1], None, eml(word), **fields))
    return fields, pids


def delete(admin, *pids):
    for pid in pids:
        assert admin.at("object", pid, "DELETE").status_code == 200


@pytest.mark.parametrize("by_series", [False, True])
@pytest.mark.parametrize("order", [[1], [1, 2], [2, 1]], ids=str)
def test_the_survivor_is_current_and_takes_a_new_version(node, owner, admin, order, by_series):
    word, onlooker = unique_word(), Onlooker(node)
    fields, pids = versions(owner, len(order) + 1, word)
    survivor, series = pids[0], fields["seriesId"]
    harvested = owner.at("meta", survivor).content
    delete(admin, *(pids[number] for number in order))

    def current():
        assert onlooker.visitor.search(word).hits == [word]
        [pid] = found(owner, f"{word} -obsoletedBy:*")
        assert owner.sysmeta(series).findtext("identifier") == pid
        assert not onlooker.visitor.view(pid).notices
        assert [version for version in pids if onlooker.in_sitemap(version)] == [pid]
        return pid

    assert current() == survivor
    pids.append(new := owner.update(series if by_series else survivor, None, eml(word), obsoletes=survivor, **fields))
    assert current() == new
    assert owner.at("meta", survivor).content == harvested
    assert owner.sysmeta(new).findtext("obsoletes") == pids[-2]
    assert onlooker.visitor.view(survivor).versions == [new, survivor]
    assert_error(owner.try_update(survivor, new_id()), "InvalidRequest", "already obsoleted")
    delete(admin, new)
    assert current() == survivor


def test_deleting_the_survivor_hands_on_to_the_one_before(owner, admin):
    fields, (first, second, third) = versions(owner, 3)
    delete(admin, second)
    assert_error(owner.try_update(first, new_id()), "InvalidRequest", "already obsoleted")
    delete(admin, third)
    assert owner.sysmeta(owner.update(first, None, eml(), **fields)).findtext("obsoletes") == third


def test_the_survivor_can_be_edited_but_not_linked_anew(owner, admin):
    _, (first, second) = versions(owner, 2)
    delete(admin, second)
    owner.edit(first, fileName="renamed.xml")
    assert owner.sysmeta(first).findtext("obsoletedBy") == second
    assert found(owner, f"id:{first} -obsoletedBy:*") == [first]
    assert_error(owner.try_edit(owner.create(), obsoletes=first), "InvalidSystemMetadata", "cannot fork")


def test_a_stranger_cannot_continue_the_chain(owner, stranger, admin):
    _, (first, second) = versions(owner, 2)
    delete(admin, second)
    assert_error(stranger.try_update(first, new_id()), "NotAuthorized")
    assert_error(stranger.try_update(second, new_id()), "NotFound")
    assert_error(
        stranger.try_edit(stranger.create(allow=[("public", "write")]), obsoletes=second), "InvalidSystemMetadata"
    )


def test_a_replica_stays_obsoleted_when_the_copy_of_its_successor_goes(fed):
    newer = new_id()
    older = fed.replicate(fed.cn.hold(obsoletedBy=newer)).pid
    fed.replicate(fed.cn.hold(newer, obsoletes=older))
    delete(fed.as_cn, newer)
    assert found(fed.public, f"id:{older} AND obsoletedBy:*") == [older]


def test_put_updates_a_dataset_whose_wrong_version_was_deleted(node, admin, tmp_path):
    client, folder = Toolkit("--node", node.url, "--token", node.token(OWNER)), tmp_path / "survey"
    first = client.put(write_folder(folder, {"depths.csv": new_id().encode()}))
    wrong = client.put(write_folder(folder, {"depths.csv": b"wrong"}), "--update", first["identifier"])
    delete(admin, wrong["identifier"], wrong["members"]["depths.csv"]["identifier"])
    arguments = write_folder(folder, {"depths.csv": b"right"}), "--update", first["identifier"], "--id", new_id()
    right = client.put(*arguments)
    for old, new in ((wrong, right), (wrong["members"]["depths.csv"], right["members"]["depths.csv"])):
        assert admin.sysmeta(new["identifier"]).findtext("obsoletes") == old["identifier"]
    assert client.put(*arguments)["identifier"] == right["identifier"]


def test_a_restore_knows_which_survivors_are_current(start_node, tmp_path):
    node = start_node(writers=[OWNER])
    owner = node.api(OWNER)
    (_, ended), (fields, continued) = versions(owner, 2), versions(owner, 2)
    delete(node.admin(), ended[1], continued[1])
    owner.update(continued[0], None, eml(), **fields)
    d1_mn(node, "backup", tmp_path / "backup")
    restored = NodeProcess(tmp_path / "restored")
    d1_mn(restored, "restore", tmp_path / "backup")
    assert [record_of(restored, pids[0]).obsoleted_by for pids in (ended, continued)] == [None, continued[1]]
