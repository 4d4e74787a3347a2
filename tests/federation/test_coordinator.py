import time

import jwt
import pytest

from tests.support.api import CONTENT, assert_error
from tests.support.federation import TARGET
from tests.support.node import CN_SUBJECT
from tests.support.scripted_cn import SOURCE, ScriptedCn, generic_page, html_403, html_404, html_503, silence
from tests.support.sysmeta import OWNER, PUBLIC_READ, new_id
from tests.support.waiting import wait_until

ORCID = "http://orcid.org/0000-0000-0000-0000"
GROUP = "CN=field-crew,DC=dataone,DC=org"


def dataone_token(certificate, subject=ORCID):
    return jwt.encode({"sub": subject, "exp": int(time.time()) + 3600}, certificate.key, algorithm="RS256")


def test_tokens_are_checked_with_the_cns_tls_key_and_its_previous_one(fed):
    pid, first = fed.owner.create(allow=[(ORCID, "read")]), fed.cn.certificate
    assert fed.node.api(token=dataone_token(first)).content(pid) == CONTENT
    fed.cn.renew_certificate()
    renewed = fed.node.api(token=dataone_token(fed.cn.certificate))
    wait_until(lambda: renewed.at("object", pid).status_code == 200)
    assert fed.node.api(token=dataone_token(first, OWNER)).content(pid) == CONTENT
    forged = dataone_token(fed.authority.issue("CN=cn.example.org", rsa_key=True))
    assert_error(fed.node.api(token=forged).at("object", pid), "InvalidToken", "wrongly signed")


def test_groups_come_from_the_cn_and_leaving_one_takes_effect(fed):
    member, pid = new_id("member"), fed.owner.create(allow=[(GROUP, "read")])
    fed.cn.add_account(member, groups=[GROUP])
    api = fed.node.api(member)
    assert api.content(pid) == CONTENT
    fed.cn.add_account(member)
    wait_until(lambda: api.at("object", pid).status_code == 401)


def test_groups_outlast_a_web_servers_error_page(fed):
    member, pid = new_id("member"), fed.owner.create(allow=[(GROUP, "read")])
    fed.cn.add_account(member, groups=[GROUP])
    api = fed.node.api(member)
    wait_until(lambda: api.at("object", pid).status_code == 200)
    asked = len(fed.cn.calls_to("accounts", member))
    fed.cn.script("accounts", member, then=html_404)
    wait_until(lambda: api.content(pid) and len(fed.cn.calls_to("accounts", member)) > asked + 1)


def test_unknown_format_is_refused_with_the_nearest_until_the_cn_adds_it(fed):
    assert_error(fed.owner.try_create(new_id(), formatId="text/CVS"), "InvalidSystemMetadata", "nearest is text/csv")
    fed.cn.formats.append("text/CVS")
    wait_until(lambda: fed.owner.try_create(new_id(), formatId="text/CVS").status_code == 200)


def test_identifier_reserved_for_someone_else_is_refused(fed):
    mine, theirs = new_id(), new_id("a/+")
    fed.cn.reservations |= {mine: OWNER, theirs: ORCID}
    fed.owner.create(mine)
    assert_error(fed.owner.try_create(theirs), "IdentifierNotUnique", "reserved")
    assert_error(fed.owner.try_create(new_id(), seriesId=theirs), "IdentifierNotUnique", "reserved")
    assert_error(fed.owner.try_update(mine, theirs), "IdentifierNotUnique", "reserved")
    assert_error(fed.owner.try_edit(mine, seriesId=theirs), "IdentifierNotUnique", "reserved")


@pytest.mark.parametrize("allow", [PUBLIC_READ, ()], ids=["public", "private"])
def test_identifier_that_the_cn_knows_on_another_node_is_refused(fed, allow):
    mine, series = fed.owner.create(), new_id()
    for theirs in (fed.cn.hold(allow=allow, seriesId=series).pid, series):
        for refused in (
            fed.owner.try_create(theirs),
            fed.owner.try_create(new_id(), seriesId=theirs),
            fed.owner.try_update(mine, theirs),
            fed.owner.try_update(mine, new_id(), seriesId=theirs),
            fed.owner.try_edit(mine, seriesId=theirs),
        ):
            assert_error(refused, "IdentifierNotUnique", f"knows {theirs} on {SOURCE if allow else 'another node'}")


def test_the_nodes_own_lost_object_may_be_put_back_and_a_series_here_goes_on(fed):
    lost = fed.cn.hold(authoritativeMemberNode=TARGET, allow=(), seriesId=(series := new_id()))
    fed.owner.create(lost.pid, seriesId=series)
    lost.fields["authoritativeMemberNode"] = SOURCE
    assert_error(fed.owner.try_create(lost.pid), "IdentifierNotUnique", "already names an object")
    assert fed.owner.update(lost.pid, seriesId=series) == fed.owner.sysmeta(series).findtext("identifier")


@pytest.mark.parametrize("outage", [html_503, html_403, generic_page(403)])
def test_an_error_page_is_no_claim_to_an_identifier(fed, outage):
    fed.cn.script("meta", pid := new_id(), then=outage)
    assert fed.owner.create(pid) == pid
    assert fed.cn.calls_to("meta", pid)


def test_one_refusal_is_enough_while_the_other_question_hangs(fed):
    fed.cn.script("reserve", theirs := fed.cn.hold().pid, silence)
    assert_error(fed.owner.try_create(theirs), "IdentifierNotUnique", SOURCE)


def test_what_the_cn_said_survives_its_outage_and_a_restart_but_not_a_change_of_cn(own_fed, authority):
    own_fed.cn.add_account(ORCID, groups=[GROUP])
    own_fed.cn.down = True
    fed = own_fed.start(cn_cache_seconds=0.5)
    pid = fed.owner.create(allow=[(GROUP, "read")], formatId="not/checked-yet")
    assert_error(fed.as_cn.get("object"), "ServiceFailure", "node list")

    fed.cn.down = False
    member = fed.node.api(token=dataone_token(fed.cn.certificate))
    wait_until(lambda: fed.as_cn.get("object").status_code == 200)
    wait_until(lambda: member.at("object", pid).status_code == 200)
    wait_until(lambda: fed.owner.try_create(new_id(), formatId="text/cvs").status_code == 400)

    fed.cn.close()
    fed.node.restart()
    assert pid in fed.as_cn.listed()
    assert member.content(pid) == CONTENT
    assert_error(fed.owner.try_create(new_id(), formatId="text/cvs"), "InvalidSystemMetadata")
    assert fed.as_node(SOURCE).at("replica", fed.owner.create()).content == CONTENT

    fed.cn = ScriptedCn(authority)
    fed.cn.down = True
    fed.node.restart(cn_url=fed.cn.url)
    assert_error(fed.with_certificate(CN_SUBJECT).at("object", pid), "ServiceFailure")
    assert_error(member.at("object", pid), "InvalidToken")


def test_create_goes_ahead_when_the_reservation_cannot_be_checked(own_fed):
    fed = own_fed.start()
    for fault in (html_503, silence):
        fed.cn.script("reserve", pid := new_id(), then=fault)
        assert fed.owner.create(pid) == pid
        assert fed.cn.calls_to("reserve", pid)
