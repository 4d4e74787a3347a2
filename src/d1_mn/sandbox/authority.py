"""The sandbox's certificate authority."""

import datetime
import ipaddress
from pathlib import Path
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa

from d1_mn.protocol.subjects import distinguished_name
from d1_mn.settings import ConfigError
from d1_mn.store.files import replace_file

PrivateKey = ec.EllipticCurvePrivateKey | rsa.RSAPrivateKey

_LIFETIME = datetime.timedelta(days=3650)
_LOOPBACK = [x509.DNSName("localhost"), *(x509.IPAddress(ipaddress.ip_address(ip)) for ip in ("127.0.0.1", "::1"))]


class KeyPair(NamedTuple):
    certificate: Path
    key: Path

    def private_key(self) -> PrivateKey:
        try:
            key = serialization.load_pem_private_key(self.key.read_bytes(), None)
        except (ValueError, TypeError):
            key = None
        if not isinstance(key, PrivateKey):
            raise ConfigError(f"{self.key} holds no unencrypted RSA or elliptic-curve key")
        return key


class Authority:
    """Issues certificates, kept as NAME.pem and NAME.key in `folder`. What is there already is never made again."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.root = self.files("ca")

    def files(self, name: str) -> KeyPair:
        return KeyPair(self._folder / f"{name}.pem", self._folder / f"{name}.key")

    def create(self) -> None:
        if not self.root.certificate.exists():
            key, name = ec.generate_private_key(ec.SECP256R1()), _name("CN=d1-mn sandbox CA")
            usage = x509.KeyUsage(True, False, False, False, False, True, True, False, False)
            _write(self.root, name, key, name, key, [x509.BasicConstraints(True, 0), usage])

    def issue(self, name: str, subject: str, *, signs_tokens: bool = False) -> KeyPair:
        """Make a certificate and key, unless they exist, that serve both a client and a server on loopback."""
        files = self.files(name)
        if not files.certificate.exists():
            # DataONE's tokens are RS256. Other keys are elliptic, being much quicker to make.
            key = rsa.generate_private_key(65537, 2048) if signs_tokens else ec.generate_private_key(ec.SECP256R1())
            issuer = x509.load_pem_x509_certificate(self.root.certificate.read_bytes()).subject
            extensions = [x509.BasicConstraints(False, None), x509.SubjectAlternativeName(_LOOPBACK)]
            _write(files, _name(subject), key, issuer, self.root.private_key(), extensions)
        return files


def _name(subject: str) -> x509.Name:
    try:
        return x509.Name.from_rfc4514_string(distinguished_name(subject) or subject)
    except ValueError as error:
        raise ConfigError(f"no certificate can name {subject!r}: {str(error) or 'it is malformed'}") from None


def _write(
    files: KeyPair,
    subject: x509.Name,
    key: PrivateKey,
    issuer: x509.Name,
    issuer_key: PrivateKey,
    extensions: list[x509.ExtensionType],
) -> None:
    start = datetime.datetime.now(datetime.UTC) - datetime.timedelta(days=1)
    builder = x509.CertificateBuilder(
        issuer, subject, key.public_key(), x509.random_serial_number(), start, start + _LIFETIME
    )
    own_id = x509.SubjectKeyIdentifier.from_public_key(key.public_key())
    issuer_id = x509.AuthorityKeyIdentifier.from_issuer_public_key(issuer_key.public_key())
    for extension in (*extensions, own_id, issuer_id):
        builder = builder.add_extension(extension, isinstance(extension, x509.BasicConstraints | x509.KeyUsage))
    pem = serialization.Encoding.PEM
    replace_file(files.key, key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()))
    # The certificate is written last, since its presence marks the pair as complete.
    replace_file(files.certificate, builder.sign(issuer_key, hashes.SHA256()).public_bytes(pem))
