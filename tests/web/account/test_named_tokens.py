"""Tokens that people make and revoke, and what becomes of every credential over a node's life."""

import asyncio
import shutil

import jwt
import pytest

from d1_mn.auth.issued import MAX_TOKENS, Holder
from d1_mn.protocol.errors import InvalidRequest, NotAuthorized
from tests.support.api import CONTENT, assert_error
from tests.support.node import NodeProcess
from tests.support.pages import MARKUP, Page
from tests.support.signing_in import Session, sign_in_link, signed_in, with_issued
from tests.support.sysmeta import OWNER, new_id

LABELS = "//*[@id='tokens']//*[@class='revocable']//strong"


def ids_on(page):
    return page.tree.xpath("//*[@class='revocable']//button/@value")


def test_a_token_acts_as_its_maker_until_they_revoke_it(node):
    subject = new_id("CN=analyst")
    session = signed_in(node, subject)
    kept, token = session.make_token("kept"), session.make_token(MARKUP[:100], days=7)
    claims, api = jwt.decode(token, options={"verify_signature": False}), node.api(token=token)
    assert claims["exp"] - claims["iat"] == 7 * 86400
    assert api.sysmeta(api.create()).findtext("submitter") == subject
    page = session.open("/account")
    assert page.texts(LABELS) == [MARKUP[:100], "kept"]
    assert token not in page.source

    signed_in(node, "CN=meddler").post("/account", id=ids_on(page)[0])
    assert api.get("object").status_code == 200
    session.post("/account", id=ids_on(page)[0])
    assert_error(api.get("object"), "InvalidToken", "revoked")
    session.post("/signout", everywhere="1")
    assert node.api(token=kept).get("object").status_code == 200


def test_no_token_makes_what_would_outlive_it(node, owner):
    session, pid = signed_in(node, OWNER), owner.create(allow=())
    for token in (session.make_token(new_id()), session.fetch("/portal/token").text, node.token(OWNER)):
        for path in ("/account", f"/review-links/{pid}"):
            reply = node.api(token=token).post(node.site + path, data={"name": "offspring", "days": "1"})
            assert "only a browser" in Page(reply, 401).text()


def test_nothing_that_a_login_is_making_outlives_the_end_of_all(node):
    async def race(issued):
        login = await issued.by_secret("login", await issued.new_login(holder := Holder(new_id("CN=racer")), 60))

        async def keep_making(make):
            with pytest.raises(NotAuthorized, match="signed out"):
                for number in range(MAX_TOKENS):
                    await make(str(number))

        await asyncio.gather(
            keep_making(lambda name: issued.new_token(login, name, 60)),
            keep_making(lambda name: issued.new_review_link(holder, "pid", name, 60, made_by=login)),
            issued.revoke_all(holder.subject),
        )
        return [await issued.held_by(holder.subject, kind) for kind in ("login", "token", "review link")]

    assert with_issued(node, race) == [[], [], []]


def test_expired_rows_are_cleared_away(node):
    async def expire(issued):
        await issued.new_login(Holder(subject), -1)
        await issued.new_login(Holder(OWNER), 60)
        return await issued.revoke_all(subject)

    subject = new_id("CN=gone")
    assert not with_issued(node, expire)


def test_the_pages_lines_for_python_work_as_written(node, owner, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    page, names = signed_in(node, OWNER).submit("/account", name=new_id(), days=1), {}
    (lines,) = page.tree.xpath("//dt[.='Python']/following-sibling::dd[1]//code/text()")
    exec(lines.replace("TOKEN", page.tree.get_element_by_id("made").value), names)
    assert names["mn"].get(owner.create(allow=())).content == CONTENT


def test_whoever_revokes_after_their_login_has_ended_is_told_and_can_come_back(node):
    session = signed_in(node, new_id("CN=late"))
    token, page = session.make_token("old"), session.open("/account")
    (action,) = page.tree.xpath("//*[@class='revocable']//form/@action")
    session.post("/signout")
    assert "nothing was revoked" in session.submit(action, 401, id=ids_on(page)[0]).text()
    assert node.api(token=token).get("object").status_code == 200
    # Signing in leads back to the address of the refusal.
    signed_in(node, OWNER).open(action)


def test_a_mistake_is_named_and_what_was_typed_is_kept(node):
    session = signed_in(node, new_id("CN=typist"))
    session.make_token("taken")
    mistakes = [("taken", "1", "already"), ("", "1", "name"), ("n" * 101, "1", "100"), ("a\tb", "1", "printable")]
    for name, days, cause in (*mistakes, ("a", "0", "365"), ("a", "366", "365"), ("a", "soon", "whole number")):
        page = session.submit("/account", 400, name=name, days=days)
        assert cause in page.text("//*[@id='fault']")
        assert [page.tree.get_element_by_id(field).value for field in ("name", "days")] == [name, days]
        assert page.texts(LABELS) == ["taken"]


def test_a_person_has_only_so_many_tokens_and_expired_ones_do_not_count(node):
    async def make_many(issued):
        login = await issued.by_secret("login", await issued.new_login(Holder(new_id("CN=hoarder")), 60))
        await issued.new_token(login, "expired", -1)
        for number in range(MAX_TOKENS + 1):
            await issued.new_token(login, str(number), 60)
            made.append(number)

    made = []
    with pytest.raises(InvalidRequest, match="revoke one first"):
        with_issued(node, make_many)
    assert len(made) == MAX_TOKENS


def test_the_operator_ends_all_that_a_subject_holds(node):
    subject = new_id("CN=leaver")
    session, link, other = signed_in(node, subject), sign_in_link(node, subject), signed_in(node, OWNER)
    token = session.make_token("laptop")
    assert "logins 1, tokens 1" in node.command("token", subject.replace("CN", "cn", 1), "--revoke").stdout
    assert (session.subject, other.subject) == (None, OWNER)
    assert_error(node.api(token=token).get("object"), "InvalidToken", "revoked")
    Session(node).submit("/signin/link", 401, link=link)


@pytest.mark.slow
def test_credentials_outlive_a_restart_but_not_a_restore_or_the_key(start_node, tmp_path):
    node = start_node(workers=2)
    session = signed_in(node, OWNER)
    token, revoked = session.make_token("kept"), session.make_token("revoked")
    node.command("backup", tmp_path / "backup")

    def statuses(node, token):
        """Over enough new connections to reach each worker, which also remembers the token's signature."""
        return {node.api(token=token).get("object").status_code for _ in range(8)}

    def is_signed_in(node):
        return node.api(headers=session.cookie).get(f"{node.site}/account").status_code == 200

    assert statuses(node, revoked) == {200}
    session.post("/account", id=ids_on(session.open("/account"))[0])
    assert statuses(node, revoked) == {401}
    node.restart(workers=1)
    assert (statuses(node, token), statuses(node, revoked), is_signed_in(node)) == ({200}, {401}, True)

    NodeProcess(tmp_path / "restored").command("restore", tmp_path / "backup")
    shutil.copy(node.data_dir / "token.key", tmp_path / "restored")
    restored = start_node(tmp_path / "restored")
    assert statuses(restored, node.token(OWNER)) == {200}
    assert (statuses(restored, revoked), is_signed_in(restored)) == ({401}, False)

    (node.data_dir / "token.key").unlink()
    node.restart()
    assert (statuses(node, token), is_signed_in(node)) == ({401}, False)
    assert signed_in(node, OWNER).open("/account").texts(LABELS) == []
