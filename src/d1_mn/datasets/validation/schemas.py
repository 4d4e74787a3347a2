"""Compiling XML schemas from local files, with no network."""

from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from lxml import etree

from d1_mn.datasets.validation.formats import EML_2_0
from d1_mn.protocol.xml.syntax import Element
from d1_mn.settings import ConfigError

_XSD = "http://www.w3.org/2001/XMLSchema"


def shipped(path: str) -> Path:
    """Locate a file, given as `package/path`, in an installed package without importing it."""
    package, _, rest = path.partition("/")
    spec = find_spec(package)
    if not (spec and spec.submodule_search_locations):
        raise ConfigError(f"the package {package}, which holds metadata schemas, is missing; reinstall d1-mn")
    return Path(spec.submodule_search_locations[0], rest)


class _Offline(etree.Resolver):
    """Resolves a remote schema's URL to the copy that dataone.scimeta ships, and records the URLs that have none."""

    def __init__(self) -> None:
        self.refused: list[str] = []

    def resolve(self, url: str | None, public_id: str | None, context: Any, /) -> Any:
        scheme, remote, address = (url or "").partition("://")
        if not remote or scheme == "file":
            return None
        folder, _, name = address.rpartition("/")
        copy = shipped(f"d1_scimeta/schema/_cache/http_{folder.replace('/', '_')}__{name}")
        if copy.is_file():
            return self.resolve_filename(str(copy), context)
        self.refused.append(url or "")
        return self.resolve_string(b"<unavailable/>", context)


def _restore_free_content(schema: Element) -> None:
    """Give EML 2.0's additionalMetadata back its wildcard, which dataone.scimeta's copies have lost.

    The standard has any number of `describes` and then one element of any name, which libxml2 refuses to compile as
    ambiguous. So the wildcard stands for both, and `eml_faults` checks the order.
    """
    if schema.get("targetNamespace") in EML_2_0:
        for content in schema.iterfind(".//{*}element[@name='additionalMetadata']/{*}complexType/{*}sequence"):
            content[:] = [content.makeelement(f"{{{_XSD}}}any", processContents="lax", maxOccurs="unbounded")]


def compile_schema(paths: Sequence[Path]) -> etree.XMLSchema:
    """Compile XSDs of different namespaces into one schema.

    The schema keeps its error log, so only one thread may use it.
    """
    parser, resolver = etree.XMLParser(no_network=True), _Offline()
    parser.resolvers.add(resolver)
    try:
        roots = [etree.fromstring(path.read_bytes(), parser, base_url=path.absolute().as_uri()) for path in paths]
        if len(roots) == 1:
            _restore_free_content(roots[0])
            return etree.XMLSchema(roots[0])
        together = parser.makeelement(f"{{{_XSD}}}schema")
        for root in roots:
            etree.SubElement(
                together, f"{{{_XSD}}}import", namespace=root.get("targetNamespace", ""), schemaLocation=root.base or ""
            )
        return etree.XMLSchema(together)
    except (OSError, etree.XMLSyntaxError, etree.XMLSchemaParseError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        if resolver.refused:
            cause = f"it refers to {resolver.refused[0]}, and nothing is fetched; point schemaLocation at a local copy"
        raise ConfigError(f"the schema {paths[0]} cannot be used: {cause}") from None
