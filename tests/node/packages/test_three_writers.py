"""Three writers do what they can to each other's datasets. Only someone who may write a dataset changes it."""

from collections import Counter

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

from tests.support.datasets import Onlooker
from tests.support.documents import EML, RESOURCE_MAP, eml, resource_map
from tests.support.sysmeta import PUBLIC_READ, new_id

SUBJECTS = [f"CN={name},DC=example,DC=org" for name in ("first", "second", "third")]
WRITERS, PICKS = st.sampled_from(SUBJECTS), st.integers(0, 11)


def pick(items, number):
    return list(items)[-1 - number % len(items)]


class ThreeWriters(RuleBasedStateMachine):
    """The model knows only who may write each object, and what each map names.

    A document's dataset is the document, the maps that were made by someone who could write it, and their files. A
    map's dataset is the map and its files. The files are those that were there when the map was made, or came from
    someone who could write it.
    """

    def __init__(self, apis, onlooker, tally):
        super().__init__()
        self.apis, self.onlooker, self.tally = apis, onlooker, tally
        self.writers, self.formats, self.holders = {}, {}, {}
        self.files, self.maps_of, self.awaited = {}, {}, {}
        self.sights = {}

    def named(self, format_id):
        return [pid for pid in self.writers if self.formats[pid] == format_id]

    def parts(self, pid):
        maps = self.maps_of.get(pid, [])
        if self.formats[pid] == RESOURCE_MAP:
            maps = [pid, *(other for file in self.files[pid] for other in self.maps_of.get(file, []))]
        return {pid, *maps, *(file for package in maps for file in self.files[package])}

    def sight(self, pid):
        kind = {EML: "document", RESOURCE_MAP: "package"}[self.formats[pid]]
        return self.onlooker.sight_of(**{kind: pid})

    def step(self, writer, action, touches, call):
        """Make a call, and check every dataset in which the writer may not write what the call `touches`."""
        allowed = {pid for pid in touches if writer in self.writers[pid]}
        guarded = [pid for pid in self.sights if self.parts(pid).isdisjoint(allowed)]
        done = call().is_success
        for pid in guarded:
            assert self.sight(pid) == self.sights[pid], f"{writer} changed {pid} by {action}"
            self.tally[action] += done and not self.parts(pid).isdisjoint(touches)
        self.sights = {pid: self.sights[pid] for pid in guarded}
        return done

    def look(self):
        for pid in (*self.named(EML), *self.named(RESOURCE_MAP)):
            if pid not in self.sights:
                self.sights[pid] = self.sight(pid)

    def upload(self, writer, action, touches, format_id, content, *, pid, holder, replacing=None, **fields):
        """Upload an object that its writer, and `holder` whom it names, may write."""
        api, fields = self.apis[writer], fields | {"formatId": format_id, "rightsHolder": holder}
        if replacing:
            writers = self.writers[replacing]
            fields |= {"rightsHolder": self.holders[replacing], "allow": self.policy(writers)}
            done = self.step(writer, action, touches, lambda: api.try_update(replacing, pid, content, **fields))
        else:
            writers = {writer, holder}
            fields["allow"] = self.policy(writers)
            done = self.step(writer, action, touches, lambda: api.try_create(pid, content, **fields))
        if done:
            self.writers[pid], self.formats[pid], self.holders[pid] = set(writers), format_id, fields["rightsHolder"]
        return done

    @staticmethod
    def policy(writers):
        return (*PUBLIC_READ, *((subject, "write") for subject in sorted(writers)))

    def document(self, writer, pid=None, touches=(), action="document", **options):
        pid = pid or new_id("document")
        options.setdefault("holder", writer)
        if self.upload(writer, action, touches, EML, eml(f"By {writer}: {pid}"), pid=pid, **options):
            self.maps_of[pid] = []
            return pid
        return None

    def table(self, writer, pid=None, touches=(), action="table", **options):
        pid = pid or new_id("table")
        options.setdefault("holder", writer)
        return (
            pid
            if self.upload(writer, action, touches, "text/csv", f"by\n{pid}\n".encode(), pid=pid, **options)
            else None
        )

    def package(self, writer, document, files, holder, replacing=None):
        pid, absent = f"doi:10.5072/{new_id()}", new_id("absent")
        touches = [name for name in (document, *files, replacing) if name]
        # Naming a file that one may write gives no say over the datasets that share it.
        touches = [name for name in touches if name not in files or writer not in self.writers[name]]
        content = resource_map(pid, document, [*files, absent])
        if self.upload(writer, "map", touches, RESOURCE_MAP, content, pid=pid, holder=holder, replacing=replacing):
            self.files[pid], self.awaited[absent] = [document, *files], pid
            if writer in self.writers[document]:
                self.maps_of[document].append(pid)
            if replacing:
                self.files[replacing].append(pid)
                self.files[pid].append(replacing)
        self.look()

    @initialize()
    def begin(self):
        first, second, third = SUBJECTS
        self.package(first, self.document(first), [self.table(first)], first)
        self.package(third, self.document(second), [self.table(third)], third)

    @rule(writer=WRITERS, document=PICKS, reused=st.none() | PICKS, holder=WRITERS, replacing=st.none() | PICKS)
    def assemble(self, writer, document, reused, holder, replacing):
        table = self.table(writer) if reused is None else pick(self.named("text/csv"), reused)
        old = None if replacing is None else pick(self.named(RESOURCE_MAP), replacing)
        self.package(writer, pick(self.named(EML), document), [table], holder, old)

    @rule(writer=WRITERS, which=PICKS, holder=WRITERS, as_sid=st.booleans(), as_document=st.booleans())
    def take_an_awaited_name(self, writer, which, holder, as_sid, as_document):
        if self.awaited:
            package = self.awaited.pop(name := pick(self.awaited, which))
            naming = {"seriesId": name} if as_sid else {"pid": name}
            pid = (self.document if as_document else self.table)(
                writer, touches=[package], action="late member", holder=holder, **naming
            )
            if writer in self.writers[package]:
                self.files[package].append(pid)
                if as_document:
                    self.maps_of[pid].append(package)
            self.look()

    @rule(writer=st.none() | WRITERS, which=PICKS)
    def archive(self, writer, which):
        pid = pick(self.named(RESOURCE_MAP), which)
        writer = writer or self.holders[pid]
        touches = [pid, *(file for file in self.files[pid] if writer not in self.writers[file])]
        self.step(writer, "archive", touches, lambda: self.apis[writer].at("archive", pid, "PUT"))
        self.look()

    @rule(writer=WRITERS, which=PICKS, others=st.sets(WRITERS, max_size=1))
    def share(self, writer, which, others):
        pid = pick([*self.named(RESOURCE_MAP), *self.named(EML)], which)
        writers = others | {self.holders[pid]}
        if self.step(writer, "share", [pid], lambda: self.apis[writer].try_edit(pid, allow=self.policy(writers))):
            self.writers[pid] = writers
        self.look()


@pytest.mark.parametrize(("runs", "steps"), [(6, 10), pytest.param(12, 20, marks=pytest.mark.slow)])
def test_nothing_done_without_write_permission_changes_a_dataset(node, runs, steps):
    apis, onlooker, tally = {subject: node.api(subject) for subject in SUBJECTS}, Onlooker(node), Counter()
    run_state_machine_as_test(
        lambda: ThreeWriters(apis, onlooker, tally), settings=settings(max_examples=runs, stateful_step_count=steps)
    )
    assert min(tally[action] for action in ("map", "late member", "archive")) > 0, tally
