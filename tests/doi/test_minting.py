import re
from concurrent.futures import ThreadPoolExecutor

import pytest
from d1_client.mnclient_2_0 import MemberNodeClient_2_0

from d1_mn.doi.minting import MOST_IN_A_DAY
from d1_mn.protocol.dates import now
from d1_mn.store.catalog.state import entry_name
from tests.support.api import assert_error, xml
from tests.support.batches import lines_for, new_file, try_batch
from tests.support.dois import STRANGER, generate, settle, standing
from tests.support.preservation import write
from tests.support.scripted_datacite import SHOULDER
from tests.support.sysmeta import OWNER, new_id


@pytest.mark.parametrize("scheme", ["DOI", "doi", " Doi\n"])
def test_a_generated_doi_is_reserved_without_a_word_to_the_registrar(node, datacite, version, scheme):
    doi = xml(node.api(OWNER, version=version).form("POST", "generate", scheme=scheme, fragment="ignored")).text
    assert re.fullmatch(rf"{SHOULDER}[0-9A-HJKMNP-TV-Z]{{8}}", doi)
    settle(node)
    assert not datacite.has_heard(doi)
    assert standing(node, doi) == {
        "identifier": doi,
        "state": "reserved",
        "holder": OWNER,
        "queued": False,
        "error": None,
    }


def test_dataones_python_client_generates_a_doi(node):
    client = MemberNodeClient_2_0(node.url, jwt_token=node.token(OWNER))
    assert standing(node, client.generateIdentifier("DOI").value())["holder"] == OWNER


def test_each_call_gets_another_doi_unless_it_repeats_a_key(owner, stranger):
    key = new_id()
    with ThreadPoolExecutor(8) as threads:
        assert len(set(threads.map(lambda _: generate(owner), range(16)))) == 16
        [repeated] = set(threads.map(lambda _: generate(owner, key=key), range(16)))
    assert generate(stranger, key=key) != repeated
    owner.create(repeated)
    assert generate(owner, key=key) == repeated
    owner.at("archive", repeated, "PUT").raise_for_status()
    assert generate(owner, key=key) != repeated


def test_only_a_writer_gets_a_doi(start_own):
    node = start_own()
    assert_error(node.api().form("POST", "generate", scheme="DOI"), "NotAuthorized")
    assert_error(node.api(STRANGER).form("POST", "generate", scheme="DOI"), "NotAuthorized")
    assert_error(node.api(OWNER).form("POST", "generate", scheme="ARK"), "InvalidRequest", "supports UUID and DOI")


def test_there_is_a_limit_for_each_writer_and_day(node, owner):
    busy = node.api(subject := f"CN={new_id()},DC=example,DC=org")

    def have_generated(days_ago):
        name, day = entry_name("dois-generated", subject), now() // 86_400_000 - days_ago
        write(node, lambda transaction: transaction.state.set(name, {"day": day, "count": MOST_IN_A_DAY - 1}))

    have_generated(days_ago=0)
    last = generate(busy, key="last")
    assert_error(busy.form("POST", "generate", scheme="DOI"), "InsufficientResources", "10,000 DOIs in a day")
    assert generate(busy, key="last") == last
    assert generate(owner)
    have_generated(days_ago=1)
    assert generate(busy) != generate(busy)


def _spellings(doi):
    bare = doi.removeprefix("doi:")
    return [doi.lower(), bare, f"DOI:{bare}", f"https://doi.org/{bare}"]


def test_a_writer_cannot_take_anothers_doi_by_any_route_or_spelling(owner, stranger):
    doi, mine = generate(owner), {"rightsHolder": STRANGER}
    own = stranger.create(**mine)
    for name in (doi, *_spellings(doi)):
        for reply in (
            stranger.try_create(name, **mine),
            stranger.try_create(new_id(), seriesId=name, **mine),
            stranger.try_update(own, name, **mine),
            stranger.try_update(own, new_id(), seriesId=name, **mine),
            stranger.try_edit(own, seriesId=name),
        ):
            assert_error(reply, "IdentifierNotUnique", "someone else's DOI")
        for fields in ({"identifier": name}, {"seriesId": name}):
            new = new_file(**mine, **fields)
            refused = try_batch(stranger, lines_for(stranger, [new._replace(pid=fields.get("identifier", new.pid))]))
            assert "someone else's DOI" in refused.text
    assert owner.create(doi) == doi


def test_one_doi_has_one_spelling(owner):
    for doi in (generate(owner), owner.create(SHOULDER + new_id("Chosen"))):
        for name in _spellings(doi):
            assert_error(owner.try_create(name), "IdentifierNotUnique", f"the same DOI as {doi}")


def test_an_admin_may_deposit_for_the_holder(owner, admin):
    doi = generate(owner)
    assert admin.create(doi) == doi


def test_a_colleague_may_continue_a_series_that_is_a_doi(owner, stranger):
    series, allow = generate(owner), [(STRANGER, "changePermission")]
    first = owner.create(seriesId=series, allow=allow)
    second = stranger.update(first, seriesId=series, allow=allow)
    assert owner.sysmeta(series).findtext("identifier") == second


@pytest.mark.parametrize("suffix", ["a#b", "é", "a?b", "a%20b", "/../x", "x/"])
def test_a_doi_that_could_never_be_registered_is_refused(owner, suffix):
    assert_error(owner.try_create(SHOULDER + suffix), "InvalidRequest", "cannot be registered")


def test_dois_of_other_shoulders_are_plain_identifiers(node, owner, datacite):
    pids = [owner.create(f"doi:10.5072/OTHER{new_id()}#1"), owner.create(f"doi:10.5555/FK2{new_id()}")]
    settle(node)
    assert not any(map(datacite.has_heard, pids))
