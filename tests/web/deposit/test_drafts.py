from dataclasses import replace

import pytest

from d1_mn.app import open_node
from d1_mn.auth.caller import Caller
from d1_mn.deposit import drafts as rules
from d1_mn.deposit.drafts import Drafts
from d1_mn.protocol.errors import InsufficientResources
from d1_mn.protocol.types import AUTHENTICATED_USER
from tests.support.sysmeta import OWNER


@pytest.fixture
async def drafts(settings):
    async with open_node(settings) as node:
        yield Drafts(node, Caller(subject=OWNER, subjects=frozenset({OWNER, AUTHENTICATED_USER}), is_writer=True))


def setting(**fields):
    async def change(draft):
        return replace(draft, form=replace(draft.form, **fields))

    return change


@pytest.mark.parametrize("exists", [False, True])
async def test_of_two_changes_at_once_neither_is_lost(drafts, exists):
    name, rivals = drafts.blank().id, [setting(abstract="Theirs")]
    if exists:
        await drafts.change(name, setting(title="Old"))

    async def overtaken(draft):
        if rivals:
            await drafts.change(name, rivals.pop())
        return await setting(title="Mine")(draft)

    await drafts.change(name, overtaken)
    form = (await drafts.find(name)).form
    assert (form.title, form.abstract) == ("Mine", "Theirs")


async def test_drafts_are_bounded_in_number_size_and_age(drafts, monkeypatch):
    monkeypatch.setattr(rules, "MAX_DRAFTS", 1)
    name = (await drafts.change(drafts.blank().id, setting(title="First"))).id
    with pytest.raises(InsufficientResources, match="publish or discard one"):
        await drafts.change(drafts.blank().id, setting(title="Second"))
    with pytest.raises(InsufficientResources, match="characters"):
        await drafts.change(name, setting(abstract="x" * rules.MAX_DRAFT_BYTES))
    with monkeypatch.context() as later:
        later.setattr(rules, "LIFE_DAYS", -1)
        await drafts.change(name, setting(title="Left alone"))
    assert (await drafts.find(name), await drafts.all()) == (None, [])
    assert (await drafts.change(name, setting(title="Again"))).revision == 1
