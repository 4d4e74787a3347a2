"""The detail codes by which Member Nodes and clients tell the CN's refusals apart."""

from d1_mn.protocol.detail_codes import detail_code

_CODES = {
    "register": {"IdentifierNotUnique": 4844, "NotAuthorized": 4841},
    "updateNodeCapabilities": {"NotAuthorized": 4821},
    "resolve": {"NotFound": 4140},
    "reserveIdentifier": {"IdentifierNotUnique": 4210, "NotAuthorized": 4180},
    "hasReservation": {"NotAuthorized": 4924, "NotFound": 4923},
    "getSubjectInfo": {"NotFound": 4564},
    "echoCredentials": {"InvalidToken": 4967},
    "setReplicationStatus": {"NotAuthorized": 4861, "NotFound": 4740, "ServiceFailure": 4700},
    "isNodeAuthorized": {"NotAuthorized": 4871, "NotFound": 4874},
}


def cn_detail_code(method: str | None, error_name: str) -> str:
    """A method that a Member Node has too shares its codes."""
    code = _CODES.get(method or "", {}).get(error_name)
    return str(code) if code else detail_code(method, error_name)
