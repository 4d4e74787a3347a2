"""The CN's parts, as `app.py` wires them together."""

from dataclasses import dataclass

from d1_mn.sandbox.authority import PrivateKey
from d1_mn.sandbox.cn.accounts import Accounts
from d1_mn.sandbox.cn.editing import CnEditing
from d1_mn.sandbox.cn.harvest.harvesting import Harvesting
from d1_mn.sandbox.cn.holds import Holds
from d1_mn.sandbox.cn.registry import Registry
from d1_mn.sandbox.cn.replicas.auditing import Auditing
from d1_mn.sandbox.cn.replicas.replica_list import ReplicaList
from d1_mn.sandbox.cn.reservations import Reservations


@dataclass(frozen=True, slots=True, kw_only=True)
class Cn:
    """What a CN has besides a node's store, reading and authentication."""

    registry: Registry
    accounts: Accounts
    reservations: Reservations
    harvesting: Harvesting
    replicas: ReplicaList
    editing: CnEditing
    auditing: Auditing
    holds: Holds
    token_key: PrivateKey
