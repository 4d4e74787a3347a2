"""DOIs through what operators do: switching them on and off, moving in, moving away, and restoring."""

import pytest

from d1_mn.datasets.citing.datacite_record import KERNEL
from d1_mn.settings import ConfigError, load_settings
from tests.support.api import assert_error
from tests.support.dois import STRANGER, generate, settle, standing
from tests.support.node import NodeProcess
from tests.support.pages import Visitor, publish
from tests.support.preservation import d1_mn
from tests.support.scripted_datacite import SHOULDER, key_of
from tests.support.sysmeta import OWNER

DOI = SHOULDER + "OLD1"
PAGE = "/view/doi:10.5072%2FFK2OLD1"
ACCOUNT = {"datacite_url": "https://datacite.test", "datacite_username": "A.B", "datacite_password": "secret"}


def test_without_the_settings_there_are_no_dois_and_later_ones_find_what_is_stored(start_node, own_datacite):
    node = start_node(writers=[OWNER])
    owner = node.api(OWNER)
    publish(owner, "Early", pid=DOI)
    private = publish(owner, "Closed", pid=SHOULDER + "OLD2", allow=()).metadata
    for reply in (
        owner.form("POST", "generate", scheme="DOI"),
        owner.at("publish", private, "PUT"),
        owner.at("publishIdentifier", private, "PUT"),
    ):
        assert_error(reply, "InvalidRequest", "doi_shoulder")
    assert "doi_shoulder" in d1_mn(node, "dois", "--register", fails=True)
    assert "no DOIs" in d1_mn(node, "dois")
    node.restart(**own_datacite.settings)
    assert_error(owner.try_create(DOI.lower()), "IdentifierNotUnique", f"the same DOI as {DOI}")
    assert d1_mn(node, "dois").split() == ["unregistered", DOI, "private", private]
    assert "d1-mn dois --register" in d1_mn(node, "doctor")
    assert "2 queued" in d1_mn(node, "dois", "--register")
    settle(node)
    assert (own_datacite.state_of(DOI), own_datacite.has_heard(private)) == ("findable", False)
    assert "d1-mn dois --register" not in d1_mn(node, "doctor")
    assert "not one of this node's DOIs" in d1_mn(node, "dois", "doi:10.5072/FK2NONE", fails=True)


def test_jobs_wait_while_dois_are_off(start_own, own_datacite):
    own_datacite.is_down = True
    node = start_own()
    publish(node.api(OWNER), "Waiting", pid=DOI)
    node.restart(**dict.fromkeys(own_datacite.settings))
    assert "cannot run with doi_shoulder as it is" in d1_mn(node, "status")
    own_datacite.is_down = False
    settle(node.restart(**own_datacite.settings))
    assert own_datacite.state_of(DOI) == "findable"


@pytest.mark.parametrize("there", [{"state": "findable", "url": "https://example.org/other"}, {"state": "draft"}])
def test_a_doi_that_was_made_elsewhere_is_left_alone(start_own, own_datacite, there):
    own_datacite.dois[key_of(DOI)] = dict(there)
    node = start_own()
    publish(node.api(OWNER), "An impostor", pid=DOI)
    settle(node)
    assert own_datacite[DOI] == there
    assert "--take-over" in standing(node, DOI)["error"]
    assert "0 queued" in d1_mn(node, "dois", "--take-over")
    d1_mn(node, "dois", "--take-over", DOI.lower())
    settle(node)
    assert own_datacite[DOI]["url"] == node.site + PAGE


def test_imported_dois_stay_with_the_old_site_until_they_are_taken_over(start_own, own_datacite):
    old = start_own()
    publish(old.api(OWNER), "Moving", pid=DOI)
    settle(old)
    new, asked = start_own(), len(own_datacite.requests)
    d1_mn(new, "import", old.url, "--token", old.token())
    settle(new)
    assert (len(own_datacite.requests), standing(new, DOI)["state"]) == (asked, "unregistered")
    assert "--take-over" in d1_mn(new, "doctor")
    d1_mn(new, "dois", "--take-over")
    settle(new)
    assert own_datacite[DOI]["url"] == f"{new.site}{PAGE}"


