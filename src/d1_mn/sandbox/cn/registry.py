"""The nodes of the federation: their documents, their approval, and whether they answer."""

import asyncio
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple
from urllib.parse import urlsplit

from d1_mn.auth.caller import Caller
from d1_mn.protocol.dates import Millis
from d1_mn.protocol.errors import IdentifierNotUnique, InvalidRequest, NotAuthorized, NotFound, ServiceFailure, excerpt
from d1_mn.protocol.registry import NODE_ID, is_loopback
from d1_mn.protocol.subjects import canonical_subject
from d1_mn.protocol.types import NodeDocument
from d1_mn.protocol.xml.nodes import read_node, write_node
from d1_mn.sandbox.cn.accounts import Accounts
from d1_mn.sandbox.cn.harvest.schedule import Firings
from d1_mn.sandbox.cn.job_names import EVERYTHING, REVIEW_ALL
from d1_mn.sandbox.cn.permissions import require_admin, require_login
from d1_mn.store.catalog import Catalog, Transaction

_STATE = "cn-registry"
_OPERATORS_PREFIX = "CN_"


class _Entry(NamedTuple):
    document: NodeDocument
    approved: bool


def has_subject(node: NodeDocument, subject: str) -> bool:
    return canonical_subject(subject) in map(canonical_subject, node.subjects)


def _is_on_this_machine(url: str) -> bool:
    with suppress(ValueError):
        parts = urlsplit(url)
        return parts.scheme in ("http", "https") and parts.port != 0 and is_loopback(url)
    return False


