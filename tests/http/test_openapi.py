import re
from urllib.parse import urljoin

import pytest
from openapi_spec_validator import validate

from tests.support.api import CONTENT, assert_error, edited, xml
from tests.support.sysmeta import NAMESPACES, OWNER, access_rules, new_id, sysmeta_xml

METHODS = (
    *("ping", "getCapabilities", "getLogRecords", "get", "describe", "getSystemMetadata", "getChecksum"),
    *("listObjects", "isAuthorized", "create", "update", "updateSystemMetadata", "generateIdentifier", "archive"),
    *("delete", "setAccessPolicy", "setOwner", "setReplicationPolicy"),
    *("updateAlias", "updateSystemMetadataAlias", "getCapabilitiesAlias"),
)


@pytest.fixture(scope="module")
def description(node, public):
    return public.get(f"{node.site}/openapi.json").json()


def test_the_description_is_valid_openapi(description):
    validate(description)
    assert description["components"]["securitySchemes"]["token"]["scheme"] == "bearer"


def sample_values(api, method):
    pid, fresh, namespace = api.create(), new_id(), f'xmlns:d1="{NAMESPACES["v1"]}"'
    return {
        **dict.fromkeys(("id", "identifier", "idFilter", "pidFilter"), pid),
        "fromDate": "2000-01-01",
        "toDate": "2999-01-01",
        "start": "0",
        "count": "5",
        "event": "create",
        "formatId": "text/csv",
        "replicaStatus": "true",
        "fragment": "x",
        "key": "x",
        "userId": OWNER,
        "serialVersion": "1",
        "pid": fresh if method == "create" else pid,
        "newPid": fresh,
        "object": CONTENT,
        "sysmeta": edited(api.sysmeta(pid)) if "SystemMetadata" in method else sysmeta_xml(fresh, CONTENT),
        "accessPolicy": f"<d1:accessPolicy {namespace}>{access_rules([('a', 'read')])}</d1:accessPolicy>".encode(),
        "policy": f"<d1:replicationPolicy {namespace}/>".encode(),
    }


class Operation:
    """Makes requests from nothing but the description and sample values."""

    def __init__(self, description, method):
        ((self.path, self.verb, self.details),) = [
            (path, verb, details)
            for path, verbs in description["paths"].items()
            for verb, details in verbs.items()
            if details["operationId"] == method
        ]
        self.method = method
        self.inputs = [p for p in self.details["parameters"] if p["in"] != "header"]
        if body := self.details.get("requestBody"):
            form = body["content"]["multipart/form-data"]["schema"]
            chosen, *others = [choice["required"][0] for choice in form.get("oneOf", ())] or [None]
            self.inputs += [
                {"name": name, "in": "form", "schema": schema, "required": name in (*form["required"], chosen)}
                for name, schema in form["properties"].items()
                if name not in others
            ]

    def call(self, node, api, without=None):
        samples, places = sample_values(api, self.method), {"path": {}, "query": {}, "form": {}}
        for given in (given for given in self.inputs if given is not without):
            value = (given["schema"].get("enum") or [samples[given["name"]]])[0]
            assert isinstance(value, bytes) == (given["schema"].get("format") == "binary")
            places[given["in"]][given["name"]] = value
        files = [(name, (name if isinstance(v, bytes) else None, v)) for name, v in places["form"].items()]
        if "requestBody" in self.details:
            # Keeps the body multipart when its only part is left out.
            files.append(("unrelated", (None, "x")))
        url = node.site + self.path.format(**places["path"])
        return api.request(self.verb, url, params=places["query"], files=files)


@pytest.mark.parametrize("method", METHODS)
def test_a_request_built_from_the_description_gets_the_described_reply(node, admin, description, method):
    operation = Operation(description, method)
    response = operation.call(node, admin)
    assert response.status_code == 200, response.text
    described = operation.details["responses"]["200"]
    assert [name for name in described.get("headers", ()) if name not in response.headers] == []
    for media_type, content in described.get("content", {}).items():
        assert media_type in ("*/*", response.headers["Content-Type"].partition(";")[0])
        if "schema" in content:
            assert xml(response).tag.endswith("}" + content["schema"]["xml"]["name"])

    for omitted in (given for given in operation.inputs if given["in"] != "path"):
        response = operation.call(node, admin, without=omitted)
        if omitted["required"]:
            code = assert_error(response, "InvalidRequest", omitted["name"]).get("detailCode")
            named = "InvalidRequest" if code == "0" else f"InvalidRequest ({code})"
            assert named in operation.details["responses"]["400"]["description"]
        else:
            assert response.status_code == 200, response.text


def test_the_browser_page_loads_everything_from_the_node(node, public):
    page = public.get(f"{node.site}/docs")
    assert page.headers["Content-Security-Policy"].startswith("default-src 'self'")
    addresses = [urljoin(str(page.url), link) for link in re.findall(r'(?:src|href)="(?!data:)([^"]+)"', page.text)]
    assert len(addresses) == 4
    for address in addresses:
        assert address.startswith(f"{node.site}/")
        assert public.get(address).status_code == 200
    assert public.get(f"{node.site}/docs/..%2Fcore.py").status_code == 404
