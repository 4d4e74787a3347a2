"""The nginx lines of the page on moving in, in front of a real node."""

import re
from contextlib import closing
from pathlib import Path

import httpx
import pytest

from tests.support.api import CONTENT, Api, assert_error, segment
from tests.support.documents import EML, eml
from tests.support.nginx import Nginx
from tests.support.sysmeta import OWNER

pytestmark = pytest.mark.cluster

[LINES] = re.findall(r"```nginx\n(.*?)```", (Path(__file__).parents[2] / "docs/moving-in.md").read_text(), re.DOTALL)
DOI = "doi:10.5072/FK2/a+b%2F?é"


@pytest.fixture
def site(start_node, authority):
    with closing(Nginx()) as nginx:
        node = start_node(base_url=nginx.url, trusted_proxies=["127.0.0.1"], writers=[OWNER])
        yield nginx.start(authority, [node.port], LINES).url.removesuffix("/mn")


@pytest.mark.parametrize("old", ["/knb/d1/mn", "/gmn"])
def test_the_old_api_path_reads_and_writes_with_a_certificate(site, authority, old):
    with Api(site + old, tls=authority.client_context(authority.issue(OWNER))) as api:
        large = bytes(range(256)) * 8000
        api.update(api.create("a//b", allow=()), DOI, large, allow=())
        assert (api.content("a//b"), api.content(DOI)) == (CONTENT, large)
        assert api.listed(identifier=DOI) == [DOI]
        assert f"<baseURL>{site}/mn</baseURL>" in api.get("node").text
        assert api.get(f"{site}{old}x/v2/node").status_code == 404
    with Api(site + old, tls=authority.client_context()) as public:
        assert_error(public.at("object", DOI), "NotAuthorized")


def test_the_addresses_of_existing_dois_still_lead_to_their_objects(site, authority):
    with Api(f"{site}/mn", tls=authority.client_context(authority.issue(OWNER))) as api:
        for pid in ("doi:10.5072/FK2A", DOI):
            api.create(pid, eml("Firn cores"), formatId=EML)
        api.create("doi:10.5072/FK2B")
    with httpx.Client(base_url=site, verify=authority.client_context(), trust_env=False, follow_redirects=True) as web:
        for path in ("/view/", "/metacatui/view/", "/catalog/view/"):
            for identifier in ("doi:10.5072/FK2A", segment(DOI)):
                page = web.get(path + identifier)
                assert (page.status_code, "Firn cores" in page.text) == (200, True), page.url
        assert web.get("/knb/d1/mn/v1/object/doi:10.5072/FK2B").content == CONTENT
        assert "Firn cores" in web.get("/gmn/v2/views/default/doi:10.5072%2FFK2A").text
