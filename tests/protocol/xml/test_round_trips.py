"""What is written is valid by the official schemas, and reads back the same."""

from dataclasses import fields, replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from d1_mn.node.writing.mutability import FIELDS
from d1_mn.protocol import types
from d1_mn.protocol.checksums import ALGORITHMS, Checksum
from d1_mn.protocol.errors import ERRORS_BY_NAME, NotFound
from d1_mn.protocol.identifiers import decode_segment, encode_segment, identifier_fault
from d1_mn.protocol.xml.replies import read_error, read_log, read_object_list, write_error, write_log, write_object_list
from d1_mn.protocol.xml.sysmeta import load_sysmeta, read_sysmeta, write_sysmeta
from tests.support.api import CONTENT, xml
from tests.support.official_schemas import validate_reply
from tests.support.sysmeta import digest, new_id

_PRINTABLE = st.sampled_from("<>&\"']%/") | st.characters(categories=["L", "M", "N", "P", "S"])
identifiers = st.text(_PRINTABLE, min_size=1, max_size=12)
texts = identifiers | st.tuples(identifiers, st.sampled_from([" ", "\n", "\r\n", "\t", "]]>"]), identifiers).map(
    "".join
)
dates = st.integers(-60_000_000_000_000, 250_000_000_000_000)
sizes = st.integers(0, 2**63 - 2)


def several(values, at_least=0):
    return st.lists(values, min_size=at_least, max_size=3).map(tuple)


def optional(values):
    return st.none() | values


sysmetas = st.builds(
    types.SystemMetadata,
    serial_version=optional(sizes),
    identifier=identifiers,
    format_id=texts,
    size=sizes,
    checksum=st.builds(Checksum, st.sampled_from(ALGORITHMS), texts),
    submitter=optional(texts),
    rights_holder=texts,
    access_policy=several(
        st.builds(types.AccessRule, several(texts, 1), several(st.sampled_from(types.Permission), 1))
    ),
    replication_policy=optional(
        st.builds(
            types.ReplicationPolicy,
            allowed=optional(st.booleans()),
            number_replicas=optional(st.integers(-(2**31), 2**31 - 1)),
            preferred_nodes=several(texts),
            blocked_nodes=several(texts),
        )
    ),
    obsoletes=optional(identifiers),
    obsoleted_by=optional(identifiers),
    archived=st.booleans(),
    date_uploaded=optional(dates),
    date_modified=optional(dates),
    origin_node=optional(texts),
    authoritative_node=optional(texts),
    replicas=several(st.builds(types.Replica, texts, st.sampled_from(types.ReplicationStatus), dates)),
    series_id=optional(identifiers),
    media_type=optional(st.builds(types.MediaType, texts, several(st.tuples(texts, texts)))),
    file_name=optional(texts),
)


@settings(max_examples=60)
@given(sysmetas)
def test_sysmeta(sysmeta):
    in_v1 = replace(sysmeta, series_id=None, media_type=None, file_name=None)
    for version, expected in [("v2", sysmeta), ("v1", in_v1)]:
        document = write_sysmeta(sysmeta, version)
        validate_reply(document)
        assert read_sysmeta(document) == load_sysmeta(document) == expected


@settings(max_examples=30)
@given(sysmeta=sysmetas)
def test_sysmeta_through_a_running_node(as_cn, sysmeta):
    pid, checksum = new_id(), Checksum("MD5", digest(CONTENT))
    sent = replace(
        sysmeta, identifier=pid, size=len(CONTENT), checksum=checksum, obsoletes=None, obsoleted_by=None, series_id=None
    )
    assert xml(as_cn.try_create(pid, sysmeta=write_sysmeta(sent))).text == pid
    response = as_cn.at("meta", pid)
    stored = read_sysmeta(response.content)
    by_the_node = ("serial_version", "submitter", "archived", "date_uploaded", "date_modified", "replicas")
    by_the_node += ("origin_node", "authoritative_node")
    assert stored == replace(sent, **{name: getattr(stored, name) for name in by_the_node})
    assert as_cn.content(pid) == CONTENT
    assert as_cn.form("PUT", "meta", pid=pid, sysmeta=response.content).status_code == 200
    xml(as_cn.at("object", pid, "DELETE"))


def test_every_field_of_sysmeta_has_a_rule_of_mutability():
    assert set(FIELDS) == {field.name for field in fields(types.SystemMetadata)}


@settings(max_examples=30)
@given(
    several(st.builds(types.ObjectInfo, identifiers, texts, texts, texts, dates, sizes)),
    several(st.builds(types.LogEntry, texts, identifiers, texts, texts, texts, texts, dates, texts)),
)
def test_listings_and_logs(objects, events):
    listing, log = types.Slice(2, 9, list(objects)), types.Slice(0, 3, list(events))
    validate_reply(write_object_list(listing))
    validate_reply(write_log(log, "v2"))
    assert (read_object_list(write_object_list(listing)), read_log(write_log(log, "v2"))) == (listing, log)


@pytest.mark.parametrize("name", ERRORS_BY_NAME)
def test_errors(name):
    document = write_error(ERRORS_BY_NAME[name]("a <b> & c", identifier='x"1', detail_code="7", node_id="urn:node:A"))
    validate_reply(document)
    error = read_error(document)
    assert (error.name, error.description, error.identifier, error.detail_code) == (name, "a <b> & c", 'x"1', "7")


@given(st.text(st.characters(exclude_categories=[])))
def test_an_error_about_any_text_is_valid_xml(text):
    document = write_error(NotFound(text, identifier=text))
    validate_reply(document)
    assert read_error(document).name == "NotFound"


@given(identifiers)
def test_identifiers_in_a_path(identifier):
    assert identifier_fault(identifier) is None
    assert decode_segment(encode_segment(identifier)) == identifier
    assert not set(encode_segment(identifier)) & set("/?#+; ")


@pytest.mark.parametrize("character", " \t\n\0\x7f\x85\xa0\u2003\u2028\u3000\u200b\ufeff\udc80")
def test_whitespace_and_unprintables_make_no_identifier(character):
    assert f"U+{ord(character):04X}" in identifier_fault(f"a{character}b")
