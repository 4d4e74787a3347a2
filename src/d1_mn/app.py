"""The one place where the node's parts are wired together."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, aclosing, asynccontextmanager
from functools import partial

from fastapi import FastAPI

from d1_mn.api import authorization, core, docs, operations, packages, read, replication, search, storage, views
from d1_mn.auth.authenticator import Authenticator
from d1_mn.auth.certificates import node_subject
from d1_mn.client.coordinating_node import CoordinatingNodeClient
from d1_mn.client.http import Http, client_tls
from d1_mn.federation.coordinator import CnDirectory, directory_of
from d1_mn.federation.notifying import Notifying
from d1_mn.federation.refreshing import Refreshing
from d1_mn.federation.webhooks import Webhooks
from d1_mn.http.application import dataone_application
from d1_mn.http.gateway import Gateway
from d1_mn.http.observer import observe
from d1_mn.jobs.loops import Loop, running
from d1_mn.jobs.runner import JobRunner
from d1_mn.node.byte_removal import byte_removal, keep_sweeping
from d1_mn.node.capabilities import node_document
from d1_mn.node.coordinator import Coordinator
from d1_mn.node.event_log import EventLog
from d1_mn.node.holdings import Holdings
from d1_mn.node.node_id import adopt_node_id
from d1_mn.node.packages.indexing import PackageIndex
from d1_mn.node.reading import Reading
from d1_mn.node.services import Node
from d1_mn.node.validation import MetadataValidation
from d1_mn.node.writing.editing import Editing
from d1_mn.node.writing.publishing import Publishing
from d1_mn.preserve import background as preservation
from d1_mn.replicate.pulling import Pulling
from d1_mn.search.indexing import SearchIndex
from d1_mn.settings import Settings
from d1_mn.store.backends import Store
from d1_mn.store.catalog import Catalog
from d1_mn.web import site
from d1_mn.web.errors import error_page


@asynccontextmanager
async def _coordinator(settings: Settings, catalog: Catalog) -> AsyncIterator[Coordinator]:
    if not settings.cn_url:
        yield Coordinator()
        return
    async with Http.as_node(settings) as http:
        cn = CoordinatingNodeClient(http, settings.cn_url)
        async with aclosing(CnDirectory(cn=cn, catalog=catalog, fresh_seconds=settings.cn_cache_seconds)) as directory:
            await directory.load()
            yield directory


@asynccontextmanager
async def open_node(settings: Settings, *, create: bool = True) -> AsyncIterator[Node]:
    """A node with its store open and no background work running, as commands use it."""
    async with Store(settings, create=create) as store, _coordinator(settings, store.catalog) as coordinator:
        catalog = store.catalog
        indexes = [MetadataValidation(settings), PackageIndex(settings), SearchIndex(settings)]
        holdings = Holdings(node_id=settings.node_id, store=store, indexes=indexes)
        node = Node(
            settings=settings,
            document=node_document(settings, node_subject(settings)),
            store=store,
            coordinator=coordinator,
            authenticator=Authenticator(settings=settings, directory=coordinator),
            holdings=holdings,
            reading=Reading(settings=settings, store=store, holdings=holdings),
            publishing=Publishing(settings=settings, catalog=catalog, holdings=holdings, coordinator=coordinator),
            editing=Editing(settings=settings, catalog=catalog, holdings=holdings, coordinator=coordinator),
            log=EventLog(settings=settings, catalog=catalog),
        )
        holdings.listeners += preservation.listeners(node)
        if directory := directory_of(coordinator):
            holdings.listeners.append(Notifying(node, directory).on_change)
        if settings.webhook_urls:
            holdings.listeners.append(Webhooks(settings).on_change)
        yield node


@asynccontextmanager
async def _background_work(node: Node) -> AsyncIterator[None]:
    settings, webhooks = node.settings, Webhooks(node.settings)
    kinds = [byte_removal(node.store), *preservation.job_kinds(node)]
    loops: list[Loop] = [node.log.keep_flushing, partial(keep_sweeping, node.store)]
    async with AsyncExitStack() as stack:
        if directory := directory_of(node.coordinator):
            for part in (Pulling(node, directory, webhooks), Refreshing(node, directory), Notifying(node, directory)):
                kinds += part.job_kinds()
            loops.append(directory.keep_fresh)
        if settings.webhook_urls:
            # Watchers are outside DataONE, so they are not shown the node's certificate.
            http = Http(tls=client_tls(server_ca=settings.server_ca), timeout=settings.peer_timeout)
            kinds.append(webhooks.job_kind(await stack.enter_async_context(http)))
        loops += [JobRunner(kind, catalog=node.catalog, lease=settings.job_lease).run for kind in kinds]
        stack.push_async_callback(node.log.flush)
        async with running(loops):
            yield


def create_app(settings: Settings | None = None) -> FastAPI:
    """The node as an ASGI application. It opens its store, and runs its background work, during its lifespan."""
    settings = settings or Settings()

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        async with open_node(settings) as node:
            await adopt_node_id(node.catalog, settings.node_id)
            app.state.node = node
            async with _background_work(node):
                yield

    modules = (read, storage, core, authorization, replication, packages, search, views, operations, docs, site)
    app = dataone_application(
        (module.router for module in modules),
        title=settings.node_name,
        summary="The DataONE Member Node API, versions 2 and 1.",
        lifespan=lifespan,
    )
    app.add_middleware(Gateway, settings=settings, error_page=error_page)
    observe(app, settings)
    return app
