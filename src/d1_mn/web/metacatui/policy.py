"""Content-Security-Policy for pages under /metacatui, which share the node's origin and hold the visitor's token."""

import re
from collections.abc import Iterable, Mapping

_SCRIPT = re.compile(r"<script\b(.*?</script>)", re.DOTALL | re.IGNORECASE)


def with_nonce(page: str, nonce: str) -> str:
    """Marks the scripts written in `page`. A hash would also allow a copy of them that markup puts in a frame."""
    return _SCRIPT.sub(rf'<script nonce="{nonce}"\1', page)


def application_policy(nonce: str, folders: Iterable[str], others: Mapping[str, list[str]]) -> str:
    """Two policies, both of which a script must pass, since MetacatUI puts titles and names in its pages unescaped.

    By the first, a script comes from the release's `folders`: `'self'` would include uploaded objects. By the second,
    another script asked for it: markup could otherwise load the release's libraries into a frame and misuse them.
    MetacatUI compiles its templates, which takes `'unsafe-eval'`.
    """
    own = {
        "default-src": ["'none'"],
        "script-src": [f"'nonce-{nonce}'", "'unsafe-eval'", *folders],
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
    return f"{first}, script-src 'nonce-{nonce}' 'unsafe-eval' 'strict-dynamic'; worker-src blob:"
