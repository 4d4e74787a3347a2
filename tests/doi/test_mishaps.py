"""A registrar that loses replies, refuses and ignores, and a node that is killed."""

import json
import threading
from itertools import pairwise

import pytest

from tests.support.dois import JOB, generate, settle, standing
from tests.support.pages import Visitor, publish, unique_word
from tests.support.preservation import d1_mn, job_of
from tests.support.scripted_datacite import PASSWORD, key_of
from tests.support.sysmeta import OWNER, PUBLIC_READ
from tests.support.waiting import wait_until


def _new_doi(api, title="Lake levels"):
    return publish(api, title, pid=generate(api)).metadata


def _error_of(node, doi):
    return wait_until(lambda: (job := job_of(node, JOB, doi)) and job.error, "the job to meet trouble")


def _lose_the_reply(work):
    work()


_PASSING = {
    "a lost request": lambda work: None,
    "a lost reply": _lose_the_reply,
    "429": lambda work: (429, b"Too many requests"),
    "400 for a fault of its own": lambda work: (400, {"errors": [{"status": "400", "title": "undefined method"}]}),
    "409": lambda work: (409, {"errors": [{"status": "409", "title": "The resource already exists."}]}),
    "a proxy's 404": lambda work: (404, b"<h1>Not found</h1>"),
    "200 that is no DOI": lambda work: (200, b"<h1>Maintenance</h1>"),
}


@pytest.mark.parametrize("method", ["GET", "PUT"])
@pytest.mark.parametrize("mishap", _PASSING)
def test_a_passing_mishap_is_overcome(node, owner, datacite, method, mishap):
    settle(node)
    before = set(datacite.dois)
    datacite.mishaps[method].append(_PASSING[mishap])
    doi = _new_doi(owner)
    settle(node)
    assert datacite.asked(doi).count(method) == 2
    assert set(datacite.dois) - before == {key_of(doi)}
    assert (datacite.state_of(doi), standing(node, doi)["state"]) == ("findable", "findable")


def test_a_doi_whose_registration_went_unconfirmed_is_still_hidden(node, owner, datacite):
    doi = generate(owner)

    def close_the_dataset_and_lose_the_reply(work):
        work()
        owner.edit(doi, allow=())

    datacite.mishaps["PUT"].append(close_the_dataset_and_lose_the_reply)
    publish(owner, "Briefly public", pid=doi)
    settle(node)
    assert datacite.state_of(doi) == "registered"
    assert Visitor(node).view(doi, 410).title == "Briefly public"


def test_a_dataset_that_is_closed_while_the_job_runs_is_not_sent(node, owner, datacite):
    doi = generate(owner)
    datacite.mishaps["GET"].append(lambda work: owner.edit(doi, allow=()) or work())
    publish(owner, title := unique_word(), pid=doi)
    settle(node)
    assert (datacite.asked(doi), datacite.has_heard(title)) == (["GET"], False)


def test_retry_after_holds_back_every_doi(node, owner, datacite):
    settle(node)
    first = len(datacite.requests)
    datacite.mishaps["GET"].append(lambda work: (429, b"", ("Retry-After", 2)))
    dois = [_new_doi(owner) for _ in range(2)]
    settle(node)
    refused, following = datacite.requests[first : first + 2]
    assert following.time - refused.time >= 1.9
    assert list(map(datacite.state_of, dois)) == ["findable"] * 2


def test_all_workers_together_keep_to_the_rate(start_own, own_datacite):
    node = start_own(workers=3, datacite_requests_per_minute=300)
    dois = [node.api(OWNER).create(generate(node.api(OWNER))) for _ in range(6)]
    settle(node)
    assert list(map(own_datacite.state_of, dois)) == ["findable"] * 6
    times = [request.time for request in own_datacite.requests]
    # The first may have reached the registrar late.
    assert sum(later - earlier for earlier, later in pairwise(times)) >= 0.2 * (len(times) - 3)


