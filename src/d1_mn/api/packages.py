"""MNPackage."""

from d1_mn.datasets.bag import BAGIT_097
from d1_mn.http.calls import Call
from d1_mn.http.headers import attachment
from d1_mn.http.responses import StreamedResponse
from d1_mn.http.routing import DataOneRouter
from d1_mn.node.packages.bags import PACKAGE_TYPES, get_package

router = DataOneRouter("MNPackage")


@router.method("getPackage", "GET /packages/{packageType}/{id}", query=["[path]"], returns="application/zip")
async def get_typed_package(call: Call) -> StreamedResponse:
    """A dataset as a zipped bag. `packageType` is `application/bagit-097` or `application/bagit-1.0`."""
    package_type, identifier = call.path("packageType"), call.id
    # A person at a shell, or a proxy, leaves the slash in the type unescaped.
    subtype, _, rest = identifier.partition("/")
    if f"{package_type}/{subtype}" in PACKAGE_TYPES:
        package_type, identifier = f"{package_type}/{subtype}", rest
    return await _bag(call, package_type, identifier)


@router.method("getPackage", "GET /packages/{id}", query=["[path]"], returns="application/zip", alias=True)
async def get_default_package(call: Call) -> StreamedResponse:
    """A dataset as a zipped `application/bagit-097` bag. This is Metacat's v1 route, which names no type."""
    return await _bag(call, BAGIT_097, call.id)


async def _bag(call: Call, package_type: str, identifier: str) -> StreamedResponse:
    only = [value for name, value in call.query.pairs if name == "path"]
    package = await get_package(call.node, package_type, identifier, call.caller, call.version, only)
    headers = [
        (b"content-type", b"application/zip"),
        (b"content-disposition", attachment(package.file_name)),
        # What is in it depends on who asks.
        (b"cache-control", b"private, no-store"),
    ]
    return StreamedResponse(package.chunks, headers)
