"""A plain HTTP client for the DataONE API. It checks every XML reply against the official schemas."""

import ssl
from urllib.parse import quote
from xml.etree import ElementTree

import httpx

from tests.support.official_schemas import validate_reply
from tests.support.sysmeta import Raw, new_id, sysmeta_xml

CONTENT = b"site,depth\nA,1.5\n"
# Loading the system's CAs for each client would take longer than most tests.
_TRUST_NOBODY = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)


def segment(identifier):
    return quote(identifier, safe="").replace(".", "%2E") if identifier in (".", "..") else quote(identifier, safe="")


def xml(response):
    assert response.status_code == 200, response.text
    return ElementTree.fromstring(response.content)


def assert_error(response, name, mentions=""):
    """Returns the error element."""
    assert response.headers.get("DataONE-Exception-Name") == name, (response.status_code, response.text[:500])
    if response.request.method == "HEAD":
        return None
    error = ElementTree.fromstring(response.content)
    assert error.get("name") == name
    assert error.get("errorCode") == str(response.status_code)
    assert mentions in error.findtext("description"), error.findtext("description")
    return error


def _validate(response):
    is_object = "content-disposition" in response.headers
    if response.headers.get("content-type", "").startswith("text/xml") and not is_object and response.read():
        validate_reply(response.content)


class Api(httpx.Client):
    """Paths are relative to the version: `api.get("object")`. The `try_` methods return the raw response."""

    def __init__(self, base_url, *, token=None, version="v2", tls=None, headers=None):
        super().__init__(
            base_url=f"{base_url}/{version}/",
            headers=({"Authorization": f"Bearer {token}"} if token else {}) | (headers or {}),
            verify=tls or _TRUST_NOBODY,
            timeout=60,
            trust_env=False,
            event_hooks={"response": [_validate]},
        )

    def at(self, resource, identifier, method="GET", **options):
        return self.request(method, f"{resource}/{segment(identifier)}", **options)

    def form(self, method, path, **parts):
        """Text goes as a field and bytes as a file, in the order given."""
        files = [(name, (None, value) if isinstance(value, str) else (name, value)) for name, value in parts.items()]
        return self.request(method, path, files=files)

    def try_create(self, pid, content=CONTENT, *, sysmeta=None, **fields):
        return self.form(
            "POST", "object", pid=pid, object=content, sysmeta=sysmeta or sysmeta_xml(pid, content, **fields)
        )

    def create(self, pid=None, content=CONTENT, **fields):
        return xml(self.try_create(pid or new_id(), content, **fields)).text

    def try_update(self, old, pid, content=CONTENT, **fields):
        sysmeta = sysmeta_xml(pid, content, **fields)
        return self.form("PUT", f"object/{segment(old)}", newPid=pid, object=content, sysmeta=sysmeta)

    def update(self, old, pid=None, content=CONTENT, **fields):
        return xml(self.try_update(old, pid or new_id(), content, **fields)).text

    def sysmeta(self, identifier):
        return xml(self.at("meta", identifier))

    def content(self, identifier):
        response = self.at("object", identifier)
        assert response.status_code == 200, response.text
        return response.content

    def try_edit(self, pid, *, base=None, **changes):
        """updateSystemMetadata on the stored document, or `base`, changed by `sysmeta_xml`'s arguments."""
        return self.form("PUT", "meta", pid=pid, sysmeta=edited(self.sysmeta(pid) if base is None else base, **changes))

    def edit(self, pid, **changes):
        response = self.try_edit(pid, **changes)
        assert response.status_code == 200, response.text

    def listed(self, **query):
        return [entry.findtext("identifier") for entry in xml(self.get("object", params=query))]

    def events(self, **query):
        return [(entry.findtext("event"), entry.findtext("identifier")) for entry in xml(self.get("log", params=query))]


def edited(stored, **changes):
    fields = {}
    for child in stored:
        if child.tag == "checksum":
            fields |= {"checksum": child.text, "algorithm": child.get("algorithm")}
        elif child.tag in ("replicationPolicy", "mediaType", "replica"):
            fields[child.tag] = Raw(ElementTree.tostring(child, encoding="unicode"))
        elif child.tag != "accessPolicy":
            fields[child.tag] = child.text
    fields["allow"] = [
        ([subject.text for subject in rule.iter("subject")], permission.text)
        for rule in stored.iter("allow")
        for permission in rule.iter("permission")
    ]
    return sysmeta_xml(None, **fields | changes)
