"""DataCite's REST API, as a registrar."""

import base64
import json
from collections.abc import Mapping
from contextlib import suppress
from urllib.parse import quote

from d1_mn.client.failures import host_of, outage_of
from d1_mn.client.http import Http
from d1_mn.client.registrar import DoiState, Registration, Rejected
from d1_mn.protocol.errors import Unavailable
from d1_mn.settings import Settings

_JSON_API = "application/vnd.api+json"
_MAX_REPLY = 64 * 2**20
_STATES: dict[str, DoiState] = {"draft": "draft", "registered": "hidden", "findable": "findable"}
# An update keeps each field that it leaves out, so a whole record has to blank them.
_BLANK: dict[str, object] = {"language": None, "version": None} | {
    name: []
    for name in ("subjects", "relatedIdentifiers", "rightsList", "descriptions", "geoLocations", "fundingReferences")
}
_FINAL = (404, 413, 422)
_ADVICE = {
    401: "; check datacite_username and datacite_password",
    403: "; check that the account owns the prefix of doi_shoulder, and that the DOI is not another account's",
}


class DataCite:
    def __init__(self, http: Http, settings: Settings) -> None:
        password = settings.datacite_password.get_secret_value() if settings.datacite_password else ""
        account = base64.b64encode(f"{settings.datacite_username}:{password}".encode()).decode()
        self._http = http
        self._url = settings.datacite_url or ""
        self._headers = {"Authorization": f"Basic {account}", "Accept": _JSON_API, "Content-Type": _JSON_API}

    async def look_up(self, doi: str) -> Registration | None:
        return await self._call("GET", doi, b"")

    async def submit(
        self, doi: str, wanted: Registration, now: DoiState | None, record: Mapping[str, object]
    ) -> DoiState:
        attributes = (_BLANK if "titles" in record else {}) | dict(record) | {"doi": doi, "url": wanted.url}
        if wanted.state == "findable":
            attributes["event"] = "publish"
        elif now != "hidden":
            attributes["event"] = "hide" if now == "findable" else "register"
        body = json.dumps({"data": {"type": "dois", "attributes": attributes}}).encode()
        reached = await self._call("PUT", doi, body)
        return reached.state if reached else "draft"

    async def _call(self, method: str, doi: str, body: bytes) -> Registration | None:
        host, url = host_of(self._url), f"{self._url}/dois/{quote(doi)}"
        response, content = await self._http.fetch(method, url, self._headers, body, _MAX_REPLY)
        status, errors = response.status_code, _errors_in(content)
        # A 404 without DataCite's errors is some other server's, and says nothing of the DOI.
        if (method, status) == ("GET", 404) and errors:
            return None
        if not response.is_success:
            words = f"{host} answered HTTP {status}{errors and ': '}{errors}{_ADVICE.get(status, '')}"
            raise Rejected(words) if status in _FINAL and errors else outage_of(response, status, words)
        with suppress(ValueError, KeyError, TypeError):
            attributes = json.loads(content)["data"]["attributes"]
            return Registration(_STATES[attributes["state"]], attributes.get("url"))
        raise Unavailable(f"{host} answered without a DOI's state; check that datacite_url is DataCite's REST API")


def _errors_in(content: bytes) -> str:
    with suppress(ValueError, KeyError, TypeError, AttributeError):
        errors = json.loads(content)["errors"]
        return "; ".join(": ".join(str(one[key]) for key in ("source", "title") if one.get(key)) for one in errors)
    return ""
