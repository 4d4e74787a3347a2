"""Serving the release in `metacatui_dir` under /metacatui."""

import json
import re

from starlette.requests import Request
from starlette.responses import Response
from starlette.staticfiles import StaticFiles

from d1_mn.operations.metacatui_release import CONFIG_PATH, read_release
from d1_mn.protocol.errors import NotFound, excerpt
from d1_mn.protocol.identifiers import decode_segment
from d1_mn.settings import Settings
from d1_mn.web.links import Links
from d1_mn.web.metacatui.configuration import configuration_script, other_sources
from d1_mn.web.metacatui.policy import application_policy, script_hashes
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
    hashes, others, script = script_hashes(index), other_sources(settings), configuration_script(settings)
    files, router = StaticFiles(directory=release.folder), PageRouter()

    def page(host: str) -> Response:
        # A source with a path must name its host, and the visitor may know the node by another than base_url's.
        folders = [f"{settings.site_url}/metacatui/", *([host + root] if _HOST.fullmatch(host) else [])]
        policy = application_policy(hashes, folders, others)
        headers = {"content-security-policy": policy, "referrer-policy": "strict-origin", "cache-control": "no-cache"}
        return Response(index, media_type="text/html", headers=headers)

    @router.page("/metacatui")
    @router.page("/metacatui/{path:path}")
    async def metacatui(request: Request) -> Response:
        path = decode_segment(request.path_params.get("path", ""))
        if path == _CONFIG:
            return Response(script, media_type="text/javascript", headers={"cache-control": "no-cache"})
        if not _IN_RELEASE.match(path):
            return page(request.headers.get("host", ""))
        if _HIDDEN_OR_ODD.search(path):
            raise NotFound(f"MetacatUI has no file {excerpt(path)}")
        reply = await files.get_response(path, request.scope)
        reply.headers.update(_FILE_HEADERS)
        return reply

    return router
