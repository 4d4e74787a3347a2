"""A connection URL as providers hand it out, for libpq or an ORM, turned into one that asyncpg takes.

asyncpg sends each option that it does not know to the server as a setting, and the server refuses the connection.
"""

import re
import ssl
from urllib.parse import parse_qsl, quote, urlencode

import certifi

from d1_mn.settings import ConfigError

# Time limits and pools are the node's own (database_timeout, database_connections), and the rest changes nothing.
_IGNORED = re.compile(
    r"(connect_timeout|keepalives(_idle|_interval|_count)?|tcp_user_timeout|load_balance_hosts"
    r"|fallback_application_name|sslcompression|sslsni|gssdelegation|(min|max)_protocol_version"
    r"|connection_limit|pool_timeout|pgbouncer|supa|uselibpqcompat)=.*|schema=public"
)
# Safeguards that asyncpg lacks, each with the values that do not insist on it. To ignore another would weaken security.
_OPTIONAL_ONLY = {
    "gssencmode": ("disable", "prefer"),
    "sslcertmode": ("allow",),
    "require_auth": (),
    "requirepeer": (),
    "sslcrldir": (),
}
_SSL_SWITCH = {"true": "require", "1": "require", "false": "prefer", "0": "prefer"}


def for_asyncpg(url: str) -> str:
    address, _, query = url.partition("?")
    options = {name: value for name, value in parse_qsl(query) if not _IGNORED.fullmatch(f"{name}={value}")}
    for name, harmless in _OPTIONAL_ONLY.items():
        if name in options and options.pop(name) not in harmless:
            raise ConfigError(f"database_url has {name}, which the node cannot honour; use sslmode=verify-full instead")
    for name in ("ssl", "requiressl"):
        if value := options.pop(name, None):
            options.setdefault("sslmode", _SSL_SWITCH.get(value, value))
    if options.get("sslmode") == "no-verify":
        options["sslmode"] = "require"
    is_strict = options.pop("sslaccept", None) == "strict"
    # asyncpg cannot bind its login to the TLS channel. Verifying the server shuts out the same man in the middle.
    if options.pop("channel_binding", None) == "require" or is_strict:
        options["sslmode"] = "verify-ca" if options.get("sslmode") == "verify-ca" else "verify-full"
        options.setdefault("sslrootcert", "system")
    if options.get("sslrootcert") == "system":
        options |= {"sslmode": "verify-full", "sslrootcert": ssl.get_default_verify_paths().cafile or certifi.where()}
    return f"{address}?{urlencode(options, quote_via=quote)}" if options else address
