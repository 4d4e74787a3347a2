"""Access never widens by itself: what was taken away here does not come back with a copy from the CN or an import.

Such a copy may simply not have caught up. So the node remembers what each edit withdrew, until it has seen a copy
without it. Whatever else a copy grants is someone's later decision, and is taken. Subjects here are `subject_key`s.
"""

import logging
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import NamedTuple

from d1_mn.capacity.threads import compute
from d1_mn.node.changes import Change
from d1_mn.protocol.access import is_long, levels_of
from d1_mn.protocol.subjects import canonical_subject, one_spelling
from d1_mn.protocol.types import AccessPolicy, AccessRule, Permission, SystemMetadata
from d1_mn.store.catalog import Transaction, View
from d1_mn.store.catalog.access import keyed, respelled, subject_key
from d1_mn.store.catalog.events import Event
from d1_mn.store.catalog.state import entry_name

_EDITS = "access-edits"
_WITHHELD = "access-withheld"

logger = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Edits:
    """The changes of access to one object that other copies may lack."""

    # The highest permission that each subject has lost.
    withdrawn: dict[str, int] = field(default_factory=dict)
    former_owners: list[str] = field(default_factory=list)
    # Subjects that have gained, while that is still to reach the CN.
    granted: list[str] = field(default_factory=list)
    # The serialVersion of the CN's copy when it had taken the last forwarded edit.
    forwarded_as: int | None = None
    # A copy has been seen to keep what was withdrawn.
    disputed: bool = False

    @property
    def withholds(self) -> bool:
        return bool(self.withdrawn or self.former_owners)

    @property
    def leaves_a_usurper(self) -> bool:
        """Whether someone who may not change permissions here has been seen to be able to at the other copy."""
        return self.disputed and bool(self.former_owners or Permission.CHANGE_PERMISSION in self.withdrawn.values())


class Withheld(NamedTuple):
    pid: str
    reason: str


def owner_of(sysmeta: SystemMetadata) -> str:
    return subject_key(canonical_subject(sysmeta.rights_holder))


async def edits_of(view: View, pid: str) -> Edits:
    edits = Edits(**await view.state.get(entry_name(_EDITS, pid)) or {})
    return replace(
        edits,
        withdrawn=respelled(edits.withdrawn),
        former_owners=list(map(one_spelling, edits.former_owners)),
        granted=list(map(one_spelling, edits.granted)),
    )


async def save_edits(transaction: Transaction, pid: str, edits: Edits) -> None:
    if not edits.withholds:
        edits = replace(edits, disputed=False)
        await transaction.state.remove(entry_name(_WITHHELD, pid))
    if edits == Edits():
        await transaction.state.remove(entry_name(_EDITS, pid))
    else:
        await transaction.state.set(entry_name(_EDITS, pid), asdict(edits))


async def all_withheld(view: View) -> list[Withheld]:
    return sorted(map(Withheld._make, await view.state.of_kind(_WITHHELD)))


async def remember_edit(transaction: Transaction, change: Change, *, forwards: bool) -> None:
    """A listener. `forwards` says that the node sends its edits to the CN one by one."""
    before, after = change.before, change.record
    if change.kind == "delete":
        await save_edits(transaction, after.pid, Edits())
    if change.kind not in ("sysmeta", "archive") or not before:
        return
    old, new = change.sysmetas()
    if (old.access_policy, old.rights_holder) == (new.access_policy, new.rights_holder):
        return
    earlier = edits = await edits_of(transaction, after.pid)
    had, has = before.grants(old), after.grants(new)
    lost = {subject: max(level, edits.withdrawn.get(subject, 0)) for subject, level in had.items()}
    granted = set(edits.granted)
    if forwards and old.access_policy != new.access_policy:
        # What the owner had as owner says nothing of what the policy gave him.
        granted |= {*_beyond(_levels(new.access_policy), {**had, owner_of(old): 0})}
    edits = replace(
        edits,
        withdrawn=_beyond(edits.withdrawn | lost, has),
        former_owners=sorted({*edits.former_owners, owner_of(old)} - {owner_of(new)}),
        granted=sorted(granted & has.keys()),
    )
    if edits != earlier:
        await save_edits(transaction, after.pid, edits)


class Reconciled(NamedTuple):
    """The access to store, and the edits that the other copy still lacks. `widens` says that it takes a wider grant."""

    access_policy: AccessPolicy
    rights_holder: str
    edits: Edits
    widens: bool = False

    def applied_to(self, sysmeta: SystemMetadata) -> SystemMetadata:
        return replace(sysmeta, access_policy=self.access_policy, rights_holder=self.rights_holder)


