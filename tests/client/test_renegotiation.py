"""Under TLS 1.2 the CN asks for the certificate by renegotiating, which Python cannot do as a server."""

import asyncio
import socket

from d1_mn.client.http import Http, client_tls


async def test_certificate_is_sent_when_the_server_renegotiates(authority):
    server_certificate, ours = authority.issue("CN=cn.example.org"), authority.issue("CN=urn:node:US,DC=dataone,DC=org")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    options = f"-tls1_2 -no_cache -no_ticket -naccept 1 -accept 127.0.0.1:{port}".split()
    server = await asyncio.create_subprocess_exec(
        *("openssl", "s_server", *options, "-cert", server_certificate.path, "-CAfile", authority.path, "-msg"),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.STDOUT,
    )
    try:
        await server.stdout.readuntil(b"ACCEPT")
        async with Http(tls=client_tls(ours.path, None, authority.path)) as http, asyncio.timeout(60):
            reply = asyncio.create_task(http.call("GET", f"https://127.0.0.1:{port}/cn"))
            assert b"CertificateVerify" not in await server.stdout.readuntil(b"GET /cn")
            server.stdin.write(b"R\n")
            await server.stdout.readuntil(b"CertificateVerify")
            await server.stdout.readuntil(b">>> TLS 1.2, Handshake [length 0010], Finished")
            server.stdin.write(b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok")
            assert await reply == b"ok"
    finally:
        if server.returncode is None:
            server.kill()
        await server.wait()
