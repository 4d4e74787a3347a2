"""Where an imported object's bytes come from: a link to the old node's file, a proxy address, or a download."""

import asyncio
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from d1_mn.client.failures import host_of
from d1_mn.client.http import Download
from d1_mn.client.member_node import MemberNodeClient
from d1_mn.client.transfer import WrongContent, fetch
from d1_mn.node.holdings import Holdings
from d1_mn.node.permissions import proxy_address
from d1_mn.preserve.importing.old_stores import FileOf
from d1_mn.preserve.reporting import Reporter
from d1_mn.protocol.errors import InvalidRequest, InvalidSystemMetadata
from d1_mn.protocol.types import SystemMetadata
from d1_mn.replicate.copying import SLOWEST_RATE
from d1_mn.settings import Settings
from d1_mn.settings.addresses import canonical_address, site_of
from d1_mn.store.blobs.adopted import Mismatch
from d1_mn.store.blobs.linking import MEND_OR_DOWNLOAD, CannotLink, require_file
from d1_mn.store.blobs.upload import Incoming, Upload
from d1_mn.store.catalog.records import Record

# How long the source may stay silent. GMN can take minutes to count a large log.
PATIENCE_SECONDS = 300


@dataclass(slots=True)
class Route:
    """`place` is a file to link, an address to keep, or None for a download.

    `elsewhere` is the server of a proxy object that is downloaded, as this node may not keep its address.
    """

    place: Path | str | None = None
    elsewhere: str | None = None

    @property
    def outcome(self) -> Literal["linked", "proxied", "copied"]:
        return "copied" if self.place is None else "linked" if isinstance(self.place, Path) else "proxied"


class Intake:
    def __init__(
        self,
        settings: Settings,
        source: MemberNodeClient,
        reporter: Reporter,
        *,
        file_of: FileOf | None,
        may_have_proxies: bool,
    ) -> None:
        # The proxy objects that became ordinary ones, by server.
        self.brought_home: Counter[str] = Counter()
        self._settings = settings
        self._source = source
        self._reporter = reporter
        self._file_of = file_of
        self._may_have_proxies = may_have_proxies
        self._announced: set[str] = set()

    async def route(self, sysmeta: SystemMetadata, *, always_ask: bool = False) -> Route:
        """Asking whether it is a proxy object costs a call, which is spared if a download would show that in time."""
        absence = None
        if self._file_of:
            try:
                return Route(await asyncio.to_thread(_original, self._file_of, sysmeta))
            except CannotLink:
                raise
            except InvalidRequest as error:
                absence = error
        is_worth_asking = self._may_have_proxies and (always_ask or absence or self._settings.proxy_url_prefixes)
        if is_worth_asking and (address := await self._source.proxy_address(sysmeta.identifier)):
            with suppress(InvalidRequest):
                return Route(proxy_address(self._settings, address))
            return Route(elsewhere=self._announce(address))
        if absence:
            raise absence
        return Route()

    async def route_of_repair(self, damaged: Record) -> Route:
        """A linked file shares its damage with the original, and what is stored here must not become a proxy object."""
        return await self.route(damaged.sysmeta()) if damaged.address else Route()

    def _announce(self, address: str) -> str:
        """Say, once for each server, that its proxy objects do not stay such. Returns the server."""
        try:
            server = site_of(canonical_address(address))
            advice = "to leave them there, add their prefix to proxy_url_prefixes before they are copied"
        except ValueError as fault:
            server, advice = host_of(address.replace("[", "")), f"such an address cannot be kept, as {fault}"
        if server not in self._announced:
            self._announced.add(server)
            self._reporter.note(f"Proxy objects at {server} are copied here as ordinary objects; {advice}.")
        return server

    @asynccontextmanager
    async def bytes_of(
        self, holdings: Holdings, sysmeta: SystemMetadata, route: Route, *, trusted: bool
    ) -> AsyncIterator[Incoming]:
        if route.place:
            try:
                async with holdings.adopt(sysmeta, route.place, trusted=trusted) as adopted:
                    yield adopted
            except Mismatch as error:
                if isinstance(route.place, Path):
                    raise Mismatch(f"{error}; it is {route.place}; {MEND_OR_DOWNLOAD}") from None
                raise
            return
        async with holdings.upload(sysmeta.checksum.algorithm, expected_size=sysmeta.size) as upload:
            await self._download(sysmeta, route, upload)
            yield upload
        if route.elsewhere:
            self.brought_home[route.elsewhere] += 1

    async def _download(self, sysmeta: SystemMetadata, route: Route, upload: Upload) -> None:
        @asynccontextmanager
        async def opener(offset: int) -> AsyncIterator[Download]:
            async with self._source.get(sysmeta.identifier, offset) as download:
                if download.proxy_address:
                    route.elsewhere = self._announce(download.proxy_address)
                yield download

        try:
            await fetch(opener, sysmeta.size, upload.write, slowest_rate=SLOWEST_RATE, grace=PATIENCE_SECONDS)
        except WrongContent as error:
            raise InvalidSystemMetadata(f"size mismatch: {error}") from None


def _original(file_of: FileOf, sysmeta: SystemMetadata) -> Path:
    require_file(original := file_of(sysmeta.identifier), sysmeta.size)
    return original
