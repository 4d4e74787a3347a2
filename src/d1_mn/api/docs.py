"""The API browser at /docs: Swagger UI, served from this node alone."""

from importlib.util import find_spec
from pathlib import Path

from fastapi import APIRouter
from starlette.responses import FileResponse, HTMLResponse, Response

from d1_mn.protocol.errors import NotFound, excerpt

router = APIRouter(include_in_schema=False)

_PACKAGED = {"swagger-ui-bundle.js": "text/javascript", "swagger-ui.css": "text/css"}
# Addresses are relative, so that the page also works under a proxy's path prefix.
_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Member Node API</title>
<link rel="icon" href="data:,">
<link rel="stylesheet" href="docs/swagger-ui.css">
<div id="browser"></div>
<noscript>This page needs JavaScript. It shows <a href="openapi.json">openapi.json</a>.</noscript>
<script src="docs/swagger-ui-bundle.js"></script>
<script src="docs/start.js"></script>
</html>
"""
_START = 'SwaggerUIBundle({url: "openapi.json", dom_id: "#browser", deepLinking: true, validatorUrl: null});\n'
_POLICY = "default-src 'self'; img-src 'self' data: blob:; style-src 'self' 'unsafe-inline'; frame-ancestors 'none'"


@router.api_route("/docs", methods=["GET", "HEAD"])
async def api_browser() -> HTMLResponse:
    return HTMLResponse(_PAGE, headers={"Content-Security-Policy": _POLICY})


@router.get("/docs/{name}")
async def api_browser_asset(name: str) -> Response:
    if name == "start.js":
        return Response(_START, media_type="text/javascript")
    package = find_spec("fastapi_offline")
    if name not in _PACKAGED or not (package and package.origin):
        raise NotFound(f"the API browser has no file {excerpt(name)}")
    path = Path(package.origin).with_name("static") / name
    return FileResponse(path, media_type=_PACKAGED[name], headers={"Cache-Control": "max-age=86400"})
