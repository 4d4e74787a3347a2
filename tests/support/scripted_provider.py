"""An OpenID Connect provider that says whatever a test wants, wrong things included."""

import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl

import jwt
from cryptography.hazmat.primitives.asymmetric import rsa


def new_key():
    return rsa.generate_private_key(public_exponent=65537, key_size=2048)


class ScriptedProvider(ThreadingHTTPServer):
    """Each first segment of a path is an issuer. `replies` overrides an answer by path, as a status and a body."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.keys, self.replies, self.requests = {"first": new_key()}, {}, []
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def close(self):
        self.shutdown()
        self.server_close()

    def token(self, realm, *, key=None, kid="first", algorithm="RS256", **claims):
        """A claim that is None is left out."""
        claims = {"iss": f"{self.url}/{realm}", "iat": int(time.time()), "exp": int(time.time()) + 600} | claims
        given = json.dumps({name: value for name, value in claims.items() if value is not None}).encode()
        return jwt.api_jws.encode(
            given, None if algorithm == "none" else key or self.keys[kid], algorithm, {"kid": kid}
        )

    def answer(self, path):
        issuer = f"{self.url}/{path.split('/')[1]}"
        if path.endswith("/keys"):
            public = jwt.algorithms.RSAAlgorithm.to_jwk
            return {"keys": [public(key.public_key(), as_dict=True) | {"kid": kid} for kid, key in self.keys.items()]}
        endpoints = {"authorization_endpoint": "auth", "token_endpoint": "token", "jwks_uri": "keys"}
        return {"issuer": issuer} | {name: f"{issuer}/{end}" for name, end in endpoints.items()}


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        form = dict(parse_qsl(self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()))
        self.server.requests.append((self.path, self.headers, form))
        status, reply = self.server.replies.get(self.path) or (200, self.server.answer(self.path))
        body = reply if isinstance(reply, bytes) else json.dumps(reply).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    do_POST = do_GET

    def log_message(self, *arguments):
        pass
