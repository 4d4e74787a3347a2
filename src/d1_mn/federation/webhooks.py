"""Posting each change as JSON to the watchers in `webhook_urls`, signed by the Standard Webhooks scheme."""

import base64
import hashlib
import hmac
import json
import time
import uuid
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from typing import Any

from d1_mn.client.http import Http
from d1_mn.federation.jobs import WEBHOOK
from d1_mn.federation.refusals import refusals_are_final
from d1_mn.jobs.runner import JobKind
from d1_mn.node.changes import Change, ChangeKind
from d1_mn.protocol.dates import format_date
from d1_mn.protocol.errors import Unavailable
from d1_mn.settings import Settings
from d1_mn.store.catalog import Transaction
from d1_mn.store.catalog.jobs import Job

_ENCODED = "whsec_"
_EVENT_TYPES: dict[ChangeKind, str] = {
    "create": "object.created",
    "update": "object.updated",
    "sysmeta": "sysmeta.changed",
    "refresh": "sysmeta.changed",
    "archive": "object.archived",
    "delete": "object.deleted",
    "import": "object.imported",
    "replica": "replica.completed",
    "damaged": "object.damaged",
    "repaired": "object.repaired",
}


def _is_cn_bookkeeping(change: Change) -> bool:
    if change.kind != "refresh" or not change.before:
        return False
    before, after = (replace(r.sysmeta(), serial_version=None, replicas=()) for r in (change.before, change.record))
    return before == after


def _signing_key(secret: str) -> bytes:
    """The key that the scheme's own form, `whsec_` and base64, stands for. Any other text is itself the key."""
    with suppress(ValueError):
        if secret.startswith(_ENCODED) and (key := base64.b64decode(secret.removeprefix(_ENCODED) + "==")):
            return key
    return secret.encode()


def watchers_of(settings: Settings) -> dict[str, str]:
    """Each watcher's address, by the digest that ends its jobs' keys. The address itself may hold a secret."""
    return {hashlib.sha256(url.encode()).hexdigest()[:12]: url for url in settings.webhook_urls}


class Webhooks:
    def __init__(self, settings: Settings) -> None:
        self._node_id = settings.node_id
        self._secret = _signing_key(settings.webhook_secret.get_secret_value()) if settings.webhook_secret else b""
        self._urls = watchers_of(settings)

    def job_kind(self, http: Http) -> JobKind:
        outages: dict[str, str] = {}
        under_way: Counter[str] = Counter()

        async def deliver(job: Job) -> None:
            event_id, watcher = job.key.split(" ")
            if not (url := self._urls.get(watcher)):
                # Another server may know it, or this one once a mistake is put right.
                raise Unavailable("its watcher is not in this server's webhook_urls")
            if watcher in outages and under_way[watcher]:
                # A watcher that hangs gets one delivery at a time, or its backlog would starve the others.
                raise Unavailable(outages[watcher])
            body = json.dumps(job.payload).encode()
            under_way[watcher] += 1
            try:
                with refusals_are_final():
                    await http.post(url, body, self._headers(event_id, body))
                outages.pop(watcher, None)
            except Unavailable as outage:
                outages[watcher] = outage.description
                raise
            finally:
                under_way[watcher] -= 1

        return JobKind(name=WEBHOOK, run=deliver, concurrency=8)

    def _headers(self, event_id: str, body: bytes) -> dict[str, str]:
        timestamp = str(int(time.time()))
        signature = hmac.digest(self._secret, f"{event_id}.{timestamp}.".encode() + body, "sha256")
        return {
            "Content-Type": "application/json",
            "Webhook-Id": event_id,
            "Webhook-Timestamp": timestamp,
            "Webhook-Signature": f"v1,{base64.b64encode(signature).decode()}",
        }

    async def on_change(self, transaction: Transaction, change: Change) -> None:
        if _is_cn_bookkeeping(change):
            return
        record = change.record
        data = {
            "identifier": record.pid,
            "seriesId": record.sid,
            "formatId": record.format_id,
            "size": record.size,
            "checksum": {"algorithm": record.checksum_algorithm, "value": record.checksum_value},
            "obsoletes": record.obsoletes,
            "obsoletedBy": record.obsoleted_by,
            "archived": bool(record.archived),
            "isPublic": bool(record.is_public),
            "dateSysMetadataModified": format_date(record.modified),
            "subject": change.subject,
        }
        await self.queue(
            transaction, _EVENT_TYPES[change.kind], data | ({"reason": record.damage} if record.damage else {})
        )

    async def queue(self, transaction: Transaction, event_type: str, data: dict[str, Any]) -> None:
        event_id = str(uuid.uuid4())
        date = format_date(transaction.clock.stamp())
        event = {"id": event_id, "type": event_type, "timestamp": date, "node": self._node_id, "data": data}
        for watcher in self._urls:
            await transaction.jobs.enqueue(WEBHOOK, f"{event_id} {watcher}", event)
