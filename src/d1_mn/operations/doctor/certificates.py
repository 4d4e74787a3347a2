"""Whether the certificates can be used, and for how long."""

from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

from cryptography import x509

from d1_mn.auth.certificates import load_token_keys
from d1_mn.client.http import client_tls
from d1_mn.operations.doctor.findings import Finding, fine, problem, warning
from d1_mn.settings import ConfigError, Settings

# A DataONE certificate is issued on request, which takes time. Server certificates often renew with 30 days left.
_NODE_NOTICE_DAYS = 30
SERVER_NOTICE_DAYS = 14


def check_certificates(settings: Settings) -> Iterator[Finding]:
    if settings.node_cert:
        renewal = "ask DataONE for a new certificate, then restart the node"
        yield _own("node_cert", settings.node_cert, settings.node_key, _NODE_NOTICE_DAYS, renewal)
    if settings.tls_cert:
        yield _own(
            "tls_cert", settings.tls_cert, settings.tls_key, SERVER_NOTICE_DAYS, "renew it, then restart the node"
        )
    for name, path in (("client_ca", settings.client_ca), ("server_ca", settings.server_ca)):
        if path:
            yield _authorities(name, path)
    for path in settings.token_keys:
        try:
            load_token_keys(path)
        except (ConfigError, OSError) as error:
            yield problem(str(error), "point token_keys at the CN's certificate, as a PEM file that this user can read")


def validity(name: str, certificate: x509.Certificate, notice_days: int, renewal: str) -> Finding:
    now, begins, ends = datetime.now(UTC), certificate.not_valid_before_utc, certificate.not_valid_after_utc
    if ends < now:
        return problem(f"{name} expired on {ends:%Y-%m-%d}", renewal)
    if begins > now:
        return problem(f"{name} is not valid until {begins:%Y-%m-%d %H:%M} UTC", "check this machine's clock")
    if (ends - now).days < notice_days:
        return warning(f"{name} expires soon, on {ends:%Y-%m-%d}", renewal)
    return fine(f"{name} is valid until {ends:%Y-%m-%d}")


def _read(name: str, path: Path) -> list[x509.Certificate] | Finding:
    try:
        return x509.load_pem_x509_certificates(path.read_bytes())
    except OSError as error:
        return problem(f"{name} {path} cannot be read: {error.strerror}", f"correct {name}, or the file's permissions")
    except ValueError:
        return problem(f"{name} {path} holds no PEM certificate", "convert it: openssl x509 -inform der -in FILE")


def _own(name: str, path: Path, key: Path | None, notice_days: int, renewal: str) -> Finding:
    chain = _read(name, path)
    if isinstance(chain, Finding):
        return chain
    try:
        client_tls(path, key)
    except ConfigError as error:
        return problem(str(error), f"set {name.replace('cert', 'key')} to this certificate's own key, with no password")
    return validity(name, chain[0], notice_days, renewal)


def _authorities(name: str, path: Path) -> Finding:
    bundle = _read(name, path)
    if isinstance(bundle, Finding):
        return bundle
    # A bundle often keeps retired authorities beside their successors.
    latest = max(bundle, key=lambda certificate: certificate.not_valid_after_utc)
    return validity(
        name, latest, _NODE_NOTICE_DAYS, "fetch the authority's current certificates, then restart the node"
    )
