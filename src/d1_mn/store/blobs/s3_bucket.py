"""Requests to one prefix of an S3 bucket, with their time limits, retries and failures."""

import asyncio
import os
import re
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import timedelta
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from obstore.exceptions import BaseError
from obstore.store import S3Store

from d1_mn.capacity.threads import for_a_write
from d1_mn.protocol.errors import DataOneError, InsufficientResources, Unavailable
from d1_mn.settings import ConfigError
from d1_mn.store.blobs import BlobDamaged

if TYPE_CHECKING:
    from obstore import GetResult, ObjectMeta
    from obstore.store import ClientConfig, RetryConfig

MIB = 2**20
MAX_PARTS = 10_000
MAX_PART_SIZE = 5 * 2**30
_NO_LIMIT = timedelta(days=365)
_NO_ROOM = re.compile(r"EntityTooLarge|QuotaExceeded|StorageFull|Insufficient Storage")
# Amazon redirects without saying where to, or refuses the signature and names the region.
_WRONG_REGION = re.compile(
    r"redirect without LOCATION|PermanentRedirect|IllegalLocationConstraint|the region '.*' is wrong|<Region>"
)
_REGION = re.compile(r"<Region>([\w-]{1,40})</Region>")
_RETRIES_OF_A_LONG_REQUEST = 8
_STATUS = re.compile(r"status code: (\d{3}[A-Za-z ]*)")
_CODE = re.compile(r"<Code>([\w.]{1,60})</Code>")


class NoSuchKey(Exception):
    """S3 answered 404."""


def _translated(error: Exception) -> DataOneError:
    """Turn a driver's error into a DataONE one that gives only S3's status and error code.

    The driver's own text holds the bucket's address and S3's whole reply, which callers must not see.
    """
    text = str(error).partition("Debug source")[0]
    details = [found[1].strip() for pattern in (_STATUS, _CODE) if (found := pattern.search(text))]
    reason = ", ".join(details) or ("no answer in time" if re.search("TimedOut|Timeout", str(error)) else "no answer")
    if _WRONG_REGION.search(text):
        region = found[1] if (found := _REGION.search(text)) else "its region"
        return Unavailable(f"the object store's bucket is in another region; set AWS_REGION to {region}")
    if _NO_ROOM.search(text):
        return InsufficientResources(f"the object store has no room for the object ({reason}); nothing was stored")
    return Unavailable(f"the object store failed ({reason}); try again shortly")


@contextmanager
def s3_failures(*, reading: bool = False) -> Iterator[None]:
    try:
        yield
    except (BaseError, OSError) as error:
        if reading and isinstance(error, FileNotFoundError) and "NoSuchBucket" not in str(error):
            raise NoSuchKey from error
        raise _translated(error) from error


@cache
def _first_user() -> int:
    return os.getpid()


def _variable(*names: str) -> str | None:
    return next((os.environ[name] for name in names if os.environ.get(name)), None)


def parts_at_once(part_size: int) -> int:
    """How many parts one upload sends side by side, and so holds in memory."""
    return 4 if part_size <= 8 * MIB else 2


