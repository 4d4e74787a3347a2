"""Random histories of create, update, edit, archive and delete, against a model of the rules."""

from dataclasses import dataclass

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule, run_state_machine_as_test

from tests.support.api import assert_error, xml
from tests.support.sysmeta import PUBLIC_READ, new_id

# Few names, shared by PIDs and SIDs, so that clashes are common.
NAMES = st.sampled_from("abcdefgh")
PICKS = st.integers(0, 7)


@dataclass
class Entry:
    sid: str | None
    public: bool
    obsoletes: str | None = None
    obsoleted_by: str | None = None
    archived: bool = False
    serial: int = 1


class Versions(RuleBasedStateMachine):
    def __init__(self, owner, admin, public, outcomes):
        super().__init__()
        self.owner, self.admin, self.public, self.outcomes = owner, admin, public, outcomes
        self.prefix = new_id("model")
        # In the order of their last change, as listObjects has them.
        self.objects = {}
        self.created = []
        self.used = set()
        self.changed = set()

    def expect(self, action, response, error):
        self.outcomes.add((action, error))
        if error:
            assert_error(response, error)
        else:
            assert response.status_code == 200, response.text
        return not error

    def pick(self, index):
        """A PID that exists or once did."""
        return self.created[index % len(self.created)]

    def fields(self, sid, public):
        return {"seriesId": sid, "formatId": self.prefix, "allow": PUBLIC_READ if public else ()}

    def add(self, pid, entry):
        self.objects[pid] = entry
        self.created.append(pid)
        self.used |= {pid, entry.sid} - {None}
        self.changed.add(pid)

    def change(self, pid, **fields):
        entry = self.objects[pid] = self.objects.pop(pid)
        vars(entry).update(fields, serial=entry.serial + 1)
        self.changed.add(pid)

    def clash(self, pid, sid, inherited=None):
        if pid in self.used:
            return "IdentifierNotUnique"
        return "InvalidSystemMetadata" if sid != inherited and sid in self.used | {pid} else None

    @initialize(public=st.booleans())
    def first(self, public):
        self.create("first", "series", public)

    @rule(name=NAMES, series=st.none() | NAMES, public=st.booleans())
    def create(self, name, series, public):
        pid, sid = self.prefix + name, series and self.prefix + series
        if self.expect(
            "create", self.owner.try_create(pid, pid.encode(), **self.fields(sid, public)), self.clash(pid, sid)
        ):
            self.add(pid, Entry(sid, public))

    @rule(index=PICKS, name=NAMES, series=st.none() | NAMES, keep_series=st.booleans(), public=st.booleans())
    def update(self, index, name, series, keep_series, public):
        old_pid, pid = self.pick(index), self.prefix + name
        old = self.objects.get(old_pid)
        sid = old.sid if old and keep_series else series and self.prefix + series
        if not old:
            error = "NotFound"
        else:
            error = "InvalidRequest" if old.archived or old.obsoleted_by else self.clash(pid, sid, old.sid)
        if self.expect("update", self.owner.try_update(old_pid, pid, pid.encode(), **self.fields(sid, public)), error):
            self.change(old_pid, obsoleted_by=pid)
            self.add(pid, Entry(sid, public, obsoletes=old_pid))

    @rule(index=PICKS, public=st.booleans(), archived=st.booleans())
    def edit(self, index, public, archived):
        pid = self.pick(index)
        if entry := self.objects.get(pid):
            response = self.owner.try_edit(pid, archived=str(archived).lower(), **self.fields(entry.sid, public))
            if self.expect("edit", response, "InvalidRequest" if entry.archived and not archived else None):
                self.change(pid, public=public, archived=archived)

    @rule(index=PICKS)
    def archive(self, index):
        pid = self.pick(index)
        entry = self.objects.get(pid)
        if (
            self.expect("archive", self.owner.at("archive", pid, "PUT"), None if entry else "NotFound")
            and not entry.archived
        ):
            self.change(pid, archived=True)

    @rule(index=PICKS)
    def delete(self, index):
        pid = self.pick(index)
        if self.expect("delete", self.admin.at("object", pid, "DELETE"), None if pid in self.objects else "NotFound"):
            del self.objects[pid]
            self.changed.add(pid)

    @invariant()
    def listings_agree(self):
        assert self.owner.listed(formatId=self.prefix) == list(self.objects)
        assert self.public.listed(formatId=self.prefix) == [pid for pid, entry in self.objects.items() if entry.public]

    @invariant()
    def changed_objects_and_their_series_agree(self):
        if not self.changed:
            return
        while self.changed:
            pid = self.changed.pop()
            if pid in self.objects:
                assert self.stored(pid) == self.objects[pid]
                assert self.owner.content(pid) == pid.encode()
            else:
                assert_error(self.owner.at("meta", pid), "NotFound")
        heads = {self.objects[pid].sid: pid for pid in self.created if pid in self.objects and self.objects[pid].sid}
        assert {sid: self.owner.sysmeta(sid).findtext("identifier") for sid in heads} == heads

    def stored(self, pid):
        text = xml(self.owner.at("meta", pid)).findtext
        return Entry(
            sid=text("seriesId"),
            public=self.public.at("object", pid, "HEAD").status_code == 200,
            obsoletes=text("obsoletes"),
            obsoleted_by=text("obsoletedBy"),
            archived=text("archived") == "true",
            serial=int(text("serialVersion")),
        )


def test_the_node_agrees_with_the_model(owner, admin, public):
    outcomes = set()
    limits = settings(max_examples=20, stateful_step_count=25)
    run_state_machine_as_test(lambda: Versions(owner, admin, public, outcomes), settings=limits)
    assert {(action, None) for action in ("create", "update", "edit", "archive", "delete")} <= outcomes
    assert {error for _, error in outcomes} >= {"IdentifierNotUnique", "InvalidRequest", "NotFound"}
