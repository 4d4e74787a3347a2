"""The diagram of how a dataset's files were made: for each step, its sources, programs and results."""

from collections import defaultdict
from collections.abc import Mapping
from operator import attrgetter
from typing import NamedTuple

from d1_mn.datasets.links import safe_address
from d1_mn.node.packages.contents import Contents
from d1_mn.store.catalog import View
from d1_mn.store.catalog.records import Record
from d1_mn.store.packages.members import Packages
from d1_mn.store.packages.provenance import Provenance
from d1_mn.web.landing.files import File

_MOST_ROLES = 600


class Item(NamedTuple):
    """A box in the diagram: a file here, something at another `address`, or just a name."""

    name: str
    record: Record | None = None
    address: str | None = None


class Diagram(NamedTuple):
    """Each step has its items by role. `is_cut` says that the map states more."""

    steps: list[dict[str, list[Item]]]
    is_cut: bool


async def diagram_of(
    view: View, contents: Contents, package: Record, names: Mapping[int, str], *, around: list[str] | None = None
) -> Diagram | None:
    """Draw all of a package's steps, or those `around` the file with these identifiers."""
    if not (roles := await Provenance(view.session).roles(package.id, _MOST_ROLES + 1, around=around)):
        return None
    # Only members are looked up, since anyone could take another name that the map mentions.
    packages = Packages(view.session)
    members = {member.pid: member for member in await packages.named(package.id, [role.pid for role in roles])}
    stored = await packages.stored(list(members.values()))
    steps = defaultdict[int, dict[str, list[Item]]](lambda: {"source": [], "program": [], "result": []})
    for step, role, name in roles[:_MOST_ROLES]:
        record = stored.get(name)
        if record and not contents.may_read(record):
            item = Item("A restricted file")
        elif member := members.get(name):
            item = Item(File.of(member, record, names).path, record)
        else:
            item = Item(name.removeprefix("https://"), address=safe_address(name))
        steps[step][role].append(item)
    ordered = [{role: sorted(items, key=attrgetter("name")) for role, items in step.items()} for step in steps.values()]
    return Diagram(ordered, len(roles) > _MOST_ROLES)