def test_an_ignored_event_is_noticed_and_tried_again(start_own, own_datacite):
    node = start_own()
    owner = node.api(OWNER)
    doi = publish(owner, "Ignored", pid=generate(owner), allow=()).metadata
    for allow, stuck, wanted in ((PUBLIC_READ, "draft", "findable"), ((), "findable", "hidden")):
        own_datacite.ignores_events = True
        owner.edit(doi, allow=allow)
        assert f"left the DOI {stuck} and not {wanted}" in _error_of(node, doi)
        assert standing(node, doi)["state"] != wanted
        own_datacite.ignores_events = False
        settle(node)
        assert standing(node, doi)["state"] == wanted
    assert own_datacite.state_of(doi) == "registered"


def test_a_refused_record_shows_in_jobs_status_and_doctor_and_loses_nothing(start_own, own_datacite):
    node, reason = start_own(), "URL is not allowed by repository domain settings."
    own_datacite.mishaps["PUT"].append(lambda work: (422, {"errors": [{"source": "url", "title": reason}]}))
    doi = _new_doi(node.api(OWNER))
    settle(node)
    assert own_datacite.asked(doi) == ["GET", "PUT"]
    for report in (d1_mn(node, "jobs"), d1_mn(node, "status"), d1_mn(node, "dois"), d1_mn(node, "doctor", fails=True)):
        assert doi in report
        assert reason in " ".join(report.split())
    assert json.loads(d1_mn(node, "status", "--json"))["doiFailures"] == 1
    assert Visitor(node).view(doi).title == "Lake levels"
    d1_mn(node, "jobs", "--retry")
    settle(node)
    assert own_datacite.state_of(doi) == "findable"
    assert doi not in d1_mn(node, "status") + d1_mn(node, "doctor")


def test_a_wrong_password_is_named_but_never_shown_and_dois_wait_for_the_right_one(start_own, own_datacite):
    node = start_own(datacite_password="a-wrong-one", log_level="debug")
    doi = _new_doi(node.api(OWNER))
    assert "check datacite_username and datacite_password" in _error_of(node, doi)
    told = d1_mn(node, "doctor", fails=True)
    assert "HTTP 401: Bad credentials" in told
    assert "a-wrong-one" not in told + d1_mn(node, "status") + d1_mn(node, "jobs") + node.log()
    node.restart(datacite_password=PASSWORD)
    settle(node)
    assert own_datacite.state_of(doi) == "findable"


@pytest.mark.parametrize(
    ("changed", "advice"),
    [({"doi_shoulder": "doi:10.5555/X"}, "owns the prefix of doi_shoulder"), ({"datacite_url": "{}/api"}, "HTTP 404")],
)
def test_a_wrong_setting_is_named(start_own, own_datacite, changed, advice):
    node = start_own(**{name: value.format(own_datacite.url) for name, value in changed.items()})
    assert advice in _error_of(node, _new_doi(node.api(OWNER)))


@pytest.mark.parametrize("change", ["publish", "withdraw"])
def test_a_node_that_is_killed_at_each_stage_finishes_after_a_restart(start_own, own_datacite, change):
    node = start_own(job_lease=0.5)
    for method, is_applied in (("GET", False), ("GET", True), ("PUT", False), ("PUT", True), (None, False)):
        owner, killed = node.api(OWNER), threading.Event()
        doi = publish(owner, "Cut", pid=generate(owner), allow=PUBLIC_READ if change == "withdraw" else ()).metadata
        settle(node)
        acknowledged = threading.Event()

        def kill(work, is_applied=is_applied, killed=killed, acknowledged=acknowledged):
            acknowledged.wait(60)
            if is_applied:
                work()
            node.kill()
            killed.set()

        own_datacite.is_down = not method
        if method:
            own_datacite.mishaps[method].append(kill)
        owner.edit(doi, allow=() if change == "withdraw" else PUBLIC_READ)
        acknowledged.set()
        if not method:
            kill(None)
        assert killed.wait(60)
        own_datacite.is_down = False
        settle(node.start())
        expected = ("registered", "hidden") if change == "withdraw" else ("findable", "findable")
        assert (own_datacite.state_of(doi), standing(node, doi)["state"]) == expected
        assert Visitor(node).view(doi, 410 if change == "withdraw" else 200).title == "Cut"
    assert len(own_datacite.dois) == 5
