"""Tokens as DataONE's portal issues them: RS256, signed with the key of the CN's TLS certificate."""

import jwt

from d1_mn.auth.tokens import token_payload
from d1_mn.sandbox.authority import PrivateKey

TOKEN_SECONDS = 18 * 3600


def portal_token(key: PrivateKey, subject: str) -> str:
    return jwt.api_jws.encode(token_payload(subject, TOKEN_SECONDS, consumerKey="sandbox"), key, algorithm="RS256")
