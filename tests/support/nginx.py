"""Real nginx on the shipped configuration, of which only the address to listen on is changed."""

import shutil
from pathlib import Path

from tests.support.services import Service, find_program

DEPLOY = Path(__file__).parents[2] / "deploy"
# What a distribution's nginx.conf does around conf.d. A file where a folder should be makes any spooling fail.
_MAIN = """
daemon off;
master_process off;
pid nginx.pid;
events {}
http {
    access_log off;
    gzip on;
    gzip_types *;
    client_body_temp_path no-spooling;
    proxy_temp_path no-spooling;
    fastcgi_temp_path unused;
    uwsgi_temp_path unused;
    scgi_temp_path unused;
    include site.conf;
}
"""


class Nginx(Service):
    @property
    def url(self):
        return f"https://127.0.0.1:{self.port}/mn"

    def start(self, authority, ports, old_paths=None):
        files = self.folder / "d1-mn"
        files.mkdir()
        if old_paths:
            (files / "old-paths.conf").write_text(old_paths)
        issued = authority.issue("CN=data.example.org")
        (files / "server.crt").write_text(issued.pem)
        (files / "server.key").write_text(issued.key_pem)
        shutil.copy(authority.path, files / "client-ca.crt")
        servers = (DEPLOY / "nginx/servers.conf").read_text()
        (files / "servers.conf").write_text("".join(servers.replace(":8000", f":{port}") for port in ports))
        site = (DEPLOY / "nginx/d1-mn.conf").read_text()
        assert site.count("listen ") == site.count("listen 443 ") == 1
        (self.folder / "site.conf").write_text(site.replace("listen 443 ", f"listen 127.0.0.1:{self.port} "))
        (self.folder / "nginx.conf").write_text(_MAIN)
        (self.folder / "no-spooling").touch()
        return self.launch([find_program("nginx", "/usr/sbin"), "-p", self.folder, "-c", "nginx.conf", "-e", "stderr"])
