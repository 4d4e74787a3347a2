"""Bearer tokens: the node's own (HS256) and DataONE's (RS256)."""

import json
import os
import re
import secrets
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import jwt
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPublicKey

from d1_mn.protocol.dates import Millis, format_date, now
from d1_mn.protocol.errors import InvalidToken
from d1_mn.protocol.xml.syntax import clean_text
from d1_mn.settings import ConfigError
from d1_mn.store.files import create_once

KEY_FILE = "token.key"
MINTED_FILE = "token-subjects"
_MIN_KEY_LENGTH = 32


class WrongSignature(InvalidToken):
    wire_name = "InvalidToken"


class Claims(NamedTuple):
    subject: str
    expires: float
    # When the node's own key signed it. None for a DataONE token.
    minted: Millis | None
    # The row that must still be in the catalog, if the token can be revoked.
    credential_id: str | None = None


def load_signing_key(data_dir: Path) -> bytes:
    path = data_dir / KEY_FILE
    create_once(path, secrets.token_hex(32).encode() + b"\n")
    key = path.read_bytes().strip()
    if len(key) < _MIN_KEY_LENGTH:
        raise ConfigError(f"{path} is too short to be a key; delete it to make a new one, which voids earlier tokens")
    return key


def issue_token(key: bytes, subject: str, ttl_seconds: float, **further: str) -> str:
    return jwt.api_jws.encode(token_payload(subject, int(ttl_seconds), **further), key, algorithm="HS256")


def note_minted(data_dir: Path, subject: str) -> None:
    """Leave word of a new token for the server. It goes in a file, as tokens are made without the catalog."""
    with open(data_dir / MINTED_FILE, "a", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
        # The line break comes first, so that a line cut short by a crash does not spoil the next.
        file.write(f"\n{json.dumps([now(), subject])}\n")
        file.flush()
        os.fsync(file.fileno())


def token_payload(subject: str, ttl_seconds: int, **further: str) -> bytes:
    """Write the claims of a token that starts now, as JSON that DataONE's clients can read.

    MetacatUI reads userId and fullName. The R client reads issuedAt and ttl in place of exp.
    """
    issued = int(time.time())
    expires = issued + ttl_seconds
    claims = {
        "sub": subject,
        "userId": subject,
        "fullName": subject,
        "issuedAt": format_date(issued * 1000),
        # R adds this to the time of issue, and its integers end in 2038.
        "ttl": ttl_seconds if expires < 2**31 else float(ttl_seconds),
        "iat": issued,
        "exp": expires,
    }
    # R decodes plain base64, from which the URL-safe kind differs only where the text has one of these.
    text = json.dumps(claims | further, separators=(",", ":"))
    return re.sub("[>?~]", lambda found: f"\\u{ord(found[0]):04x}", text).encode()


def verify_token(token: str, own_key: bytes, dataone_keys: Sequence[RSAPublicKey]) -> Claims:
    try:
        algorithm = jwt.get_unverified_header(token).get("alg")
        if algorithm not in ("HS256", "RS256"):
            raise InvalidToken("the token is wrongly signed: only RS256 and this node's own tokens are accepted")
        keys: Sequence[bytes | RSAPublicKey] = [own_key] if algorithm == "HS256" else dataone_keys
        for key in keys:
            try:
                return _claims(token, key, algorithm)
            except jwt.InvalidSignatureError:
                continue
    except (jwt.PyJWTError, ValueError, TypeError, OverflowError, RecursionError) as error:
        raise InvalidToken(f"the token is malformed: {error}") from None
    if algorithm == "HS256":
        raise InvalidToken("the token is wrongly signed: it was not made with this node's key")
    raise WrongSignature("the token is wrongly signed: no key from the CN or in token_keys verifies its signature")


def _claims(token: str, key: bytes | RSAPublicKey, algorithm: str) -> Claims:
    # Like DataONE's own code this leaves iat unchecked, so an issuer's fast clock does no harm.
    payload = jwt.decode(
        token, key, [algorithm], options={"require": ["exp", "sub"], "verify_exp": False, "verify_iat": False}
    )
    subject, expires = payload["sub"].strip(), float(payload["exp"])
    if not subject or clean_text(subject) != subject:
        raise ValueError("its subject is empty or unprintable")
    if not expires > time.time():
        raise InvalidToken(f"the token expired at {format_date(int(expires * 1000))}; get a new one")
    if algorithm != "HS256":
        return Claims(subject, expires, None)
    return Claims(subject, expires, int(float(payload.get("iat", 0)) * 1000), payload.get("jti"))
