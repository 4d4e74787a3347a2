"""SubjectInfo documents, and how to learn whom a node takes a caller for."""

from tests.support.api import xml
from tests.support.sysmeta import NAMESPACES

WRITERS = "CN=writers,DC=example,DC=org"
ADMINS = "CN=admins,DC=example,DC=org"
CLIENT_SITE = "https://portal.example.org"


def _each(name, values):
    return "".join(f"<{name}>{value}</{name}>" for value in values)


def person(subject, *, member_of=(), same_as=(), verified=False):
    return (
        f"<person><subject>{subject}</subject><givenName>Test</givenName><familyName>Account</familyName>"
        f"{_each('isMemberOf', member_of)}{_each('equivalentIdentity', same_as)}"
        f"<verified>{str(verified).lower()}</verified></person>"
    )


def group(subject, *members):
    return (
        f"<group><subject>{subject}</subject><groupName>Test group</groupName>"
        f"{_each('hasMember', members)}<rightsHolder>CN=founder</rightsHolder></group>"
    )


def subject_info(*entries):
    return f'<d1:subjectInfo xmlns:d1="{NAMESPACES["v1"]}">{"".join(entries)}</d1:subjectInfo>'


def submitter(api):
    return xml(api.at("meta", api.create())).findtext("submitter")


def permissions(api, pid, **options):
    """The actions that isAuthorized allows."""
    actions = ("read", "write", "changePermission")
    statuses = [api.at("isAuthorized", pid, params={"action": action}, **options).status_code for action in actions]
    assert set(statuses) <= {200, 401}
    return [action for action, status in zip(actions, statuses, strict=True) if status == 200]
