"""Showing the user's token to the CN only if the CN signed it.

The CN writes a token that it cannot verify into its log, and a node's own token is often an administrator's.
"""

import asyncio
from collections.abc import Callable
from contextlib import suppress

from d1_mn.client.coordinating_node import CoordinatingNodeClient
from d1_mn.client.http import Http


def cn_client(http: Http, url: str, note: Callable[[str], None]) -> CoordinatingNodeClient:
    """A client for the CN, which checks the token of `http` on its first call."""
    lock = asyncio.Lock()
    verdicts: dict[str, bool] = {}

    async def is_valid(token: str) -> bool:
        async with lock:
            if token not in verdicts:
                verdicts[token] = _is_signed(token, await http.server_certificate(url))
                if not verdicts[token]:
                    note(f"the token is not one that {url} has signed, so that CN is called without it")
        return verdicts[token]

    return CoordinatingNodeClient(http.with_token_if(is_valid), url)


def _is_signed(token: str, certificate: bytes | None) -> bool:
    """Whether the key of the CN's TLS certificate verifies a token, which is the test that the CN applies."""
    import jwt

    from d1_mn.auth.certificates import rsa_keys_in

    for key in rsa_keys_in(certificate) if certificate else ():
        with suppress(jwt.PyJWTError):
            jwt.PyJWS().decode(token, key, ["RS256"])
            return True
    return False
