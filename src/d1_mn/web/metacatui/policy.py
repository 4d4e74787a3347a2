"""Content-Security-Policy for pages under /metacatui, which share the node's origin and hold the visitor's token."""

import hashlib
import re
from base64 import b64encode
from collections.abc import Iterable, Mapping

_INLINE_SCRIPT = re.compile(r"<script\b[^>]*>(.+?)</script>", re.DOTALL | re.IGNORECASE)


def script_hashes(page: str) -> list[str]:
    """The sources that allow the scripts written in `page`, and no others."""
    digests = (hashlib.sha256(script.encode()).digest() for script in _INLINE_SCRIPT.findall(page))
    return [f"'sha256-{b64encode(digest).decode()}'" for digest in digests]


def application_policy(hashes: list[str], folders: Iterable[str], others: Mapping[str, list[str]]) -> str:
    """Two policies, both of which a script must pass, since MetacatUI puts titles and names in its pages unescaped.

    By the first, a script comes from the release's `folders`: `'self'` would include uploaded objects. By the second,
    another script asked for it: markup could otherwise load the release's libraries into a frame and misuse them.
    MetacatUI compiles its templates, which takes `'unsafe-eval'`.
    """
    own = {
        "default-src": ["'none'"],
        "script-src": [*hashes, "'unsafe-eval'", *folders],
        "worker-src": ["blob:"],
        "style-src": ["'unsafe-inline'", *folders],
        "font-src": ["data:", *folders],
        "manifest-src": [*folders],
        "img-src": ["'self'", "data:", "blob:"],
        "connect-src": ["'self'", "data:", "blob:"],
        "form-action": ["'none'"],
        "base-uri": ["'none'"],
        "frame-ancestors": ["'none'"],
    }
    first = "; ".join(" ".join([name, *own.get(name, []), *others.get(name, [])]) for name in {**own, **others})
    return f"{first}, script-src {' '.join(hashes)} 'unsafe-eval' 'strict-dynamic'; worker-src blob:"
