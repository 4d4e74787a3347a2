"""A node's parts, as `app.py` wires them together."""

from dataclasses import dataclass

from d1_mn.auth.authenticator import Authenticator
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
