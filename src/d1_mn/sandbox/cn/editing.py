"""Edits made on the CN: access, owner, policy and archiving for v1 nodes, and a change of authoritative node."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from d1_mn.auth.caller import Caller
from d1_mn.node.holdings import event_by
from d1_mn.node.lookup import find_object
from d1_mn.node.permissions import require
from d1_mn.node.writing.mutability import FIELDS, Rule, next_serial
from d1_mn.protocol.errors import InvalidRequest, NotAuthorized
from d1_mn.protocol.types import Permission, ReplicationStatus, SystemMetadata
from d1_mn.sandbox.cn.harvest.rules import differs
from d1_mn.sandbox.cn.job_names import PLACE_REPLICAS
from d1_mn.sandbox.cn.peers import Peers
from d1_mn.sandbox.cn.permissions import require_admin, require_login
from d1_mn.sandbox.cn.registry import Registry
from d1_mn.sandbox.cn.replicas.replica_list import require_serial
from d1_mn.store.catalog import Catalog, Transaction
from d1_mn.store.catalog.records import Record


class CnEditing:
    def __init__(self, *, catalog: Catalog, registry: Registry, peers: Peers) -> None:
        self._catalog = catalog
        self._registry = registry
        self._peers = peers

    async def set_fields(
        self, identifier: str, serial_version: int | None, caller: Caller, *, series: bool, **fields: Any
    ) -> str:
        """Change fields of an object's system metadata and return its PID. Refused if its node offers v2.

        `serial_version` is None only for archive, which comes without one.
        """
        require_login(caller)

        def edit(record: Record) -> SystemMetadata:
            require(caller, Permission.CHANGE_PERMISSION, record, identifier)
            home = self._registry.members.get(record.authoritative_node or "")
            if home and home.offers("MNRead", "v2"):
                raise NotAuthorized(
                    f"{home.identifier} offers v2, so it decides this; call updateSystemMetadata at {home.base_url}",
                    identifier=record.pid,
                )
            if serial_version is not None:
                require_serial(record, serial_version)
            return replace(record.sysmeta(), **fields)

        return await self._edit(identifier, edit, caller, series=series)

    async def change_authority(self, proposed: SystemMetadata, caller: Caller) -> None:
        """Make another holder of a completed copy authoritative: the CN's updateSystemMetadata.

        No other field may change, as each has an actor and a method of its own.
        """
        require_admin(caller, "call updateSystemMetadata here")
        node_id = proposed.authoritative_node or "no node"

        def edit(record: Record) -> SystemMetadata:
            require_serial(record, proposed.serial_version)
            ours = record.sysmeta()
            for name, field in FIELDS.items():
                if field.rule not in (Rule.IGNORED, Rule.BY_CN) and differs(name, ours, proposed):
                    raise InvalidRequest(f"this call can change only authoritativeMemberNode, not {field.element}")
            entry = ours.replica_entry(node_id)
            if node_id not in self._registry.members or not entry or entry.status is not ReplicationStatus.COMPLETED:
                raise InvalidRequest(f"{node_id} is not a Member Node with a completed copy of {record.pid}")
            return replace(ours, authoritative_node=node_id)

        await self._edit(proposed.identifier, edit, caller, series=False)

    async def _edit(
        self, identifier: str, edit: Callable[[Record], SystemMetadata], caller: Caller, *, series: bool
    ) -> str:
        async def store(transaction: Transaction) -> SystemMetadata:
            record = await find_object(transaction, identifier, series=series)
            edited = edit(record)
            if edited == record.sysmeta():
                return edited
            date = transaction.clock.stamp(after=record.modified)
            edited = replace(next_serial(edited), date_modified=date)
            await transaction.objects.update(record, edited, is_replica=False)
            event = "archive" if edited.archived and not record.archived else "updateSystemMetadata"
            await transaction.events.add(event_by(caller, event, record.pid, date))
            await transaction.jobs.enqueue(PLACE_REPLICAS, record.pid)
            return edited

        edited = await self._catalog.write(store)
        await self._peers.announce(edited)
        return edited.identifier
