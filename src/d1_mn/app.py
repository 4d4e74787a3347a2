"""The one place where the node's parts are wired together."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import FastAPI

from d1_mn.api import authorization, core, docs, operations, packages, query, read, storage, views
from d1_mn.api.application import dataone_application
from d1_mn.api.gateway import Gateway
from d1_mn.api.observer import Observer
from d1_mn.auth.authenticator import Authenticator
from d1_mn.auth.certificates import node_subject
from d1_mn.node.capabilities import node_document
from d1_mn.node.coordinator import Coordinator
from d1_mn.node.editing import Editing
from d1_mn.node.event_log import EventLog
from d1_mn.node.holdings import Holdings
from d1_mn.node.identity import adopt_node_id
from d1_mn.node.job_runner import JobRunner
from d1_mn.node.package_index import PackageIndex
from d1_mn.node.publishing import Publishing
from d1_mn.node.reading import Reading
from d1_mn.node.search_index import SearchIndex
from d1_mn.node.services import Node
from d1_mn.node.upkeep import byte_removal, keep_sweeping
from d1_mn.node.validation import MetadataValidation
from d1_mn.settings import Settings
from d1_mn.store.backends import Store
from d1_mn.web import site
from d1_mn.web.errors import error_page


@asynccontextmanager
async def open_node(settings: Settings, *, create: bool = True) -> AsyncIterator[Node]:
    """A node with its store open and no background work running, as commands use it."""
    async with Store(settings, create=create) as store:
        catalog = store.catalog
        coordinator = Coordinator()
        indexes = [MetadataValidation(settings), PackageIndex(settings), SearchIndex(settings)]
        holdings = Holdings(node_id=settings.node_id, store=store, indexes=indexes)
        yield Node(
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


@asynccontextmanager
async def _background_work(node: Node) -> AsyncIterator[None]:
    kinds = [byte_removal(node.store)]
    runners = [JobRunner(kind, catalog=node.catalog, lease=node.settings.job_lease).run() for kind in kinds]
    tasks = [asyncio.create_task(work) for work in (*runners, node.log.keep_flushing(), keep_sweeping(node.store))]
    try:
        yield
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        await node.log.flush()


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

    modules = (read, storage, core, authorization, packages, query, views, operations, docs, site)
    app = dataone_application(
        (module.router for module in modules),
        title=settings.node_name,
        summary="The DataONE Member Node API, versions 2 and 1.",
        lifespan=lifespan,
    )
    app.add_middleware(Gateway, settings=settings, error_page=error_page)
    app.add_middleware(Observer, settings=settings)
    return app
