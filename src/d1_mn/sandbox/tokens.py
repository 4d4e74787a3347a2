"""Tokens as DataONE's portal issues them: RS256, signed with the key of the CN's TLS certificate."""

import jwt

from d1_mn.protocol.dates import format_date, now
from d1_mn.sandbox.authority import PrivateKey

TOKEN_SECONDS = 18 * 3600


def portal_token(key: PrivateKey, subject: str) -> str:
    issued = now()
    claims = {
        "sub": subject,
        "userId": subject,
        "fullName": subject,
        "consumerKey": "sandbox",
        "issuedAt": format_date(issued),
        "ttl": TOKEN_SECONDS,
        "iat": issued // 1000,
        "exp": issued // 1000 + TOKEN_SECONDS,
    }
    return jwt.encode(claims, key, algorithm="RS256")
