"""The one place where the node's parts are wired together."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, aclosing, asynccontextmanager
from functools import partial

from fastapi import APIRouter, FastAPI

from d1_mn.api import (
    authorization,
    batch,
    core,
    docs,
    dois,
    operations,
    packages,
    read,
    replication,
    review,
    search,
    storage,
    uploads,
    views,
)
from d1_mn.auth.certificates import node_subject
from d1_mn.batch.finishing import Finishing
from d1_mn.client.coordinating_node import CoordinatingNodeClient
from d1_mn.client.http import Http, client_tls
from d1_mn.doi.following import follow_dois
from d1_mn.doi.minting import check_doi_is_free
from d1_mn.doi.registering import Registering, open_registrar
from d1_mn.doi.survey import note_stored_dois
from d1_mn.federation.coordinator import RemoteCoordinator, remote_coordinator
from d1_mn.federation.notifying import Notifying
from d1_mn.federation.refreshing import Refreshing
from d1_mn.federation.webhooks import Webhooks
from d1_mn.http.application import dataone_application
from d1_mn.http.gateway import Gateway
from d1_mn.http.observer import observe
from d1_mn.jobs.loops import Loop, running
from d1_mn.jobs.quarantine import Quarantine
from d1_mn.jobs.runner import JobRunner
from d1_mn.node.byte_removal import byte_removal, keep_sweeping
from d1_mn.node.capabilities import node_document
from d1_mn.node.coordinator import Coordinator
from d1_mn.node.node_id import adopt_node_id
from d1_mn.node.packages.drafting import keep_sweeping_packages
from d1_mn.node.packages.indexing import PackageIndex
from d1_mn.node.services import Node, assemble_node
from d1_mn.node.validation import MetadataValidation
from d1_mn.node.withholding import remember_edit
from d1_mn.preserve.audit.repair import Repair
from d1_mn.preserve.audit.scheduled import ScheduledAudit
from d1_mn.replicate.pulling import Pulling
from d1_mn.search.by_name import keep_names_filled
from d1_mn.search.indexing import SearchIndex
from d1_mn.search.rereading import Rereading
from d1_mn.settings import Settings
from d1_mn.store.backends import Store
from d1_mn.store.catalog import Catalog
from d1_mn.uploads.service import Uploads
from d1_mn.usage.downloads import DownloadCounting
from d1_mn.web import assets, crawlers, home, review_links
from d1_mn.web import search as search_page
from d1_mn.web.account import datasets as my_datasets
from d1_mn.web.account import overview, signing_in
from d1_mn.web.citing import routes as citing
from d1_mn.web.deposit import managing
from d1_mn.web.deposit import page as deposit_page
from d1_mn.web.errors import error_page
from d1_mn.web.landing import page as landing_page
from d1_mn.web.metacatui import old_links


@asynccontextmanager
async def _coordinator(settings: Settings, catalog: Catalog) -> AsyncIterator[Coordinator]:
    if not settings.cn_url:
        yield Coordinator()
        return
    async with Http.as_node(settings) as http:
        cn = CoordinatingNodeClient(http, settings.cn_url)
        async with aclosing(
            RemoteCoordinator(cn=cn, catalog=catalog, node_id=settings.node_id, fresh_seconds=settings.cn_cache_seconds)
        ) as remote:
            await remote.load()
            yield remote


@asynccontextmanager
async def open_node(settings: Settings, *, create: bool = True) -> AsyncIterator[Node]:
    """Open a node's store and wire up its services, without starting background work. Commands use it this way."""
    async with Store(settings, create=create) as store, _coordinator(settings, store.catalog) as coordinator:
        node = assemble_node(
            settings=settings,
            document=node_document(settings, node_subject(settings)),
            store=store,
            coordinator=coordinator,
            indexes=[MetadataValidation(settings), PackageIndex(settings, store.catalog), SearchIndex()],
            claim_checks=[partial(check_doi_is_free, settings, store.catalog)],
        )
        listeners = node.holdings.listeners
        listeners.append(Repair(node).on_change)
        listeners.append(partial(remember_edit, forwards=settings.sysmeta_authority == "cn"))
        if remote := remote_coordinator(coordinator):
            listeners.append(Notifying(node, remote).on_change)
        if settings.webhook_urls:
            listeners.append(Webhooks(settings).on_change)
        if settings.doi_shoulder:
            listeners.append(partial(follow_dois, settings))
        yield node


