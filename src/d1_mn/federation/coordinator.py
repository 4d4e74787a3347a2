"""What the node knows from its CN: nodes, formats, token keys, accounts and reservations."""

import asyncio
import difflib
import hashlib
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

from cryptography.hazmat.primitives.asymmetric.rsa import RSAPublicKey

from d1_mn.auth.accounts import Account, Identity, account_in
from d1_mn.auth.caller import Caller
from d1_mn.auth.certificates import rsa_keys_in
from d1_mn.capacity.threads import compute
from d1_mn.client.coordinating_node import CoordinatingNodeClient
from d1_mn.client.failures import error_pages_are_outages
from d1_mn.federation.cached import OUTAGE_SECONDS, Cached
from d1_mn.federation.claims import Claims
from d1_mn.node.coordinator import Coordinator
from d1_mn.protocol.dates import Millis, now
from d1_mn.protocol.errors import InvalidSystemMetadata, NotFound, Unavailable, excerpt
from d1_mn.protocol.subjects import canonical_subject, is_node_subject
from d1_mn.protocol.types import NodeDocument, ObjectFormat, SubjectInfo, SystemMetadata
from d1_mn.protocol.xml.cn_lookups import read_format_list, read_subject_info, write_format_list
from d1_mn.protocol.xml.nodes import read_node_list, write_node_list
from d1_mn.store.catalog import Catalog

Value = TypeVar("Value")

# A caller can prompt a refresh, by naming an unknown node, format or key, no more often than this.
_MIN_REFRESH_SECONDS = 2.0
_OLD_KEY_KEPT = 18 * 3600 * 1000
_MAX_ACCOUNTS = 4096


class _Nodes(NamedTuple):
    by_id: dict[str, NodeDocument]
    by_subject: dict[str, NodeDocument]


def _parse_nodes(xml: str) -> _Nodes:
    nodes = read_node_list(xml.encode())
    # The first node with a subject wins, as on the CN; but no Member Node's entry can hide a CN.
    ranked = sorted(nodes, key=lambda node: node.type != "cn")
    by_subject = {canonical_subject(subject): node for node in reversed(ranked) for subject in node.subjects}
    return _Nodes({node.identifier: node for node in nodes}, by_subject)


def _parse_formats(xml: str) -> dict[str, ObjectFormat]:
    return {entry.format_id: entry for entry in read_format_list(xml.encode())}


def _parse_account(subject: str, stored: str | dict[str, Any]) -> Account:
    if isinstance(stored, str):
        # Earlier versions kept the CN's whole reply.
        return account_in(read_subject_info(stored.encode()), subject)
    return {name: Identity(*identity) for name, identity in stored.items()}


def _parse_keys(stored: dict[str, Millis | None]) -> list[tuple[RSAPublicKey, Millis | None]]:
    return [(key, until) for pem, until in stored.items() for key in rsa_keys_in(pem.encode())]


