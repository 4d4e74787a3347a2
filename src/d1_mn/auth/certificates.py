"""Subjects and public keys from X.509 certificates."""

import re
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPublicKey
from cryptography.hazmat.primitives.serialization import load_pem_public_key

from d1_mn.auth.accounts import Account, account_in
from d1_mn.protocol import der
from d1_mn.protocol.dates import Millis, now
from d1_mn.protocol.errors import InvalidToken
from d1_mn.protocol.subjects import format_attribute
from d1_mn.protocol.types import SubjectInfo
from d1_mn.protocol.xml.cn_lookups import read_subject_info
from d1_mn.protocol.xml.syntax import clean_text
from d1_mn.settings import ConfigError, Settings

SUBJECT_INFO_EXTENSION = x509.ObjectIdentifier("1.3.6.1.4.1.34998.2.1")
_PEM_BLOCK = re.compile(rb"-----BEGIN (CERTIFICATE|(?:RSA )?PUBLIC KEY)-----.*?-----END \1-----", re.DOTALL)


class CertifiedIdentity(NamedTuple):
    subject: str
    account: Account | None
    expires: Millis


def subject_of(certificate: x509.Certificate) -> str:
    """The certificate's subject, as a distinguished name written the way Java writes it."""
    components = []
    for rdn in reversed(certificate.subject.rdns):
        parts = []
        for attribute in rdn:
            # Decoding the name's DER is the only public way to learn a value's string type.
            value = der.Value(0, x509.Name([attribute]).public_bytes())
            for _depth in ("name", "component", "attribute", "value"):
                *_, value = der.values(value.content)
            parts.append(format_attribute(attribute.oid.dotted_string, value))
        components.append("+".join(parts))
    return ",".join(components)


def _subject_info(certificate: x509.Certificate) -> SubjectInfo | None:
    for extension in certificate.extensions:
        if extension.oid == SUBJECT_INFO_EXTENSION:
            (value,) = der.values(extension.value.public_bytes())
            return read_subject_info(value.content)
    return None


@lru_cache(maxsize=256)
def _read_identity(encoded: bytes) -> CertifiedIdentity:
    load = x509.load_pem_x509_certificate if encoded.lstrip().startswith(b"-----") else x509.load_der_x509_certificate
    certificate = load(encoded)
    expires = int(certificate.not_valid_after_utc.timestamp() * 1000)
    subject, info = subject_of(certificate), _subject_info(certificate)
    return CertifiedIdentity(subject, account_in(info, clean_text(subject)) if info else None, expires)


def identity_of(encoded: bytes) -> CertifiedIdentity:
    """Read a client certificate (DER or PEM) whose chain TLS or a trusted proxy has verified."""
    try:
        identity = _read_identity(encoded)
    except (ValueError, x509.DuplicateExtension, x509.InvalidVersion, x509.UnsupportedGeneralNameType) as error:
        raise InvalidToken(f"the client certificate, or its SubjectInfo, is malformed: {error}") from None
    # A connection or a resumed TLS session can outlast the certificate.
    if identity.expires < now():
        raise InvalidToken(f"the client certificate of {identity.subject} has expired")
    return identity


def load_certificate(path: Path) -> x509.Certificate:
    try:
        return x509.load_pem_x509_certificate(path.read_bytes())
    except ValueError:
        raise ConfigError(f"{path} holds no PEM certificate") from None


def node_subject(settings: Settings) -> str:
    if settings.node_cert:
        return subject_of(load_certificate(settings.node_cert))
    return f"CN={settings.node_id},DC=dataone,DC=org"


def rsa_keys_in(pem: bytes) -> list[RSAPublicKey]:
    keys = [
        x509.load_pem_x509_certificate(block[0]).public_key()
        if block[1] == b"CERTIFICATE"
        else load_pem_public_key(block[0])
        for block in _PEM_BLOCK.finditer(pem)
    ]
    return [key for key in keys if isinstance(key, RSAPublicKey)]


def load_token_keys(path: Path) -> list[RSAPublicKey]:
    try:
        if keys := rsa_keys_in(path.read_bytes()):
            return keys
    except ValueError as error:
        raise ConfigError(f"token_keys: {path} is not valid PEM: {error}") from None
    raise ConfigError(f"token_keys: {path} holds no RSA certificate or public key")
