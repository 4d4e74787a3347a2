"""Where the catalog and the object bytes live."""

import re

from pydantic import BaseModel, ByteSize, Field, field_validator

_S3_URL = re.compile(r"s3://[A-Za-z0-9][\w.-]*(/(?!\.\.?(/|$))[\w.=+-]+)*", re.ASCII)
_DATABASE_SCHEME = re.compile(r"postgres(ql)?(\+asyncpg)?://")
# A login, hosts with numeric ports, a database, and options.
_HOST = r"(\[[^\]]*\]|[^@/?#:,]*)(:\d+)?"
_UNAMBIGUOUS = re.compile(rf"([^@/?#]*@)?{_HOST}(,{_HOST})*(/[^@?#]*)?(\?[^#]*)?")


def without_secrets(url: str) -> str:
    """A `database_url` fit to print: no user, password or options."""
    return re.sub(r"://.*@", "://", url.partition("?")[0])


class StorageSettings(BaseModel):
    database_url: str | None = Field(
        default=None,
        repr=False,
        description="`postgresql://user:password@host/database`; by default SQLite in the data directory",
    )
    object_store_url: str | None = Field(
        default=None,
        description="`s3://bucket/prefix`, reached as the `AWS_*` variables say; by default the data directory",
    )
    database_timeout: float = Field(
        default=20, gt=0, description="Seconds that a write waits for a locked or absent catalog"
    )
    database_connections: int = Field(
        default=7,
        ge=3,
        description="PostgreSQL connections per worker; a long export adds one, and overload two",
    )
    object_store_timeout: float = Field(
        default=15, gt=0, description="Seconds that S3 may fail or stay silent before a request is given up"
    )
    free_space_reserve: ByteSize = Field(
        default=ByteSize(256 * 2**20), description="Uploads are refused rather than leave less disk space than this"
    )
    upload_expiry: float = Field(
        default=7 * 86400, gt=0, le=10**9, description="Seconds that an unpublished upload is kept after its last byte"
    )
    upload_quota: ByteSize = Field(
        default=ByteSize(2**40), description="Most bytes that one writer may have in unpublished uploads"
    )

    # Neither error quotes the value, which may hold a password.

    @field_validator("database_url")
    @classmethod
    def _names_postgresql(cls, url: str | None) -> str | None:
        if not url:
            return None
        if not (scheme := _DATABASE_SCHEME.match(url := url.strip())):
            raise ValueError("must look like postgresql://user:password@host/database; leave it out for SQLite")
        rest = url[scheme.end() :]
        # A driver would take part of such a password for the host or the database, and quote it in its errors.
        if not _UNAMBIGUOUS.fullmatch(rest):
            raise ValueError(
                "has a malformed host or port; write @ / ? # in a password as %40 %2F %3F %23, or use PGPASSWORD"
            )
        return f"postgresql://{rest}"

    @field_validator("object_store_url")
    @classmethod
    def _names_a_bucket(cls, url: str | None) -> str | None:
        if not url:
            return None
        if not _S3_URL.fullmatch(url := url.strip().rstrip("/")):
            raise ValueError(
                "must look like s3://bucket/prefix, in letters, digits and . _ - = +; "
                "the endpoint and keys go in AWS_ENDPOINT_URL, AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
            )
        return url
