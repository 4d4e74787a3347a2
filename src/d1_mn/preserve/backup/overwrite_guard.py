"""Refusing to refresh a backup from an empty, older or different node, which would lose what only the backup holds."""

import asyncio
from collections.abc import Iterable

from d1_mn.preserve.backup import layout
from d1_mn.preserve.backup.folder import BackupFolder
from d1_mn.preserve.backup.layout import Entry, Manifest
from d1_mn.preserve.reporting import PreservationError
from d1_mn.store.catalog import View
from d1_mn.store.catalog.bulk import Bulk
from d1_mn.store.catalog.state import LOG_REDATED_UP_TO


async def log_was_redated(view: View, previous: Manifest) -> bool:
    """Whether log entries that the backup holds may have been given other dates since."""
    return bool(previous.last_event and previous.last_event[0] <= (await view.state.get(LOG_REDATED_UP_TO) or 0))


class OverwriteGuard:
    def __init__(self, view: View, folder: BackupFolder) -> None:
        self._view = view
        self._folder = folder

    async def require(self, previous: Manifest | None) -> list[str]:
        """Raise unless the node holds, or has deleted, everything in the backup. Returns the damaged indexes' paths."""
        indexes = {index.path.rpartition("/")[0]: index for index in (previous.objects if previous else ())}
        decayed = []
        for name in sorted({*indexes, *await asyncio.to_thread(self._folder.object_folders)}):
            entries: list[Entry] = []
            if index := indexes.get(name):
                entries, whole = await asyncio.to_thread(self._folder.entries, index)
                if not whole:
                    decayed.append(index.path)
                    entries = []
            await self._check_folder(name, entries)
        if previous and (last := previous.last_event):
            found = await Bulk(self._view.session).rows_after("log", last[0] - 1, 1)
            if found and found[0][1] < last[1] and await log_was_redated(self._view, previous):
                last = [last[0], found[0][1], *last[2:]]
            if [list(row) for row in found] != [last]:
                raise self._refusal("log entries that this node lacks")
        return decayed

    async def _check_folder(self, name: str, entries: list[Entry]) -> None:
        records = await self._view.objects.after(layout.first_row_in(name) - 1, layout.OBJECTS_PER_FOLDER)
        held = {(record.id, record.pid, sha256) for record in records for sha256 in (record.sha256, None)}
        await self._require_deleted(e.identifier for e in entries if (e.row, e.identifier, e.sha256) not in held)
        # Bytes that an interrupted run copied, or whose index or manifest is lost, may be the last copy too.
        known = {*(layout.data_path(record.id, record.sha256) for record in records), *(e.data or "" for e in entries)}
        await self._require_deleted(await asyncio.to_thread(self._folder.owners_of_other_bytes, name, known))

    async def _require_deleted(self, identifiers: Iterable[str]) -> None:
        for identifier in identifiers:
            if await self._view.objects.use_of(identifier) not in ("retired", "sid"):
                raise self._refusal(f"an object, {identifier}, that this node neither holds nor has deleted")

    def _refusal(self, what: str) -> PreservationError:
        return PreservationError(
            f"{self._folder.root} holds {what}, so it is the backup of another node or of a later state of this "
            "one; it was left as it is. Back up into a new folder"
        )
