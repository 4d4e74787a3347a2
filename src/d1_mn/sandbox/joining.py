"""Credentials for a node or a person from outside the sandbox."""

import hashlib
import re
import shlex

from d1_mn.protocol.subjects import canonical_subject, distinguished_name
from d1_mn.sandbox.authority import KeyPair
from d1_mn.sandbox.control import Control
from d1_mn.sandbox.home import Home, as_toml, subject_of_node, tls_settings
from d1_mn.settings import ConfigError


def _certificate(home: Home, subject: str) -> KeyPair:
    canonical = canonical_subject(subject)
    label = "-".join(re.findall(r"[A-Za-z0-9]+", canonical.partition(",")[0])[1:])[:40]
    return home.authority.issue(f"{label}-{hashlib.sha256(canonical.encode()).hexdigest()[:8]}", subject)


async def issue(home: Home, control: Control, name: str) -> str:
    """Make a verified account and credentials. Returns a config.toml for a node id, and shell lines for a subject."""
    if not (name.strip() and name.isprintable()):
        raise ConfigError(f"the subject {name!r} is blank or has an unprintable character")
    if name.startswith("urn:node:"):
        subject = subject_of_node(name)
        settings = tls_settings(_certificate(home, subject), home.ca)
        await control.add_verified_account(subject)
        own = {"node_id": name, "cn_url": home.cn_url, "contact_subjects": [subject], "accept_replicas": True}
        return as_toml(own | {"writers": ["authenticatedUser"], "cn_cache_seconds": 5} | settings)
    lines = [f"export D1MN_TOKEN={shlex.quote(home.token(name))}\n"]
    if distinguished_name(name):
        certificate, key = _certificate(home, name)
        lines += [f"# Certificate: {certificate}\n", f"# Key: {key}\n"]
    await control.add_verified_account(name)
    return "".join(lines)
