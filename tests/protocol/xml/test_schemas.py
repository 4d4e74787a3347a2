"""Our XSDs give the same verdict as DataONE's, on a full sample of every type and on each small change to one."""

from copy import deepcopy
from functools import cache
from urllib.request import url2pathname

import pytest
from lxml import etree

from d1_mn.protocol.xml.schema import SCHEMA_DIR
from tests.support.official_schemas import TYPES, official_schema

PAIRS = [
    ("types-v2.0.xsd", "dataoneTypes_v2.0.xsd"),
    ("types-v1.1.xsd", "dataoneTypes_v1.1.xsd"),
    ("error.xsd", "dataoneErrors.xsd"),
]
VALUES = [
    *("", " ", "x", " x ", "a b", "a\tb", "\xa0", "é", "x" * 800, "x" * 801, "true", "TRUE", "%", "a:b:c", "1.5"),
    *("0", "1", "-1", "59", "60", "007", str(2**31 - 1), str(2**31), str(2**63), str(2**64 - 1), str(2**64)),
    *("2024-05-01T12:00:00Z", "2024-05-01T12:00:00", "2024-05-01", "*", "?", "0/5", "MON-FRI", "1,2#3", "* *"),
    *("read", "write", "changePermission", "execute", "queued", "requested", "completed", "failed", "invalidated"),
    *("create", "update", "delete", "replicate", "synchronization_failed", "replication_failed", "archive"),
    *("mn", "cn", "Monitor", "MN", "up", "down", "unknown"),
]


class LocalImports(etree.Resolver):
    def resolve(self, url, public_id, context):
        if url.startswith(TYPES):
            return self.resolve_filename(path_of(official_schema().maps.namespaces[url][0]), context)
        return None


def path_of(schema):
    return url2pathname(schema.url.removeprefix("file://"))


@cache
def compiled(path):
    parser = etree.XMLParser(no_network=True)
    parser.resolvers.add(LocalImports())
    return etree.XMLSchema(etree.parse(path, parser))


def roots(official):
    return {name: root for name, root in official.maps.elements.items() if "www.w3.org" not in name}


def value_for(simple_type):
    return next(value for value in VALUES[2:] if simple_type.is_valid(value))


def full_sample(declaration):
    """An instance with every optional element and attribute, drawn from the official declaration."""
    node, kind = etree.Element(declaration.name), declaration.type
    if kind.is_simple():
        node.text = value_for(kind)
        return node
    node.attrib.update({name: value_for(attribute.type) for name, attribute in kind.attributes.items() if name})
    if kind.has_simple_content():
        node.text = value_for(kind.content)
    else:
        node.extend(full_sample(child) for child in kind.content.iter_elements() if child.name)
    return node


def changes_to(node):
    for value in VALUES if not len(node) else ["x"]:
        yield f"text {value[:30]!r}", lambda copy, value=value: setattr(copy, "text", value)
    for name in node.attrib:
        yield f"no @{name}", lambda copy, name=name: copy.attrib.pop(name)
        for value in VALUES:
            yield f"@{name} {value[:30]!r}", lambda copy, name=name, value=value: copy.set(name, value)
    yield "extra attribute", lambda copy: copy.set("extra", "x")
    yield "extra child", lambda copy: etree.SubElement(copy, "extra")
    yield "no children", lambda copy: copy.__delitem__(slice(None))
    if node.getparent() is not None:
        yield "absent", lambda copy: copy.getparent().remove(copy)
        yield "twice", lambda copy: copy.addnext(deepcopy(copy))
        yield "qualified", lambda copy: setattr(copy, "tag", f"{{{TYPES}v1}}{copy.tag}")
    if node.getnext() is not None:
        yield "after the next", lambda copy: copy.getnext().addnext(copy)


def variants_of(sample):
    for position, node in enumerate(sample.iter()):
        for what, change in changes_to(node):
            document = deepcopy(sample)
            change(list(document.iter())[position])
            yield f"{sample.tag} {node.tag}: {what}", document


@pytest.mark.parametrize(("our_file", "official_file"), PAIRS)
def test_same_verdicts(our_file, official_file):
    official = official_schema(official_file)
    ours, theirs = compiled(str(SCHEMA_DIR / our_file)), compiled(path_of(official))
    verdicts, disagreements = [], []
    for declaration in roots(official).values():
        sample = full_sample(declaration)
        official.validate(sample)
        ours.assertValid(sample)
        for what, document in variants_of(sample):
            verdicts.append(theirs.validate(document))
            if ours.validate(document) != verdicts[-1]:
                disagreements.append(f"{what}, officially {'valid' if verdicts[-1] else 'invalid'}")
    assert disagreements == []
    assert min(verdicts.count(True), verdicts.count(False)) > 50


def test_our_schemas_import_only_each_other():
    locations = {
        location for path in SCHEMA_DIR.glob("*.xsd") for location in etree.parse(path).xpath("//@schemaLocation")
    }
    assert locations
    assert locations <= {path.name for path in SCHEMA_DIR.iterdir()}
