"""The server's side of TLS."""

import ssl

from d1_mn.settings import ConfigError, Settings


def server_tls(settings: Settings) -> ssl.SSLContext | None:
    if not settings.tls_cert:
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(settings.tls_cert, settings.tls_key)
    except OSError as error:
        raise ConfigError(f"tls_cert {settings.tls_cert} and its key cannot be used: {error}") from None
    if settings.client_ca:
        try:
            context.load_verify_locations(settings.client_ca)
        except OSError as error:
            raise ConfigError(f"client_ca {settings.client_ca} cannot be used: {error}") from None
        context.verify_mode = ssl.CERT_OPTIONAL
    return context
