"""The services that make up a node. The sandbox's CN stores, serves and logs with the same ones."""

from collections.abc import Sequence
from dataclasses import dataclass

from d1_mn.auth.authenticator import Authenticator
from d1_mn.auth.caller import Caller
from d1_mn.node.changes import ClaimCheck, ContentIndex
from d1_mn.node.coordinator import Coordinator
from d1_mn.node.event_log import EventLog
from d1_mn.node.holdings import Holdings
from d1_mn.node.reading import Reading
from d1_mn.node.writing.editing import Editing
from d1_mn.node.writing.publishing import Publishing
from d1_mn.protocol.types import NodeDocument
from d1_mn.settings import Settings
from d1_mn.store.backends import Store
from d1_mn.store.catalog import Catalog


@dataclass(frozen=True, slots=True, kw_only=True)
class Node:
    settings: Settings
    document: NodeDocument
    store: Store
    coordinator: Coordinator
    authenticator: Authenticator
    holdings: Holdings
    reading: Reading
    publishing: Publishing
    editing: Editing
    log: EventLog

    @property
    def catalog(self) -> Catalog:
        return self.store.catalog

    @property
    def subject(self) -> str:
        return self.document.subjects[0]


def assemble_node(
    *,
    settings: Settings,
    document: NodeDocument,
    store: Store,
    coordinator: Coordinator,
    indexes: Sequence[ContentIndex],
    claim_checks: Sequence[ClaimCheck] = (),
) -> Node:
    async def check_unclaimed(identifier: str, caller: Caller) -> None:
        for check in (*claim_checks, coordinator.check_unclaimed):
            await check(identifier, caller)

    catalog = store.catalog
    holdings = Holdings(node_id=settings.node_id, store=store, indexes=indexes)
    return Node(
        settings=settings,
        document=document,
        store=store,
        coordinator=coordinator,
        authenticator=Authenticator(settings=settings, catalog=catalog, identities=coordinator),
        holdings=holdings,
        reading=Reading(settings=settings, store=store, holdings=holdings),
        publishing=Publishing(
            settings=settings,
            catalog=catalog,
            holdings=holdings,
            coordinator=coordinator,
            check_unclaimed=check_unclaimed,
        ),
        editing=Editing(
            settings=settings,
            catalog=catalog,
            holdings=holdings,
            coordinator=coordinator,
            check_unclaimed=check_unclaimed,
        ),
        log=EventLog(settings=settings, catalog=catalog),
    )
