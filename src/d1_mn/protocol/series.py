"""Which member of a series its identifier stands for."""

from collections.abc import Sequence
from typing import NamedTuple

from d1_mn.protocol.dates import Millis


class SeriesMember(NamedTuple):
    pid: str
    obsoletes: str | None
    obsoleted_by: str | None
    uploaded: Millis
    successor_is_known: bool
    successor_is_deleted: bool = False
    is_replica: bool = False


def head_of(members: Sequence[SeriesMember]) -> str:
    """The PID of the version that ends the chain.

    A version is an end unless its successor is in the series, or is unknown here but obsoleted by a member. If there
    is not exactly one end, take the one uploaded last, and follow the members that say they obsolete it.
    """
    # Any uploader on another node can give an object this SID, and any date and links.
    if any(not member.is_replica and not member.obsoleted_by for member in members):
        members = [member for member in members if not member.is_replica]
    pids = {member.pid for member in members}
    successors = {member.obsoletes: member.pid for member in members if member.obsoletes}

    def is_end(member: SeriesMember) -> bool:
        successor = member.obsoleted_by
        return successor not in pids and (member.successor_is_known or successor not in successors)

    ends = [member for member in members if is_end(member)]
    if len(ends) == 1:
        return ends[0].pid
    # Replicas and imports can bring a broken chain, even one that loops and so has no end.
    # A chain that goes on past deleted versions does not end before them, whatever a wrong clock said.
    head = max(ends or members, key=lambda member: (not member.successor_is_deleted, member.uploaded, member.pid)).pid
    while head in successors:
        head = successors.pop(head)
    return head