async def reconcile(ours: SystemMetadata, theirs: SystemMetadata, edits: Edits, *, doubted: bool = False) -> Reconciled:
    """Merge another copy's access into ours. It may always narrow it, but not widen it at all if it is `doubted`."""
    if (ours.access_policy, ours.rights_holder) == (theirs.access_policy, theirs.rights_holder):
        return Reconciled(ours.access_policy, ours.rights_holder, Edits())
    if is_long(ours.access_policy) or is_long(theirs.access_policy):
        return await compute(_reconcile, ours, theirs, edits, doubted)
    return _reconcile(ours, theirs, edits, doubted)


def _reconcile(ours: SystemMetadata, theirs: SystemMetadata, edits: Edits, doubted: bool) -> Reconciled:
    doubted = doubted or edits.leaves_a_usurper
    mine, offered, owner = _levels(ours.access_policy), _levels(theirs.access_policy), owner_of(theirs)
    wider, hands_over = _beyond(offered, mine), owner != owner_of(ours)
    refused = {
        subject: level for subject, level in wider.items() if doubted or level <= edits.withdrawn.get(subject, 0)
    }
    keeps_owner = hands_over and (doubted or owner in edits.former_owners)
    # An edit that is upheld is upheld whole, with what it gave as well as what it took.
    kept = sorted(_beyond(mine, offered).keys() & set(edits.granted)) if refused or keeps_owner else []
    levels = offered | {subject: mine.get(subject, 0) for subject in (*refused, *kept)}
    policy = _policy_of(levels, theirs.access_policy, ours.access_policy)
    lacking = Edits(refused, [owner] if keeps_owner else [], kept, disputed=bool(refused or keeps_owner))
    widens = len(wider) > len(refused) or (hands_over and not keeps_owner)
    return Reconciled(policy, (ours if keeps_owner else theirs).rights_holder, lacking, widens)


def policy_to_forward(ours: AccessPolicy, theirs: AccessPolicy, edits: Edits) -> AccessPolicy:
    """Our policy, less what has been withdrawn at the CN meanwhile and that no edit here has granted."""
    mine, offered, granted = _levels(ours), _levels(theirs), set(edits.granted)
    levels = {s: level if s in granted else min(level, offered.get(s, 0)) for s, level in mine.items()}
    return _policy_of(levels, ours)


def overruling(edits: Edits, ours: AccessPolicy, theirs: AccessPolicy) -> Edits:
    """The edits once `ours` is to replace `theirs`, which withdraws even grants that this node never heard of."""
    withdrawn = _beyond(_beyond(_levels(theirs), _levels(ours)), edits.withdrawn)
    return replace(edits, withdrawn=edits.withdrawn | withdrawn)


async def record_outcome(transaction: Transaction, pid: str, before: Edits, after: Edits, *, by: str, why: str) -> None:
    """Save the edits that `reconcile` left, and tell the operator if something is newly withheld."""
    if after == before:
        return
    await save_edits(transaction, pid, after)
    if after.disputed:
        reason = f"{why}; {_described(after)}"
        logger.warning("%s keeps its access rules: %s", pid, reason)
        await transaction.state.set(entry_name(_WITHHELD, pid), Withheld(pid, reason))
        await transaction.events.add(Event(transaction.clock.stamp(), "access_withheld", pid, by, detail=reason))


def _described(edits: Edits) -> str:
    names = [f"{subject.strip()} as rightsHolder" for subject in edits.former_owners]
    names += [f"{Permission(level).label} for {subject.strip()}" for subject, level in edits.withdrawn.items()]
    return "withheld: " + ", ".join(names[:3]) + (f" and {len(names) - 3:,} more" if len(names) > 3 else "")


def _levels(policy: AccessPolicy) -> dict[str, int]:
    return keyed(levels_of(policy))


def _beyond(levels: Mapping[str, int], others: Mapping[str, int]) -> dict[str, int]:
    return {subject: level for subject, level in levels.items() if level > others.get(subject, 0)}


def _policy_of(levels: Mapping[str, int], *policies: AccessPolicy) -> AccessPolicy:
    """A policy that grants `levels`: one of `policies` if it does so, or else one that spells subjects as they do."""
    levels = _beyond(levels, {})
    spelled: dict[str, str] = {}
    for policy in policies:
        if _levels(policy) == levels:
            return policy
        for rule in policy:
            spelled.update(zip(map(subject_key, rule.canonical_subjects()), rule.subjects, strict=True))
    by_level = {wanted: tuple(spelled[s] for s, level in levels.items() if level == wanted) for wanted in Permission}
    rules = tuple(AccessRule(subjects, (level,)) for level, subjects in by_level.items() if subjects)
    # Remembered by the rules, for the transaction that stores them.
    levels_of(rules)
    return rules
