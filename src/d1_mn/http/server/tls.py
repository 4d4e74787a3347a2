"""The server's side of TLS, through pyOpenSSL.

Python's own TLS cannot name the CAs whose client certificates it takes. Java then offers whatever certificate it has,
and a foreign one costs it even the public data.
"""

import asyncio
import logging
import ssl
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from cryptography import x509
from OpenSSL import SSL, crypto

from d1_mn.http.credentials import CLIENT_CERTIFICATE
from d1_mn.settings import ConfigError, Settings

# For TLS 1.2: forward secrecy, and no SHA-1.
_CIPHERS = b"@SECLEVEL=2:ECDHE+AESGCM:ECDHE+CHACHA20:ECDHE+AES:!aNULL:!SHA1:!AESCCM"
_RECORD = 2**14
_PIECE = 2**18
_LINGER_SECONDS = 30
_CERTIFICATE_FAULTS = {
    code: name.removeprefix("ERR_").replace("_", " ").lower()
    for name, code in vars(SSL.X509VerificationCodes).items()
    if name.startswith("ERR_")
}

logger = logging.getLogger(__name__)


def server_tls(settings: Settings) -> SSL.Context:
    """Build the context. Workers that are forked afterwards share its keys, and so resume each other's sessions."""
    context = SSL.Context(SSL.TLS_SERVER_METHOD)
    context.set_min_proto_version(SSL.TLS1_2_VERSION)
    context.set_cipher_list(_CIPHERS)
    context.set_options(SSL.OP_CIPHER_SERVER_PREFERENCE | SSL.OP_NO_COMPRESSION | SSL.OP_NO_RENEGOTIATION)
    context.set_mode(SSL.MODE_RELEASE_BUFFERS)
    # Without one, OpenSSL fails the handshake of a client that resumes where certificates are asked for.
    context.set_session_id(b"d1-mn")
    try:
        # OpenSSL would not say why a file cannot be opened.
        for path in filter(None, (settings.tls_cert, settings.tls_key)):
            path.open("rb").close()
        context.use_certificate_chain_file(str(settings.tls_cert))
        context.use_privatekey_file(str(settings.tls_key or settings.tls_cert))
        context.check_privatekey()
    except (SSL.Error, OSError) as error:
        raise ConfigError(f"tls_cert {settings.tls_cert} and its key cannot be used: {_reason(error)}") from None
    if settings.client_ca:
        try:
            _name_authorities(context, settings.client_ca)
            context.load_verify_locations(str(settings.client_ca))
        except (SSL.Error, OSError) as error:
            raise ConfigError(f"client_ca {settings.client_ca} cannot be used: {_reason(error)}") from None
        context.set_verify(SSL.VERIFY_PEER, _note_fault)
    return context


def _name_authorities(context: SSL.Context, bundle: Path) -> None:
    # pyOpenSSL's own reader of names passes over a certificate in OpenSSL's "trusted" form.
    for encoded in ssl.create_default_context(cafile=bundle).get_ca_certs(binary_form=True):
        with suppress(ValueError):
            context.add_client_ca(x509.load_der_x509_certificate(encoded))


def _reason(error: Exception) -> str:
    stack = error.args[0] if error.args and isinstance(error.args[0], list) else []
    return ", ".join(reason for *_, reason in stack if reason) or str(error)


def _note_fault(tls: SSL.Connection, certificate: crypto.X509, code: int, depth: int, ok: int) -> bool:
    """Pass on OpenSSL's verdict, and keep its reason, which the handshake's error lacks."""
    if not ok:
        names = ""
        with suppress(ValueError):
            parsed = certificate.to_cryptography()
            names = f" {parsed.subject.rfc4514_string()[:200]!r} from {parsed.issuer.rfc4514_string()[:200]!r}"
        tls.set_app_data(f"client certificate{names}: {_CERTIFICATE_FAULTS.get(code, code)}")
    return bool(ok)


