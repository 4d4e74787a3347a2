"""The stylesheets, the scripts and the icon."""

import hashlib
from functools import cache
from pathlib import Path

from starlette.requests import Request
from starlette.responses import Response

from d1_mn.http.compression import Compressible
from d1_mn.protocol.errors import NotFound, excerpt
from d1_mn.web.routing import PageRouter

_MEDIA_TYPES = {
    "icon.svg": b"image/svg+xml",
    **dict.fromkeys(("site.css", "deposit.css"), b"text/css; charset=utf-8"),
    **dict.fromkeys(("deposit.js", "deposit-files.js", "tus.js"), b"text/javascript; charset=utf-8"),
}

router = PageRouter()


@cache
def _load(name: str) -> tuple[bytes, str]:
    content = Path(__file__).with_name("static").joinpath(name).read_bytes()
    return content, hashlib.sha256(content).hexdigest()[:12]


def asset_path(name: str) -> str:
    """The path of a static file, with a hash of its content so that browsers may cache it for ever."""
    return f"static/{name}?v={_load(name)[1]}"


@router.page("/static/{name}")
async def asset(request: Request) -> Response:
    name = request.path_params["name"]
    if name not in _MEDIA_TYPES:
        raise NotFound(f"there is no static file {excerpt(name)}")
    content, version = _load(name)
    # During an upgrade, an old server may be asked for the new version.
    lifetime = b"max-age=31536000, immutable" if request.query_params.get("v") == version else b"no-cache"
    return Compressible(content, [(b"content-type", _MEDIA_TYPES[name]), (b"cache-control", lifetime)])