@asynccontextmanager
async def _background_work(node: Node) -> AsyncIterator[None]:
    settings, webhooks = node.settings, Webhooks(node.settings)
    rereading = Rereading(node)
    kinds = [byte_removal(node.store), Repair(node).job_kind(), ScheduledAudit(node).job_kind(), rereading.job_kind()]
    loops: list[Loop] = [node.log.keep_flushing, partial(keep_sweeping, node.store), Uploads(node).keep_expiring]
    loops += [partial(keep_sweeping_packages, node.catalog), rereading.keep_queued, *node.authenticator.trust.loops()]
    loops.append(partial(keep_names_filled, node.catalog))
    kinds.append(DownloadCounting(node).job_kind())
    finishing = Finishing(node)
    await finishing.finish_all()
    await note_stored_dois(node.catalog, settings)
    kinds.append(finishing.job_kind())
    loops.append(finishing.keep_sweeping)
    async with AsyncExitStack() as stack:
        if remote := remote_coordinator(node.coordinator):
            for part in (Pulling(node, remote, webhooks), Refreshing(node, remote), Notifying(node, remote)):
                kinds += part.job_kinds()
            loops.append(remote.keep_fresh)
        if settings.webhook_urls:
            # Watchers are outside DataONE, so they are not shown the node's certificate.
            http = Http(tls=client_tls(server_ca=settings.server_ca), timeout=settings.peer_timeout)
            kinds.append(webhooks.job_kind(await stack.enter_async_context(http)))
        if settings.doi_shoulder:
            kinds.append(Registering(node, await stack.enter_async_context(open_registrar(settings))).job_kind())
        runner = partial(JobRunner, catalog=node.catalog, lease=settings.job_lease, quarantine=Quarantine())
        loops += [runner(kind).run for kind in kinds]
        stack.push_async_callback(node.log.flush)
        await stack.enter_async_context(running(loops))
        stack.callback(node.catalog.begin_stopping)
        yield


def _metacatui(settings: Settings) -> APIRouter:
    if not settings.metacatui_dir:
        return old_links.router
    from d1_mn.web.metacatui.hosting import hosting_router

    return hosting_router(settings)


def _sign_in_routers(settings: Settings) -> list[APIRouter]:
    routers: list[APIRouter] = [signing_in.router, overview.router, my_datasets.router]
    routers += [review_links.router, review.router]
    if settings.oidc_providers:
        from d1_mn.web.account import providers

        routers.append(providers.router)
    if not settings.cn_url:
        from d1_mn.api import stand_alone_cn
        from d1_mn.web.account import portal

        routers += [portal.router, stand_alone_cn.router]
    return routers


def create_app(settings: Settings | None = None) -> FastAPI:
    """Build the node as an ASGI application. Its lifespan opens the store and runs the background work."""
    settings = settings or Settings()

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        async with open_node(settings) as node:
            await adopt_node_id(node.catalog, settings.node_id)
            app.state.node = node
            async with _background_work(node):
                yield

    routes = (
        read,
        storage,
        core,
        uploads,
        batch,
        dois,
        authorization,
        replication,
        packages,
        search,
        views,
        operations,
        docs,
    )
    pages = (home, search_page, landing_page, citing, deposit_page, managing, crawlers, assets)
    app = dataone_application(
        (*(module.router for module in (*routes, *pages)), *_sign_in_routers(settings), _metacatui(settings)),
        title=settings.node_name,
        summary="The DataONE Member Node API, versions 2 and 1.",
        lifespan=lifespan,
    )
    app.add_middleware(Gateway, settings=settings, error_page=error_page)
    observe(app, settings)
    return app
