"""A throwaway certificate authority that issues DataONE-style certificates."""

import datetime
import ipaddress
import ssl
import uuid
from dataclasses import dataclass
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa

SUBJECT_INFO = x509.ObjectIdentifier("1.3.6.1.4.1.34998.2.1")
_DAY = datetime.timedelta(days=1)


@dataclass
class Issued:
    """`path` holds the certificate and its key."""

    path: Path
    certificate: x509.Certificate
    key: object

    @property
    def pem(self):
        return self.certificate.public_bytes(serialization.Encoding.PEM).decode()

    @property
    def key_pem(self):
        encoding, plain = serialization.Encoding.PEM, serialization.NoEncryption()
        return self.key.private_bytes(encoding, serialization.PrivateFormat.PKCS8, plain).decode()


def _utf8_string(text):
    content = text.encode()
    size = len(content).to_bytes((len(content).bit_length() + 7) // 8)
    return b"\x0c" + (size if len(content) < 128 else bytes([0x80 + len(size)]) + size) + content


class Authority:
    def __init__(self, folder, name="Test CA"):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.root = None
        usage = x509.KeyUsage(True, False, False, False, False, True, True, False, False)
        self.root = self._sign(f"CN={name}", [x509.BasicConstraints(True, None), usage], 30, False)
        self.path = self.root.path.with_suffix(".crt")
        self.path.write_text(self.root.pem)

    def issue(self, subject, *, subject_info=None, days=30, rsa_key=False):
        """Good as a client's and as a loopback server's. `subject` is RFC 4514 text or an x509.Name."""
        names = [x509.IPAddress(ipaddress.ip_address("127.0.0.1")), x509.DNSName("localhost")]
        extensions = [x509.BasicConstraints(False, None), x509.SubjectAlternativeName(names)]
        if subject_info:
            extensions.append(x509.UnrecognizedExtension(SUBJECT_INFO, _utf8_string(subject_info)))
        return self._sign(subject, extensions, days, rsa_key)

    def client_context(self, issued=None):
        context = ssl.create_default_context(cafile=self.path)
        context.post_handshake_auth = True
        if issued:
            context.load_cert_chain(issued.path)
        return context

    def node_settings(self, node_id):
        """Settings for NodeProcess: mutual TLS in both directions."""
        issued = self.issue(f"CN={node_id},DC=dataone,DC=org")
        paths = {"tls_cert": issued.path, "node_cert": issued.path, "client_ca": self.path, "server_ca": self.path}
        return paths | {"node_id": node_id, "tls": self.client_context()}

    def _sign(self, subject, extensions, days, rsa_key):
        key = rsa.generate_private_key(65537, 2048) if rsa_key else ec.generate_private_key(ec.SECP256R1())
        name = x509.Name.from_rfc4514_string(subject) if isinstance(subject, str) else subject
        issuer_name, issuer_key = (self.root.certificate.subject, self.root.key) if self.root else (name, key)
        today = datetime.datetime.now(datetime.UTC)
        builder = x509.CertificateBuilder(
            issuer_name, name, key.public_key(), x509.random_serial_number(), today - 9 * _DAY, today + days * _DAY
        )
        identifiers = [
            x509.SubjectKeyIdentifier.from_public_key(key.public_key()),
            x509.AuthorityKeyIdentifier.from_issuer_public_key(issuer_key.public_key()),
        ]
        for extension in [*extensions, *identifiers]:
            builder = builder.add_extension(extension, critical=isinstance(extension, x509.BasicConstraints))
        issued = Issued(self.folder / f"{uuid.uuid4().hex}.pem", builder.sign(issuer_key, hashes.SHA256()), key)
        issued.path.write_text(issued.pem + issued.key_pem)
        return issued