class RemoteCoordinator(Coordinator):
    def __init__(self, *, cn: CoordinatingNodeClient, catalog: Catalog, node_id: str, fresh_seconds: float) -> None:
        self.cn = cn
        self._catalog = catalog
        self._fresh_seconds = fresh_seconds
        self._soon = min(fresh_seconds, _MIN_REFRESH_SECONDS)
        self._nodes = self._cached("cn-nodes", self._fetch_nodes, _parse_nodes)
        self._formats = self._cached("cn-formats", self._fetch_formats, _parse_formats)
        self._keys = self._cached("cn-token-keys", self._fetch_keys, _parse_keys)
        self._lists: list[Cached[Any]] = [self._nodes, self._formats, self._keys]
        self._accounts: dict[str, Cached[Account]] = {}
        self._claims = Claims(cn, node_id)

    def _cached(
        self, name: str, fetch: Callable[[Any], Awaitable[Any]], parse: Callable[[Any], Value]
    ) -> Cached[Value]:
        return Cached(name, fetch, parse, catalog=self._catalog, cn_url=self.cn.base_url)

    async def load(self) -> None:
        for cached in self._lists:
            await cached.load()

    async def aclose(self) -> None:
        for cached in (*self._lists, *self._accounts.values()):
            await cached.close()

    async def keep_fresh(self) -> None:
        while True:
            await asyncio.gather(*map(self._refresh_if_stale, self._lists))
            await asyncio.sleep(self._soon)

    async def _refresh_if_stale(self, cached: Cached[Any]) -> None:
        await cached.refresh(min(self._fresh_seconds, OUTAGE_SECONDS) if cached.failed else self._fresh_seconds)

    async def _fetch_nodes(self, stored: Any) -> str:
        return write_node_list(await self.cn.list_nodes()).decode()

    async def _fetch_formats(self, stored: Any) -> str:
        return write_format_list(await self.cn.list_formats()).decode()

    async def _fetch_keys(self, stored: dict[str, Millis | None] | None) -> dict[str, Millis | None]:
        """Fetch the CN's TLS certificate, whose key signs tokens, and return the certificates to trust.

        Each maps to when trust ends, or None for the current one. A replaced one is kept until its tokens have expired.
        """
        latest = now() + _OLD_KEY_KEPT
        keys = {pem: min(until or latest, latest) for pem, until in (stored or {}).items()}
        current = await self.cn.http.server_certificate(self.cn.base_url)
        kept: dict[str, Millis | None] = {pem: until for pem, until in keys.items() if until > now()}
        return kept | ({current.decode(): None} if current else {})

    async def sysmeta_of(self, pid: str) -> SystemMetadata:
        """Fetch the CN's system metadata, uncached. NotFound and NotAuthorized come from the CN, never from a proxy."""
        with error_pages_are_outages():
            return await self.cn.get_sysmeta(pid)

    async def node_by_id(self, node_id: str) -> NodeDocument | None:
        if not (self._nodes.value and node_id in self._nodes.value.by_id):
            await self.refresh_nodes()
        return self._nodes.value.by_id.get(node_id) if self._nodes.value else None

    async def denies_node(self, node_id: str) -> bool:
        """Whether the CN lists no such node. While the CN cannot be asked, any node may be a new one."""
        return not await self.node_by_id(node_id) and self._nodes.value is not None and not self._nodes.failed

    async def refresh_nodes(self) -> None:
        await self._nodes.refresh(self._soon)

    async def node_of(self, subject: str) -> NodeDocument | None:
        known = self._nodes.value and subject in self._nodes.value.by_subject
        if not known and is_node_subject(subject):
            await self.refresh_nodes()
            if not self._nodes.value:
                # Taking a CN for an ordinary user would hide private objects from a harvest that then moves on.
                raise Unavailable(f"cannot tell whether {subject} is a CN: the CN's node list has not been fetched yet")
        return self._nodes.value.by_subject.get(subject) if self._nodes.value else None

    async def subject_info(self, subject: str) -> SubjectInfo:
        try:
            with error_pages_are_outages():
                return await self.cn.get_subject_info(subject)
        except NotFound:
            return SubjectInfo()

    async def account_of(self, subject: str) -> Account:
        async def fetch(stored: Any) -> Any:
            info = await self.subject_info(subject)
            found = await compute(account_in, info, subject) if info.persons or info.groups else {}
            return {name: list(identity) for name, identity in found.items()}

        if (account := self._accounts.get(subject)) is None:
            name = f"cn-account-{hashlib.sha256(subject.encode()).hexdigest()}"
            account = self._cached(name, fetch, partial(_parse_account, subject))
            await account.load()
            if len(self._accounts) >= _MAX_ACCOUNTS:
                await self._accounts.pop(next(iter(self._accounts))).close()
            account = self._accounts.setdefault(subject, account)
        await self._refresh_if_stale(account)
        return account.value or {}

    def token_keys(self) -> Sequence[RSAPublicKey]:
        return [key for key, until in self._keys.value or () if until is None or until > now()]

    async def refresh_token_keys(self) -> None:
        await self._keys.refresh(self._soon)

    def format_of(self, format_id: str) -> ObjectFormat | None:
        return (self._formats.value or {}).get(format_id) or super().format_of(format_id)

    async def check_format(self, format_id: str) -> None:
        if not (self._formats.value and format_id in self._formats.value):
            await self._formats.refresh(self._soon)
        if (formats := self._formats.value) and format_id not in formats:
            by_lower_case = {known.lower(): known for known in formats}
            nearest = difflib.get_close_matches(format_id.lower(), by_lower_case, n=1, cutoff=0)[0]
            raise InvalidSystemMetadata(
                f"formatId {excerpt(format_id)} is not in the CN's format list; the nearest is {by_lower_case[nearest]}"
            )

    async def check_unclaimed(self, identifier: str, caller: Caller) -> None:
        # What is in use here is judged by the node's own rules.
        if not await self._catalog.lookup.objects.use_of(identifier):
            await self._claims.check(identifier, caller.subject)


def remote_coordinator(coordinator: Coordinator) -> RemoteCoordinator | None:
    """The coordinator as a RemoteCoordinator, or None for a stand-alone node."""
    return coordinator if isinstance(coordinator, RemoteCoordinator) else None
