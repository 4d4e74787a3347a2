"""The one place where the CN's parts are wired together."""

from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from functools import partial

from cryptography.hazmat.primitives.asymmetric.rsa import RSAPublicKey
from fastapi import FastAPI

from d1_mn.auth.accounts import Account, account_in
from d1_mn.auth.certificates import load_token_keys, node_subject
from d1_mn.client.http import Http
from d1_mn.http.application import dataone_application
from d1_mn.http.gateway import Gateway
from d1_mn.jobs.loops import Loop, running
from d1_mn.jobs.runner import JobRunner
from d1_mn.node.byte_removal import keep_sweeping
from d1_mn.node.coordinator import Coordinator
from d1_mn.node.services import assemble_node
from d1_mn.node.validation import MetadataValidation
from d1_mn.protocol.detail_codes import detail_code
from d1_mn.protocol.types import NodeDocument, Service, SubjectInfo
from d1_mn.sandbox.authority import KeyPair
from d1_mn.sandbox.cn.accounts import Accounts
from d1_mn.sandbox.cn.api import administration, changes, core, identity, portal, read
from d1_mn.sandbox.cn.editing import CnEditing
from d1_mn.sandbox.cn.habits import Habits
from d1_mn.sandbox.cn.harvest.harvesting import Harvesting
from d1_mn.sandbox.cn.harvest.listing import Listing
from d1_mn.sandbox.cn.holds import Holds
from d1_mn.sandbox.cn.peers import Peers
from d1_mn.sandbox.cn.registry import Registry
from d1_mn.sandbox.cn.replicas.auditing import Auditing
from d1_mn.sandbox.cn.replicas.replica_list import ReplicaList
from d1_mn.sandbox.cn.replicas.replication import Replication
from d1_mn.sandbox.cn.reservations import Reservations
from d1_mn.sandbox.cn.services import Cn
from d1_mn.sandbox.home import ADMIN, subject_of_node
from d1_mn.sandbox.timing import Timing
from d1_mn.settings import ConfigError, Settings
from d1_mn.store.backends import Store

_SERVICES = ("CNCore", "CNRead", "CNAuthorization", "CNIdentity", "CNReplication", "CNRegister")
# Detail codes by method and error. Member Nodes and clients tell the CN's refusals apart by them.
_CODES = {
    # For a path that is no method's, production sends its generic page.
    "": {"NotFound": 404},
    "register": {"IdentifierNotUnique": 4844, "NotAuthorized": 4841},
    "updateNodeCapabilities": {"NotAuthorized": 4821, "ServiceFailure": 4822},
    "resolve": {"NotFound": 4140},
    "reserveIdentifier": {"IdentifierNotUnique": 4210, "NotAuthorized": 4180},
    "hasReservation": {"NotAuthorized": 4924, "NotFound": 4923},
    "getSubjectInfo": {"NotFound": 4564},
    "echoCredentials": {"InvalidToken": 4967},
    "setReplicationStatus": {"NotAuthorized": 4861, "NotFound": 4740, "ServiceFailure": 4700},
    "isNodeAuthorized": {"NotAuthorized": 4871, "NotFound": 4874},
}


def _cn_detail_code(method: str | None, error_name: str) -> str:
    """The CN's own code for an error, or else the Member Node's for the same method."""
    code = _CODES.get(method or "", {}).get(error_name)
    return str(code) if code else detail_code(method, error_name)


class _OwnCoordinator(Coordinator):
    """Answers what a node would ask its CN, from the CN's own records."""

    def __init__(self, *, registry: Registry, accounts: Accounts, token_keys: Sequence[RSAPublicKey]) -> None:
        self._registry = registry
        self._accounts = accounts
        self._token_keys = token_keys

    async def node_of(self, subject: str) -> NodeDocument | None:
        return self._registry.with_subject(subject)

    async def account_of(self, subject: str) -> Account:
        return account_in(self._accounts.info(subject) or SubjectInfo(), subject)

    def token_keys(self) -> Sequence[RSAPublicKey]:
        return self._token_keys


def _own_document(settings: Settings) -> NodeDocument:
    return NodeDocument(
        identifier=settings.node_id,
        name="Sandbox CN",
        description="A small Coordinating Node for rehearsal and testing.",
        base_url=f"{settings.site_url}/cn",
        services=tuple(Service(name, version) for name in _SERVICES for version in ("v1", "v2")),
        subjects=(node_subject(settings), subject_of_node(settings.node_id)),
        contact_subjects=(ADMIN,),
        type="cn",
    )


def create_cn(settings: Settings, timing: Timing, *, auto_approve: bool) -> FastAPI:
    if not settings.tls_cert or not settings.tls_key:
        raise ConfigError("the CN needs tls_cert and tls_key, as it signs tokens with that key")
    token_key = KeyPair(settings.tls_cert, settings.tls_key).private_key()
    token_keys = load_token_keys(settings.tls_cert)

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        async with Store(settings) as store, Http.as_node(settings) as http:
            catalog, holds = store.catalog, Holds()
            accounts = Accounts(catalog)
            registry = Registry(
                own=_own_document(settings), catalog=catalog, accounts=accounts, auto_approve=auto_approve
            )
            await accounts.load()
            await registry.load()
            # Nodes may have come or gone while the CN was away.
            await registry.review()
            coordinator = _OwnCoordinator(registry=registry, accounts=accounts, token_keys=token_keys)
            node = app.state.node = assemble_node(
                settings=settings,
                document=registry.own,
                store=store,
                coordinator=coordinator,
                indexes=[MetadataValidation(settings)],
            )
            peers = Peers(http=http, registry=registry, timing=timing)
            reservations = Reservations(catalog, accounts)
            replicas = ReplicaList(catalog=catalog, registry=registry, peers=peers)
            cn = app.state.cn = Cn(
                registry=registry,
                accounts=accounts,
                reservations=reservations,
                harvesting=Harvesting(
                    core=node,
                    registry=registry,
                    accounts=accounts,
                    reservations=reservations,
                    peers=peers,
                    holds=holds,
                    timing=timing,
                ),
                replicas=replicas,
                editing=CnEditing(catalog=catalog, registry=registry, peers=peers),
                auditing=Auditing(catalog=catalog, registry=registry, replicas=replicas, peers=peers, timing=timing),
                holds=holds,
                token_key=token_key,
            )
            replication = Replication(
                catalog=catalog, registry=registry, replicas=replicas, peers=peers, holds=holds, timing=timing
            )
            kinds = [cn.harvesting.job_kind(), *replication.job_kinds(), *cn.auditing.job_kinds()]
            loops: list[Loop] = [
                peers.keep_pinging,
                Listing(catalog=catalog, registry=registry, peers=peers, timing=timing).keep_polling,
                cn.auditing.keep_auditing,
                node.log.keep_flushing,
                partial(keep_sweeping, store),
                *(JobRunner(kind, catalog=catalog, lease=settings.job_lease).run for kind in kinds),
            ]
            async with running(loops):
                yield
            await node.log.flush()

    routers = (module.router for module in (read, changes, core, identity, portal, administration))
    app = dataone_application(routers, title="Sandbox CN", openapi_url=None, lifespan=lifespan)
    app.add_middleware(Habits)
    app.add_middleware(Gateway, settings=settings, detail_code=_cn_detail_code)
    app.add_middleware(portal.NodesMayRead)
    return app
