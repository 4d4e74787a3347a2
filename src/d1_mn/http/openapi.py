"""The OpenAPI description. Handlers read their own inputs, so FastAPI cannot infer them; routes declare them."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from fastapi import FastAPI

from d1_mn.protocol.checksums import ALGORITHMS
from d1_mn.protocol.detail_codes import DETAIL_CODES
from d1_mn.protocol.errors import ERRORS_BY_NAME
from d1_mn.protocol.types import PERMISSIONS_BY_LABEL

_COUNT = {"type": "integer", "minimum": 0}
_SCHEMAS: dict[str, dict[str, Any]] = {
    "version": {"enum": ["v2", "v1"]},
    "action": {"enum": list(PERMISSIONS_BY_LABEL)},
    "checksumAlgorithm": {"enum": list(ALGORITHMS), "default": "SHA-1"},
    "scheme": {"enum": ["UUID"]},
    "start": _COUNT,
    "count": _COUNT,
    "rows": _COUNT,
    "serialVersion": _COUNT,
    "replicaStatus": {"type": "boolean", "default": True},
}
_DESCRIPTIONS = {
    "accessPolicy": "An `accessPolicy` document",
    "count": "Entries wanted; 1000 by default",
    "event": "Only this kind of event",
    "formatId": "Only objects of this format",
    "fragment": "Ignored",
    "fromDate": "ISO 8601, inclusive; UTC unless it has a zone",
    "id": "A PID or, in v2, a SID",
    "idFilter": "Only identifiers that start with this",
    "identifier": "Only this PID, or the members of this series",
    "message": "An `error` document",
    "newPid": "The PID of the new version",
    "object": "The object's bytes. Give this, `upload`, or for a proxy object the header `VENDOR-GMN-REMOTE-URL`",
    "path": "Only this file or folder of the dataset; may be repeated",
    "pid": "The object's PID",
    "pidFilter": "Another name for `idFilter`",
    "policy": "A `replicationPolicy` document",
    "replicaStatus": "False leaves out replicas held for other nodes",
    "serialVersion": "The object's current serialVersion",
    "sourceNode": "The node to copy from",
    "start": "Entries to skip",
    "sysmeta": "A `systemMetadata` document, v1 or v2",
    "toDate": "ISO 8601, exclusive; UTC unless it has a zone",
    "upload": "The address of a finished resumable upload, in place of `object`",
    "userId": "The new rights holder",
}
_DOWNLOADS = ("get", "describe", "getReplica")
_DOWNLOAD_HEADERS = ("[Range]", "[If-Range]", "[If-Match]", "[If-None-Match]", "[If-Modified-Since]")
_OBJECT_HEADERS = {
    "Content-Disposition": "The file name",
    "DataONE-Checksum": "`algorithm,hex`",
    "DataONE-FormatId": "The formatId",
    "DataONE-ObjectFormat": "The formatId",
    "DataONE-SerialVersion": "The serialVersion",
    "ETag": "The SHA-256 of the bytes, once they have been verified",
    "Last-Modified": "The dateSysMetadataModified",
}
# The specification gives these no detail codes on a Member Node.
_SETTERS = ("setAccessPolicy", "setOwner", "setReplicationPolicy")
_SETTER_ERRORS = ("InvalidRequest", "NotAuthorized", "InvalidToken", "NotFound", "VersionMismatch", "ServiceFailure")
_TEXT = {"type": "string"}
_FILE = {"type": "string", "format": "binary", "contentMediaType": "application/octet-stream"}


def _name(declared: str) -> str:
    return declared.strip("[]@")


def _schema(declared: str) -> dict[str, Any]:
    name = _name(declared)
    schema = _FILE if "@" in declared else _TEXT | _SCHEMAS.get(name, {})
    return schema | ({"description": _DESCRIPTIONS[name]} if name in _DESCRIPTIONS else {})


def _parameter(declared: str, place: str) -> dict[str, Any]:
    schema = _schema(declared)
    described = {"description": schema.pop("description")} if "description" in schema else {}
    return {"name": _name(declared), "in": place, "required": "[" not in declared, "schema": schema} | described


def _xml(root: str) -> dict[str, Any]:
    return {"text/xml": {"schema": {"type": "object", "xml": {"name": root}}}}


def _responses(method: str, verb: str, returns: str) -> dict[str, Any]:
    if returns == "true":
        success = {"description": "Success", "content": {"text/plain": {}}}
    elif "/" in returns:
        success = {"description": "The content", "content": {media_type: {} for media_type in returns.split()}}
    else:
        success = {"description": f"An XML `{returns}` document", "content": _xml(returns)}
    errors = defaultdict(list)
    for name, code in DETAIL_CODES.get(method, {}).items():
        errors[str(ERRORS_BY_NAME[name].status)].append(f"{name} ({code})")
    if method in _SETTERS:
        for name in _SETTER_ERRORS:
            errors[str(ERRORS_BY_NAME[name].status)].append(name)
    responses: dict[str, Any] = {"200": success}
    if method in _DOWNLOADS:
        success["headers"] = {name: {"description": text, "schema": _TEXT} for name, text in _OBJECT_HEADERS.items()}
        responses["304"] = {"description": "Not modified"}
        errors["412"].append("InvalidRequest: `If-Match` does not name the ETag")
        if verb == "GET":
            responses["206"] = {"description": "The requested range", "content": {"*/*": {}}}
            errors["416"].append("InvalidRequest: the range lies outside the object")
    for status, names in [*sorted(errors.items()), ("default", ["Any other DataONE error"])]:
        responses[status] = {"description": ", ".join(names), "content": _xml("error")}
    if verb == "HEAD":
        for response in responses.values():
            response.pop("content", None)
    return responses


def operation(
    method: str, verb: str, route: str, returns: str, query: Sequence[str], parts: Sequence[str]
) -> dict[str, Any]:
    described: dict[str, Any] = {
        "parameters": [
            *(_parameter(name, "path") for name in re.findall(r"\{(\w+)", route)),
            *(_parameter(name, "query") for name in query),
            *(_parameter(name, "header") for name in (_DOWNLOAD_HEADERS if method in _DOWNLOADS else ())),
        ],
        "responses": _responses(method, verb, returns),
    }
    if parts:
        form: dict[str, Any] = {
            "type": "object",
            "properties": {_name(part): _schema(part) for part in parts},
            "required": [_name(part) for part in parts if "[" not in part],
        }
        if "[upload]" in parts:
            form["oneOf"] = [{"required": ["object"]}, {"required": ["upload"]}]
        described["requestBody"] = {"required": True, "content": {"multipart/form-data": {"schema": form}}}
    return described


def describe_authentication(app: FastAPI) -> None:
    generate = app.openapi

    def with_authentication() -> dict[str, Any]:
        description = generate()
        description.setdefault("components", {})["securitySchemes"] = {
            "token": {"type": "http", "scheme": "bearer", "bearerFormat": "JWT"},
            "certificate": {"type": "mutualTLS"},
        }
        # Relative to the description's own address, which keeps a proxy's path prefix.
        description["servers"] = [{"url": "."}]
        description["security"] = [{}, {"token": []}, {"certificate": []}]
        return description

    app.openapi = with_authentication  # type: ignore[method-assign]
