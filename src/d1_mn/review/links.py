"""Making, listing and revoking a dataset's links. Each takes changePermission, as any other sharing does."""

from d1_mn.auth.caller import Caller
from d1_mn.auth.issued import Holder
from d1_mn.node.permissions import is_permitted, require, require_writable
from d1_mn.node.services import Node
from d1_mn.protocol.errors import InvalidRequest, NotAuthorized
from d1_mn.protocol.formats import METADATA_FORMATS
from d1_mn.protocol.types import Permission
from d1_mn.store.catalog.credentials import Credential
from d1_mn.store.catalog.records import Record
from d1_mn.store.packages.members import Packages

_VERSIONS_FOLLOWED = 100


class ReviewLinks:
    """The links of one dataset, for a caller who may share it. `record` is its map, or else the lone object."""

    def __init__(self, node: Node, caller: Caller, record: Record) -> None:
        self._node = node
        self._caller = caller
        self._issued = node.authenticator.issued
        self.record = record

    @classmethod
    async def of(cls, node: Node, caller: Caller, identifier: str) -> "ReviewLinks":
        """Raises unless the caller may share the dataset whose page has this identifier."""
        if caller.is_anonymous:
            raise NotAuthorized("sign in to manage the links of a dataset")
        record = await node.reading.find(identifier, caller)
        if record.format_id in METADATA_FORMATS:
            async with node.catalog.snapshot() as view:
                maps = await Packages(view.session).maps_of(record, caller.reader, 1, speaking=True)
            record = next(iter(maps), record)
        require(caller, Permission.CHANGE_PERMISSION, record)
        return cls(node, caller, record)

    async def make(self, label: str, seconds: float) -> str:
        """Return the new link's secret."""
        require_writable(self._node.settings, self._caller)
        # A link is judged while its maker is away, when only the CN can tell their groups.
        away = await self._node.authenticator.absent(self._caller.subject)
        if not is_permitted(away, Permission.CHANGE_PERMISSION, self.record):
            raise InvalidRequest("a link cannot use your certificate's groups; get changePermission in your own name")
        maker = Holder(self._caller.subject, self._caller.name)
        return await self._issued.new_review_link(maker, self.record.pid, label, seconds, made_by=self._caller.login)

    async def listed(self) -> list[Credential]:
        """The links to this version and to earlier ones, which are easily forgotten."""
        links: list[Credential] = []
        version: Record | None = self.record
        for _ in range(_VERSIONS_FOLLOWED):
            if not version:
                break
            if is_permitted(self._caller, Permission.CHANGE_PERMISSION, version):
                links += await self._issued.review_links_to(version.pid)
            version = await self._node.catalog.lookup.objects.find(version.obsoletes) if version.obsoletes else None
        return links

    async def revoke(self, link_id: str) -> None:
        await self._issued.revoke(*(link for link in await self.listed() if link.id == link_id))