class Bucket:
    """A client for one prefix of a bucket.

    Server errors, throttling and dropped connections are retried for `timeout` seconds.
    """

    def __init__(self, url: str, *, timeout: float) -> None:
        if _first_user() != os.getpid():
            # The driver's threads were left behind in the parent, and every request would wait for them.
            raise ConfigError("S3 cannot be used in a process forked from one that has used it; open the node later")
        self.name, _, self._prefix = url.removeprefix("s3://").partition("/")
        self._timeout = timeout
        self._endpoint = _variable("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT")
        if self._endpoint and not re.fullmatch(r"https?://[\w.:\[\]-]+(/[\w./-]*)?", self._endpoint, re.ASCII):
            raise ConfigError("AWS_ENDPOINT_URL must look like https://s3.example.org")
        self._writer = lru_cache(maxsize=8)(self._writer_of)
        # A download takes as long as its client does, so only silence is limited.
        self._reader = self._client({"timeout": _NO_LIMIT, "read_timeout": timedelta(seconds=timeout)})

    def _client(self, options: "ClientConfig", retries: "RetryConfig | None" = None) -> S3Store:
        if self._endpoint and self._endpoint.startswith("http://"):
            options["allow_http"] = True
        if authorities := _variable("AWS_CA_BUNDLE"):
            try:
                options["root_certificate"] = Path(authorities).read_bytes()
            except OSError as error:
                raise ConfigError(f"AWS_CA_BUNDLE {authorities} cannot be read: {error.strerror}") from None
        try:
            return S3Store(
                self.name,
                prefix=self._prefix or None,
                # Not every S3 server takes the bulk form, and we delete one key at a time.
                config={"disable_bulk_delete": True},
                client_options=options,
                retry_config=retries
                or {
                    "max_retries": 100,
                    "retry_timeout": timedelta(seconds=self._timeout),
                    "backoff": {"max_backoff": timedelta(seconds=min(self._timeout / 4, 5))},
                },
            )
        except (BaseError, ValueError) as error:
            reason = str(error).partition("\n")[0]
            raise ConfigError(f"the AWS_* variables cannot be used: {reason}") from None

    def _writer_of(self, mebibytes: int) -> S3Store:
        """A client whose time limit suits a request of this size, as S3 is silent until it has the whole request."""
        patience = timedelta(seconds=self._timeout)
        if mebibytes == 1:
            return self._client({"timeout": patience})
        # The driver's time for retries runs from the start of the first try, which alone can use it up. So it gets
        # that try's time on top, and a count of tries keeps a request that fails at once within `timeout`.
        pause = patience / _RETRIES_OF_A_LONG_REQUEST
        return self._client(
            {"timeout": patience * mebibytes},
            {
                "max_retries": _RETRIES_OF_A_LONG_REQUEST,
                "retry_timeout": patience * (mebibytes + 1),
                "backoff": {"init_backoff": pause, "max_backoff": pause},
            },
        )

    async def get(self, key: str, span: tuple[int, int] | None = None) -> "GetResult":
        with s3_failures(reading=True):
            return await self._reader.get_async(key, options={"range": span} if span else None)

    async def size_of(self, key: str) -> int:
        with s3_failures(reading=True):
            return (await self._reader.head_async(key))["size"]

    async def listing(self, folder: str) -> AsyncIterator["ObjectMeta"]:
        with s3_failures():
            async for page in self._reader.list_async(folder or None):
                for entry in page:
                    yield entry

    async def put(self, key: str, content: bytes) -> None:
        writer = self._writer(1 << (len(content) // MIB).bit_length())
        with s3_failures():
            await writer.put_async(key, content, use_multipart=False)

    async def put_in_parts(self, key: str, chunks: AsyncIterator[bytes], part_size: int) -> None:
        """Store `chunks` as a multipart upload."""
        with s3_failures():
            await self._writer(part_size // MIB).put_async(
                key, chunks, use_multipart=True, chunk_size=part_size, max_concurrency=parts_at_once(part_size)
            )

    async def copy(self, key: str, new_key: str) -> None:
        """Copy an object of up to MAX_PART_SIZE bytes within S3, without downloading it."""
        with s3_failures(reading=True):
            await self._writer(64).copy_async(key, new_key)

    async def delete(self, key: str) -> None:
        with suppress(NoSuchKey), s3_failures(reading=True):
            await self._writer(1).delete_async(key)

    async def begin_parts(self, key: str) -> str:
        """Begin a multipart upload that outlasts the request, and return its id."""
        return str((await self._multipart("create_multipart_upload", key))["UploadId"])

    async def put_part(self, key: str, multipart: str, number: int, content: bytes) -> None:
        await self._multipart("upload_part", key, UploadId=multipart, PartNumber=number, Body=content)

    async def join_parts(self, key: str, multipart: str, numbers: Sequence[int]) -> None:
        """Make an object of the parts with these numbers. S3 drops the others."""
        tags: dict[int, str] = {}
        page: dict[str, Any] = {"IsTruncated": True}
        while page.get("IsTruncated"):
            after = int(page.get("NextPartNumberMarker", 0))
            page = await self._multipart("list_parts", key, UploadId=multipart, PartNumberMarker=after)
            tags |= {part["PartNumber"]: part["ETag"] for part in page.get("Parts", ())}
        if not tags.keys() >= set(numbers):
            raise BlobDamaged("some of its parts are missing from the object store")
        parts = [{"PartNumber": number, "ETag": tags[number]} for number in numbers]
        await self._multipart("complete_multipart_upload", key, UploadId=multipart, MultipartUpload={"Parts": parts})

    async def _multipart(self, operation: str, key: str, **arguments: Any) -> dict[str, Any]:
        def call() -> dict[str, Any]:
            from botocore.exceptions import BotoCoreError, ClientError

            path = f"{self._prefix}/{key}".lstrip("/")
            try:
                return dict(getattr(self._botocore, operation)(Bucket=self.name, Key=path, **arguments))
            except ClientError as error:
                if (code := error.response.get("Error", {}).get("Code")) == "NoSuchUpload":
                    raise BlobDamaged("its parts are missing from the object store") from None
                raise _translated(Exception(f"<Code>{code}</Code>")) from error
            except BotoCoreError as error:
                raise _translated(error) from error

        return await for_a_write(call)

    async def abort_parts(self, key: str) -> None:
        """Abort every unfinished multipart upload to `key`, using botocore, as obstore does not expose upload ids."""
        await asyncio.to_thread(self._abort_parts, f"{self._prefix}/{key}".lstrip("/"))

    def _abort_parts(self, key: str) -> None:
        from botocore.exceptions import BotoCoreError, ClientError

        try:
            for upload in self._botocore.list_multipart_uploads(Bucket=self.name, Prefix=key).get("Uploads", ()):
                with suppress(self._botocore.exceptions.NoSuchUpload):
                    self._botocore.abort_multipart_upload(
                        Bucket=self.name, Key=upload["Key"], UploadId=upload["UploadId"]
                    )
        except (BotoCoreError, ClientError) as error:
            raise Unavailable(f"the object store could not abort an unfinished upload: {error}") from error

    @cached_property
    def _botocore(self) -> Any:
        from botocore.config import Config
        from botocore.session import Session

        endpoint, style = self._endpoint, "path"
        if (_variable("AWS_VIRTUAL_HOSTED_STYLE_REQUEST") or "").lower() in ("true", "1", "on", "yes", "y"):
            # obstore then wants the bucket in the endpoint's host name, where botocore puts it by itself.
            endpoint, style = endpoint and endpoint.replace(f"://{self.name}.", "://"), "virtual"
        limits = {"connect_timeout": self._timeout, "read_timeout": self._timeout, "retries": {"max_attempts": 2}}
        return Session().create_client(
            "s3",
            region_name=_variable("AWS_REGION", "AWS_DEFAULT_REGION") or "us-east-1",
            endpoint_url=endpoint,
            # Not every S3 server takes the checksums that botocore would add to a part.
            config=Config(s3={"addressing_style": style}, request_checksum_calculation="when_required", **limits),
        )
