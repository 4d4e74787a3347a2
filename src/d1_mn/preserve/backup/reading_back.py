"""A backup as a source of verified bytes, for a restore or a repair."""

import asyncio
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

import aiofiles

from d1_mn.node.holdings import Holdings
from d1_mn.preserve.backup.folder import BackupFolder
from d1_mn.preserve.backup.layout import data_path
from d1_mn.protocol.checksums import FIXITY_ALGORITHM
from d1_mn.store.blobs import CHUNK_SIZE, BlobDamaged
from d1_mn.store.blobs.upload import Upload
from d1_mn.store.catalog.records import Record


async def _read_into(upload: Upload, path: Path, size: int) -> None:
    try:
        if (found := os.stat(path).st_size) != size:
            raise BlobDamaged(f"the backup's copy holds {found} bytes instead of {size}")
        if size <= CHUNK_SIZE:
            await upload.write(await asyncio.to_thread(path.read_bytes))
            return
        async with aiofiles.open(path, "rb") as file:
            while chunk := await file.read(CHUNK_SIZE):
                await upload.write(chunk)
    except FileNotFoundError:
        raise BlobDamaged("the backup has no copy of its bytes") from None
    except PermissionError:
        raise
    except OSError as error:
        raise BlobDamaged(f"the backup's copy cannot be read: {error.strerror}") from None


@asynccontextmanager
async def verified_file(holdings: Holdings, path: Path, size: int, sha256: str) -> AsyncIterator[Upload]:
    """Read a backup's file into a finished upload. Raises BlobDamaged unless it has this size and SHA-256."""
    async with holdings.upload(FIXITY_ALGORITHM, expected_size=size) as upload:
        await _read_into(upload, path, size)
        await upload.finish()
        if upload.sha256 != sha256:
            raise BlobDamaged("the backup's copy does not match its SHA-256")
        yield upload


async def repair_from_backup(holdings: Holdings, folder: BackupFolder, record: Record) -> None:
    if not record.sha256:
        raise BlobDamaged("it was never verified, so the backup has no copy of its bytes")
    path = folder.root / data_path(record.id, record.sha256)
    async with verified_file(holdings, path, record.size, record.sha256) as upload:
        await holdings.restore(record, upload)
