"""What DataONE's R client asks of a CN."""

import pytest

from tests.support.api import xml

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("ending", ["", "/"])
def test_the_base_url_gives_the_v2_node_document(sandbox, cn_owner, ending):
    reply = cn_owner.get(sandbox.cn.url + ending)
    assert reply.content == cn_owner.get(f"{sandbox.cn.url}/v2").content
    assert xml(reply).tag == "{http://ns.dataone.org/service/types/v2.0}node"


def test_formats_have_their_registered_names(cn_owner):
    assert xml(cn_owner.at("formats", "text/csv")).findtext("formatName") == "Comma Separated Values Text"
    names = {entry.findtext("formatId"): entry.findtext("formatName") for entry in xml(cn_owner.get("formats"))}
    assert [format_id for format_id, name in names.items() if name == format_id] == ["Zarr"]


@pytest.mark.parametrize("path", ["formats", "formats/text%2Fcsv"])
def test_formats_are_given_despite_the_token_of_a_stand_alone_node(node, cn_owner, path):
    assert cn_owner.get(path, headers={"Authorization": f"Bearer {node.token()}"}).status_code == 200
