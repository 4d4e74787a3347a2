"""Catalog rows made directly, for tests and benchmarks that need more objects than they can upload."""

from d1_mn.protocol.checksums import Checksum
from d1_mn.protocol.types import AccessRule, Permission, SystemMetadata
from d1_mn.store.packages.drafts import Drafts
from d1_mn.store.packages.members import Member
from d1_mn.store.packages.tables import Standing
from tests.support.sysmeta import OWNER


def described(pid, date, readers=("public",), **fields):
    policy = (AccessRule(tuple(readers), (Permission.READ,)),) if readers else ()
    given = {"format_id": "text/csv", "size": 1, "checksum": Checksum("MD5", "0" * 32), "rights_holder": OWNER} | fields
    return SystemMetadata(identifier=pid, access_policy=policy, date_uploaded=date, date_modified=date, **given)


async def insert(transaction, sysmeta, *, is_replica=False):
    return await transaction.objects.insert(sysmeta, blob=sysmeta.identifier, sha256="0" * 64, is_replica=is_replica)


async def insert_package(transaction, package, members, links=()):
    """Give the map `package` members, by name, for which it speaks."""
    drafts = Drafts(transaction.session)
    draft = await drafts.begin(len(members), None, 0)
    await drafts.add_members(draft, 0, [Member(name, None, Standing.OWN) for name in members])
    await drafts.add_links(draft, links)
    await drafts.attach(draft, package.id)
