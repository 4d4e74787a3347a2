"""DataONE's exceptions. Clients pick the exception by its name, so the class names are the wire names."""

from typing import ClassVar


class DataOneError(Exception):
    status: ClassVar[int] = 500
    wire_name: ClassVar[str | None] = None

    def __init__(
        self,
        description: str,
        *,
        identifier: str | None = None,
        detail_code: str | None = None,
        node_id: str | None = None,
    ) -> None:
        super().__init__(description)
        self.description = description
        self.identifier = identifier
        self.detail_code = detail_code
        self.node_id = node_id

    @property
    def name(self) -> str:
        return self.wire_name or type(self).__name__


class InvalidRequest(DataOneError):
    status = 400


class InvalidSystemMetadata(DataOneError):
    status = 400


class UnsupportedType(DataOneError):
    status = 400


class UnsupportedMetadataType(DataOneError):
    status = 400


class NotAuthorized(DataOneError):
    status = 401


class InvalidToken(DataOneError):
    status = 401


class InvalidCredentials(DataOneError):
    status = 401


class NotFound(DataOneError):
    status = 404


class Deleted(NotFound):
    wire_name = "NotFound"


class AuthenticationTimeout(DataOneError):
    status = 408


class IdentifierNotUnique(DataOneError):
    status = 409


class VersionMismatch(DataOneError):
    status = 409


class InsufficientResources(DataOneError):
    status = 413


class ServiceFailure(DataOneError):
    status = 500


class Unavailable(ServiceFailure):
    """A ServiceFailure that is expected to pass, so its reply carries Retry-After."""

    status = 503
    wire_name = "ServiceFailure"
    # The seconds for which a peer has asked to be left alone.
    retry_after: float = 0


class NotImplementedByNode(DataOneError):
    status = 501
    wire_name = "NotImplemented"


class SynchronizationFailed(DataOneError):
    status = 0


ERRORS_BY_NAME: dict[str, type[DataOneError]] = {
    error.wire_name or error.__name__: error for error in DataOneError.__subclasses__()
}


def excerpt(text: str, limit: int = 120) -> str:
    """Quote a caller's text in an error, visibly and at a bounded length."""
    return repr(text if len(text) <= limit else text[:limit] + "…")