class Registry:
    def __init__(self, *, own: NodeDocument, catalog: Catalog, accounts: Accounts, auto_approve: bool) -> None:
        self.own = own
        # The approved Member Nodes, each with the state that the CN finds it in.
        self.members: dict[str, NodeDocument] = {}
        # The members that missed their last ping. One that stays silent is marked as down.
        self.silent: set[str] = set()
        # Rises whenever a node may have become a better or worse place for replicas.
        self.revision = 0
        self._offline: set[str] = set()
        self._entries: dict[str, _Entry] = {}
        self._catalog = catalog
        self._accounts = accounts
        self._auto_approve = auto_approve
        self._lock = asyncio.Lock()

    async def load(self) -> None:
        for xml, approved in await self._catalog.lookup.state.get(_STATE) or ():
            node = read_node(xml.encode())
            self._entries[node.identifier] = _Entry(node, approved)
        self._publish()

    def _publish(self) -> None:
        self.members = {
            node_id: replace(node, state="down") if node_id in self._offline else node
            for node_id, (node, approved) in self._entries.items()
            if approved
        }

    def listed(self) -> list[NodeDocument]:
        return [self.own, *self.members.values()]

    def in_service(self) -> list[NodeDocument]:
        """The members that the CN may call: all but those whose own document says that they are down."""
        return [node for node_id, node in self.members.items() if self._entries[node_id].document.state == "up"]

    def find(self, node_id: str) -> NodeDocument:
        """The document of any registered node, approved or not, or of the CN itself. Raises NotFound."""
        if node_id == self.own.identifier:
            return self.own
        if node_id not in self._entries:
            raise NotFound(f"no node is registered as {excerpt(node_id)}")
        return self.members.get(node_id) or self._entries[node_id].document

    def with_subject(self, subject: str) -> NodeDocument | None:
        return next((node for node in self.listed() if has_subject(node, subject)), None)

    def answering(self, node_id: str) -> NodeDocument | None:
        node = self.members.get(node_id)
        return node if node and node.state == "up" and node_id not in self.silent else None

    async def register(self, node: NodeDocument, caller: Caller) -> None:
        require_login(caller)
        async with self._lock:
            if node.identifier in self._entries or node.identifier == self.own.identifier:
                raise IdentifierNotUnique(f"{node.identifier} is already registered")
            self._check(node)
            await self._store(_Entry(replace(node, last_harvested=None), self._auto_approve))

    async def update(self, node_id: str, node: NodeDocument, caller: Caller) -> None:
        if node_id != node.identifier:
            raise InvalidRequest(f"the address names {excerpt(node_id)}, but the document {node.identifier}")
        async with self._lock:
            old, approved = self._entry(node_id)
            if not has_subject(old, caller.subject):
                require_admin(caller, "update a node without being one of its subjects")
            self._check(node)
            if (policy := node.replication_policy) and None in (policy.max_object_size, policy.space_allocated):
                raise ServiceFailure(
                    "give both maxObjectSize and spaceAllocated: in an update, production's directory fails without"
                )
            if not caller.is_admin:
                properties = [entry for entry in old.properties if entry[0].startswith(_OPERATORS_PREFIX)]
                properties += [entry for entry in node.properties if not entry[0].startswith(_OPERATORS_PREFIX)]
                node = replace(node, properties=tuple(properties))
            await self._store(_Entry(replace(node, last_harvested=old.last_harvested), approved))

    async def approve(self, node_id: str, caller: Caller) -> None:
        require_admin(caller, "approve a node")
        async with self._lock:
            await self._store(self._entry(node_id)._replace(approved=True))

    async def set_last_harvested(self, node_id: str, date: Millis) -> None:
        async with self._lock:
            node, approved = self._entries[node_id]
            await self._store(_Entry(replace(node, last_harvested=date), approved), review=False)

    async def set_offline(self, node_id: str, offline: bool) -> None:
        if offline != (node_id in self._offline):
            self._offline ^= {node_id}
            self._publish()
            await self.review()

    async def review(self) -> None:
        self.revision += 1
        await self._catalog.write(lambda transaction: transaction.jobs.enqueue(REVIEW_ALL, EVERYTHING))

    def _entry(self, node_id: str) -> _Entry:
        if node_id not in self._entries:
            raise NotFound(f"no Member Node is registered as {excerpt(node_id)}")
        return self._entries[node_id]

    async def _store(self, entry: _Entry, *, review: bool = True) -> None:
        entries = self._entries | {entry.document.identifier: entry}
        if entries == self._entries:
            return

        async def store(transaction: Transaction) -> None:
            await transaction.state.set(_STATE, [(write_node(node).decode(), ok) for node, ok in entries.values()])

        await self._catalog.write(store)
        self._entries = entries
        self._publish()
        if review and entry.approved:
            await self.review()

    def _check(self, node: NodeDocument) -> None:
        url, keys = node.base_url.rstrip("/"), [key for key, _ in node.properties]
        if not NODE_ID.fullmatch(node.identifier):
            raise InvalidRequest(
                f"identifier {excerpt(node.identifier)} must be urn:node: and 2 to 16 letters, digits or underscores"
            )
        if node.type != "mn":
            raise InvalidRequest(f'only a Member Node can register, so type must be "mn", not "{node.type}"')
        if not _is_on_this_machine(url):
            raise InvalidRequest(f"the sandbox calls only this machine, and baseURL {excerpt(url)} is not on loopback")
        if url.endswith(("/v1", "/v2")):
            raise InvalidRequest(f"leave the version off baseURL: {url[:-3]}")
        for other in (self.own, *(entry.document for entry in self._entries.values())):
            if other.identifier != node.identifier and other.base_url.rstrip("/") == url:
                raise InvalidRequest(f"baseURL {url} is already that of {other.identifier}")
        if len(set(keys)) != len(keys):
            raise InvalidRequest("each property needs a key of its own")
        if node.schedule:
            Firings(node.schedule)
        elif node.synchronize:
            raise InvalidRequest("a node that is to be harvested needs a synchronization schedule")
        for contact in node.contact_subjects:
            if not self._accounts.is_verified(contact):
                raise NotAuthorized(
                    f"contactSubject {contact} is not a verified account; d1-mn sandbox --issue makes one"
                )
