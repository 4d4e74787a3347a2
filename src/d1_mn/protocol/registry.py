"""What the CN's node registry demands of identifiers and addresses."""

import re
from contextlib import suppress
from ipaddress import ip_address
from urllib.parse import urlsplit

NODE_ID = re.compile(r"urn:node:\w{2,16}", re.ASCII)


def is_loopback(url: str) -> bool:
    host = urlsplit(url).hostname or ""
    with suppress(ValueError):
        return ip_address(host).is_loopback
    return host == "localhost"