def test_a_private_datasets_doi_that_is_taken_over_is_hidden_and_leads_to_a_tombstone(start_node, own_datacite):
    node, record = (
        start_node(writers=[OWNER]),
        {"creators": [{"name": "Example Observatory"}], "titles": [{"title": "Old"}]},
    )
    record |= {"publisher": {"name": "Old"}, "publicationYear": "2020", "types": {"resourceTypeGeneral": "Dataset"}}
    own_datacite.dois[key_of(DOI)] = record | {
        "schemaVersion": KERNEL,
        "state": "findable",
        "url": "https://example.org/",
    }
    publish(node.api(OWNER), "Not for the registrar", pid=DOI, allow=())
    d1_mn(node.restart(**own_datacite.settings), "dois", "--take-over")
    settle(node)
    assert (own_datacite.state_of(DOI), own_datacite.has_heard("Not for")) == ("registered", False)
    assert Visitor(node).view(DOI, 410).title == DOI


def test_dois_follow_a_new_base_url_on_request(start_own, own_datacite):
    node = start_own(base_url="http://127.0.0.1:1/old/mn")
    publish(node.api(OWNER), "Renamed", pid=DOI)
    settle(node)
    node.restart(base_url="http://127.0.0.1:1/mn")
    assert "lead to an earlier base_url" in node.command("doctor", check=False).stdout
    own_datacite.mishaps["PUT"].append(lambda work: None)
    d1_mn(node, "dois", "--register")
    settle(node)
    assert own_datacite[DOI]["url"] == f"http://127.0.0.1:1{PAGE}"


def test_a_restored_node_has_its_reservations_tombstones_and_pending_dois(start_own, own_datacite, tmp_path):
    node = start_own()
    owner = node.api(OWNER)
    reserved, gone = generate(owner), publish(owner, "Gone", pid=DOI).metadata
    settle(node)
    node.admin().at("object", gone, "DELETE").raise_for_status()
    settle(node)
    own_datacite.is_down = True
    pending = publish(owner, "Pending", pid=generate(owner)).metadata
    node.stop()
    d1_mn(node, "backup", tmp_path / "backup")
    d1_mn(NodeProcess(tmp_path / "restored"), "restore", tmp_path / "backup")
    own_datacite.is_down = False
    restored = start_own(data_dir=tmp_path / "restored", writers=[OWNER, STRANGER])
    settle(restored)
    assert own_datacite.state_of(pending) == "findable"
    assert Visitor(restored).view(gone, 410).title == "Gone"
    assert_error(restored.api(STRANGER).try_create(reserved), "IdentifierNotUnique", "someone else's DOI")


@pytest.mark.parametrize("given", ["doi:10.5072/FK2", "10.5072/FK2", "DOI:10.5072/FK2"])
def test_a_shoulder_may_be_written_in_several_ways(tmp_path, given):
    assert load_settings(data_dir=tmp_path, doi_shoulder=given, **ACCOUNT).doi_shoulder == SHOULDER


@pytest.mark.parametrize(
    ("changed", "cause"),
    [
        ({"doi_shoulder": "ark:/99999/fk4"}, "such as doi:10.5072/FK2"),
        ({"datacite_password": None}, "needs datacite_password too"),
        ({"doi_shoulder": None}, "needs doi_shoulder too"),
        ({"datacite_url": "http://datacite.test"}, "use https://"),
        ({"datacite_url": "https://A.B:secret@datacite.test"}, "leave the account out"),
    ],
)
def test_settings_that_cannot_work_are_refused(tmp_path, changed, cause):
    with pytest.raises(ConfigError, match=cause) as refusal:
        load_settings(data_dir=tmp_path, **{"doi_shoulder": SHOULDER} | ACCOUNT | changed)
    assert "secret" not in str(refusal.value)


def test_doctor_finds_a_password_that_anyone_can_read(start_own):
    node = start_own()
    (config := node.data_dir / "config.toml").write_text('datacite_password = "secret"\n')
    for path in (config, node.data_dir):
        path.chmod(0o755)
    assert f"{config} holds a secret" in " ".join(d1_mn(node, "doctor", fails=True).split())
