"""Checks of proxy objects: whether the first under each prefix can be read, and whether any is under none."""

from collections.abc import AsyncIterator

from d1_mn.operations.doctor.findings import Finding, fine, problem, warning
from d1_mn.protocol.errors import Unavailable
from d1_mn.settings import Settings
from d1_mn.settings.providers import is_protected
from d1_mn.store.backends import Store
from d1_mn.store.blobs import BlobDamaged


async def check_proxies(settings: Settings, store: Store) -> AsyncIterator[Finding]:
    for credential in settings.proxy_url_credentials:
        if not is_protected(credential.prefix):
            yield warning(f"the credentials for {credential.prefix} cross the network in the clear", "use https")
    stranded = (
        one async for one in store.catalog.all_records(only="proxies") if not settings.may_proxy(one.address or "")
    )
    if example := await anext(stranded, None):
        count = 1 + sum([1 async for _ in stranded])
        yield problem(
            f"proxy objects outside proxy_url_prefixes, which are not served: {count:,}, first at {example.address}",
            "add their prefix and restart, or give them new addresses with d1-mn proxies --move-to",
        )
    for prefix in settings.proxy_url_prefixes:
        async with store.catalog.snapshot() as view:
            sample = await view.objects.after(0, 1, only="proxies", under=prefix)
        for record in sample:
            try:
                await store.checked.probe(record)
            except (BlobDamaged, Unavailable) as failure:
                yield problem(
                    f"the proxy object {record.pid} cannot be read: {failure}",
                    "check that server; d1-mn proxies --move-to follows files that have moved, and "
                    "d1-mn audit --accept-loss fetches lost ones from other holders",
                )
            else:
                yield fine(f"the server of the proxy objects under {prefix} answers")