class TlsLayer(asyncio.Protocol):
    """TLS on one connection: the protocol of the socket's transport, and the transport of the HTTP protocol.

    It holds back no bytes of its own, so the socket's flow control serves for both.
    """

    def __init__(
        self, context: SSL.Context, handshake_timeout: float, http: Callable[..., asyncio.Protocol], **arguments: Any
    ) -> None:
        self._tls = SSL.Connection(context)
        self._tls.set_accept_state()
        self._handshake_timeout = handshake_timeout
        self._make_http, self._arguments = http, arguments
        self._http: asyncio.Protocol | None = None
        self._closing = False

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        self._socket = transport
        self._deadline = asyncio.get_running_loop().call_later(self._handshake_timeout, transport.abort)

    def connection_lost(self, exc: Exception | None) -> None:
        self._closing = True
        self._deadline.cancel()
        http, self._http = self._http, None
        if http:
            http.connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        if self._closing:
            return
        self._tls.bio_write(data)
        records, ended = [], False
        try:
            if not self._http:
                self._shake_hands()
            while True:
                records.append(self._tls.recv(_RECORD))
        except SSL.WantReadError:
            self._flush()
        except SSL.ZeroReturnError:
            ended = True
        except SSL.Error as error:
            self._fail(error)
            return
        if records and self._http:
            self._http.data_received(b"".join(records))
        if ended:
            self.close()
            self._socket.close()

    def _shake_hands(self) -> None:
        self._tls.do_handshake()
        self._deadline.cancel()
        self._http = self._make_http(**self._arguments)
        self._http.connection_made(self)  # type: ignore[arg-type]

    def _fail(self, error: SSL.Error) -> None:
        address = (self._socket.get_extra_info("peername") or ["a client"])[0]
        what = "connection" if self._http else "handshake"
        logger.warning("TLS %s with %s failed: %s", what, address, self._tls.get_app_data() or _reason(error))
        self._send_last()
        if self._http:
            self._socket.close()

    def _flush(self) -> None:
        with suppress(SSL.WantReadError):
            while not self._socket.is_closing():
                # A little more than a piece, so that one and the framing of its records go out together.
                self._socket.write(encrypted := self._tls.bio_read(_PIECE + _RECORD))
                if len(encrypted) < _PIECE + _RECORD:
                    break

    def _send_last(self) -> None:
        """Send the closing alert, then discard input until the client closes.

        Closing with input unread would reset the connection, and the client could lose the alert or the last reply.
        """
        self._closing = True
        self._flush()
        if not self._socket.is_closing():
            self._socket.write_eof()
            self._socket.resume_reading()
            self._deadline.cancel()
            self._deadline = asyncio.get_running_loop().call_later(_LINGER_SECONDS, self._socket.close)

    def pause_writing(self) -> None:
        if self._http:
            self._http.pause_writing()

    def resume_writing(self) -> None:
        if self._http:
            self._http.resume_writing()

    def write(self, data: bytes) -> None:
        if not self.is_closing():
            for start in range(0, len(data), _PIECE):
                self._tls.sendall(memoryview(data)[start : start + _PIECE])
                self._flush()

    def close(self) -> None:
        if not self.is_closing():
            with suppress(SSL.Error):
                self._tls.shutdown()
            self._send_last()

    def is_closing(self) -> bool:
        return self._closing or self._socket.is_closing()

    def abort(self) -> None:
        self._socket.abort()

    def pause_reading(self) -> None:
        if not self._closing:
            self._socket.pause_reading()

    def resume_reading(self) -> None:
        self._socket.resume_reading()

    def get_write_buffer_size(self) -> int:
        return self._socket.get_write_buffer_size()

    def get_extra_info(self, name: str, default: Any = None) -> Any:
        if name == CLIENT_CERTIFICATE:
            certificate = self._tls.get_peer_certificate()
            return certificate and crypto.dump_certificate(crypto.FILETYPE_ASN1, certificate)
        return self._tls.get_context() if name == "sslcontext" else self._socket.get_extra_info(name, default)
