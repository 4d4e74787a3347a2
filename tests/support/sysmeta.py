"""System metadata as a client writes it, with none of the node's own code."""

import hashlib
import uuid
from xml.sax.saxutils import escape

OWNER = "CN=owner,DC=example,DC=org"
PUBLIC_READ = (("public", "read"),)
NAMESPACES = {"v1": "http://ns.dataone.org/service/types/v1", "v2": "http://ns.dataone.org/service/types/v2.0"}
_AFTER_POLICIES = (
    *("obsoletes", "obsoletedBy", "archived", "dateUploaded", "dateSysMetadataModified"),
    *("originMemberNode", "authoritativeMemberNode", "replica", "seriesId", "mediaType", "fileName"),
)


class Raw(str):
    """A whole element, inserted as it is."""


def new_id(prefix="id"):
    return f"{prefix}-{uuid.uuid4().hex[:16]}"


def digest(content, algorithm="MD5"):
    return hashlib.new(algorithm.replace("-", "").lower(), content).hexdigest()


def access_rules(allow):
    """Each rule is a subject, or a list of them, and a permission."""
    return "".join(
        "<allow>"
        + "".join(f"<subject>{escape(s)}</subject>" for s in ([subjects] if isinstance(subjects, str) else subjects))
        + f"<permission>{permission}</permission></allow>"
        for subjects, permission in allow
    )


def sysmeta_xml(pid, content=b"", *, allow=PUBLIC_READ, algorithm="MD5", version="v2", **fields):
    """`fields` are elements by their XML names; None leaves one out."""
    given = {"identifier": pid, "formatId": "text/csv", "size": len(content), "rightsHolder": OWNER} | fields
    checksum = given.pop("checksum", None) or digest(content, algorithm)

    def elements(*names):
        values = [(name, given.pop(name, None)) for name in names]
        return "".join(
            f"  {value}\n" if isinstance(value, Raw) else f"  <{name}>{escape(str(value))}</{name}>\n"
            for name, value in values
            if value is not None
        )

    body = (
        elements("serialVersion", "identifier", "formatId", "size")
        + f'  <checksum algorithm="{algorithm}">{checksum}</checksum>\n'
        + elements("submitter", "rightsHolder")
        + (f"  <accessPolicy>{access_rules(allow)}</accessPolicy>\n" if allow else "")
        + elements("replicationPolicy", *_AFTER_POLICIES)
    )
    assert not given, f"unknown fields {given}"
    root = f'<d1:systemMetadata xmlns:d1="{NAMESPACES[version]}">\n{body}</d1:systemMetadata>\n'
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{root}'.encode()
