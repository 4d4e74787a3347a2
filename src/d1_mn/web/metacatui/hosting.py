"""Serving the release in `metacatui_dir` under /metacatui."""

import json
import re
import secrets

from starlette.requests import Request
from starlette.responses import RedirectResponse, Response
from starlette.staticfiles import StaticFiles

from d1_mn.http.calls import authenticated_call
from d1_mn.node.packages.contents import Contents
from d1_mn.operations.metacatui_release import CONFIG_PATH, read_release
from d1_mn.protocol.errors import DataOneError, NotFound, excerpt
from d1_mn.protocol.formats import METADATA_FORMATS, RESOURCE_MAP
from d1_mn.protocol.identifiers import decode_segment, encode_segment
from d1_mn.settings import Settings
from d1_mn.store.packages.members import Packages
from d1_mn.web.links import Links
from d1_mn.web.metacatui.configuration import configuration_script, other_sources
from d1_mn.web.metacatui.policy import application_policy, with_nonce
from d1_mn.web.routing import PageRouter

_CONFIG = "config/config.js"
# The parts of a release. Any other path is one of MetacatUI's own pages, such as view/{id}.
_IN_RELEASE = re.compile(r"(components|config|css|font|img|js)/|loader\.js$")
_HIDDEN_OR_ODD = re.compile(r"/\.|[\\\x00-\x1f\ud800-\udfff]")
_HOST = re.compile(r"[a-z0-9.-]{1,253}(:\d{1,5})?", re.ASCII | re.IGNORECASE)
_FILE_HEADERS = {"cache-control": "max-age=3600", "content-security-policy": "sandbox; default-src 'none'"}


def hosting_router(settings: Settings) -> PageRouter:
    release, root = read_release(settings), Links.local(settings).page("metacatui/")
    index = CONFIG_PATH.sub(lambda _: json.dumps(root + _CONFIG), release.page)
    others, script = other_sources(settings), configuration_script(settings)
    files, router = StaticFiles(directory=release.folder), PageRouter()

    def page(host: str) -> Response:
        # A source with a path must name its host, and the visitor may know the node by another than base_url's.
        folders = [f"{settings.site_url}/metacatui/", *([host + root] if _HOST.fullmatch(host) else [])]
        nonce = secrets.token_hex(16)
        policy = application_policy(nonce, folders, others)
        headers = {"content-security-policy": policy, "referrer-policy": "strict-origin", "cache-control": "no-cache"}
        return Response(with_nonce(index, nonce), media_type="text/html", headers=headers)

    @router.page("/metacatui")
    @router.page("/metacatui/{path:path}")
    async def metacatui(request: Request) -> Response:
        path = decode_segment(request.path_params.get("path", ""))
        if path == _CONFIG:
            return Response(script, media_type="text/javascript", headers={"cache-control": "no-cache"})
        if path.startswith("view/") and (target := await _file_in_its_dataset(request, path.removeprefix("view/"))):
            return RedirectResponse(f"{root}view/{target}", 302, {"cache-control": "no-store"})
        if not _IN_RELEASE.match(path):
            return page(request.headers.get("host", ""))
        if _HIDDEN_OR_ODD.search(path):
            raise NotFound(f"MetacatUI has no file {excerpt(path)}")
        reply = await files.get_response(path, request.scope)
        reply.headers.update(_FILE_HEADERS)
        return reply

    return router


async def _file_in_its_dataset(request: Request, identifier: str) -> str | None:
    """Where a data file is shown. MetacatUI sets out for the same place by itself, but stops at a blank page."""
    try:
        call = await authenticated_call(request)
        file = await call.node.reading.find(identifier, call.caller)
    except DataOneError:
        return None
    if file.format_id == RESOURCE_MAP or file.format_id in METADATA_FORMATS:
        return None
    async with call.node.catalog.snapshot() as view:
        maps = await Packages(view.session).maps_of(file, call.caller.reader, 1, speaking=True)
        document = (await Contents(view, call.caller).documents(maps[0], file)).own if maps else None
    return f"{encode_segment(document.pid)}#{encode_segment(file.pid)}" if document else None
