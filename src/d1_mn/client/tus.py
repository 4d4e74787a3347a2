"""Calls to a node's resumable uploads."""

import base64
import re
from collections.abc import Mapping

from d1_mn.client.base import InvalidReply
from d1_mn.client.failures import Busy, error_of, host_of
from d1_mn.client.http import Content, Http
from d1_mn.protocol.errors import NotImplementedByNode

# The node never answers with these, but a proxy that lets only DataONE's methods through does.
_BLOCKED = (403, 405, 501)
# Another request is in the way, or this one stalled.
_ASK_AGAIN = {"HEAD": (423,), "PATCH": (400, 409, 423)}


class TusClient:
    def __init__(self, http: Http, url: str) -> None:
        self._http = http
        self._url = url

    async def begin(self, size: int, algorithm: str, key: str) -> str:
        """The address of the caller's upload under `key`, which is new unless it has been begun before."""
        metadata = f"checksumAlgorithm {base64.b64encode(algorithm.encode()).decode()}"
        headers = {"Upload-Length": str(size), "Upload-Metadata": metadata, "Idempotency-Key": key}
        location = (await self._call("POST", self._url, headers)).get("location", "")
        # Only the id is taken: credentials go only where the user pointed.
        if not (found := re.search(r"\w+$", location, re.ASCII)):
            raise InvalidReply(f"{host_of(self._url)} did not say where the upload is")
        return f"{self._url}/{found[0]}"

    async def offset(self, address: str) -> int:
        return self._offset_in(await self._call("HEAD", address, {}))

    async def append(self, address: str, offset: int, content: Content) -> int:
        headers = {"Upload-Offset": str(offset), "Content-Type": "application/offset+octet-stream"}
        return self._offset_in(await self._call("PATCH", address, headers, content))

    async def discard(self, address: str) -> None:
        await self._call("DELETE", address, {})

    def _offset_in(self, headers: Mapping[str, str]) -> int:
        if not re.fullmatch(r"[0-9]{1,20}", offset := headers.get("upload-offset", "")):
            raise InvalidReply(f"{host_of(self._url)} did not say how far the upload has come")
        return int(offset)

    async def _call(
        self, method: str, url: str, headers: dict[str, str], content: Content | None = None
    ) -> Mapping[str, str]:
        async with self._http.request(method, url, {"Tus-Resumable": "1.0.0"} | headers, content) as response:
            if response.is_success:
                # Read to its end, so that the connection is kept, and with it the worker that has the hashes so far.
                await response.aread()
                return response.headers
            error = await error_of(response)
            if response.status_code in _BLOCKED or (method, response.status_code) == ("POST", 404):
                raise NotImplementedByNode(error.description)
            raise Busy(error.description) if response.status_code in _ASK_AGAIN.get(method, ()) else error
