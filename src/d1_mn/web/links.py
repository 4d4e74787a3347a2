"""The addresses of pages and downloads."""

from collections.abc import Iterable
from urllib.parse import urlencode, urlsplit

from starlette.types import Scope

from d1_mn.auth.caller import Caller
from d1_mn.protocol.identifiers import encode_segment
from d1_mn.settings import Settings


class Links:
    """Builds addresses under `root`, which has no trailing slash.

    `root` includes any path prefix of a proxy. Routes never see that prefix, since the proxy removes it. The
    addresses of objects have `under` after it, which for a reviewer is where their link counts.
    """

    def __init__(self, root: str, under: str = "") -> None:
        self.root = root
        self._under = under

    @classmethod
    def absolute(cls, settings: Settings) -> "Links":
        return cls(settings.site_url)

    @classmethod
    def local(cls, settings: Settings, caller: Caller | None = None) -> "Links":
        """Links without scheme and host, which work under any name by which the visitor reached the node."""
        return cls(
            urlsplit(settings.site_url).path, f"review/{caller.review.number}/" if caller and caller.review else ""
        )

    def page(self, path: str, query: Iterable[tuple[str, str | int]] = ()) -> str:
        encoded = urlencode(list(query))
        return f"{self.root}/{path}{'?' if encoded else ''}{encoded}"

    def of_request(self, scope: Scope) -> str:
        path, query = scope["raw_path"].decode("latin-1"), scope["query_string"].decode("latin-1")
        return f"{self.root}{path}{'?' if query else ''}{query}"

    def sign_in(self, then: str | None = None) -> str:
        return self.page("signin", [("next", then)] if then else [])

    def review_links(self, identifier: str) -> str:
        return self.page(f"review-links/{encode_segment(identifier)}")

    def deposit(self, visitor: Caller | None) -> str:
        form = self.page("deposit")
        return form if visitor and not visitor.is_anonymous else self.sign_in(form)

    def draft(self, name: str, part: str | None = None, **query: str | int) -> str:
        return self.page(f"deposit/{name}/{part}" if part else f"deposit/{name}", query.items())

    def new_version(self, pid: str) -> str:
        return self.page(f"new-version/{encode_segment(pid)}")

    def share(self, pid: str) -> str:
        return self.page(f"share/{encode_segment(pid)}")

    def archive(self, pid: str) -> str:
        return self.page(f"archive/{encode_segment(pid)}")

    def search(self, **query: str | int) -> str:
        return self.page("search", query.items())

    def view(self, identifier: str, **query: str | int | None) -> str:
        given = [(name, value) for name, value in query.items() if value is not None]
        return self.page(f"{self._under}view/{encode_segment(identifier)}", given)

    def citation(self, format_name: str, pid: str) -> str:
        return self.page(f"{self._under}cite/{format_name}/{encode_segment(pid)}")

    def link_set(self, pid: str) -> str:
        return self.page(f"linkset/{encode_segment(pid)}")

    def image(self, pid: str) -> str:
        return self.page(f"{self._under}preview/{encode_segment(pid)}")

    def api(self, resource: str, identifier: str) -> str:
        return self.page(f"{self._under}mn/v2/{resource}/{encode_segment(identifier)}")

    def download(self, pid: str) -> str:
        return self.api("object", pid)

    def bag(self, pid: str) -> str:
        return self.api("packages/application%2Fbagit-1.0", pid)
