"""The credentials that the node gives out and can take back: sign-in links, logins, named tokens, reviewers' links.

Each counts only while it has a row in the catalog, which backups leave out, so nothing brings a revoked one back. Rows
are found by hashes keyed with `token.key`: the catalog holds no secret, and a new key voids them all.
"""

import hmac
import secrets
from collections import Counter
from typing import NamedTuple, get_args

from d1_mn.auth.tokens import issue_token
from d1_mn.protocol.dates import now
from d1_mn.protocol.errors import InvalidRequest, NotAuthorized
from d1_mn.protocol.subjects import canonical_subject
from d1_mn.store.catalog import Catalog, Transaction
from d1_mn.store.catalog.credentials import Credential, CredentialRows, Kind

MAX_LOGINS = 50
MAX_TOKENS = 100
MAX_REVIEW_LINKS = 500
MAX_LABEL = 100
_PORTAL_TOKEN_SECONDS = 18 * 3600


class Holder(NamedTuple):
    """Whom a credential stands for."""

    subject: str
    full_name: str | None = None
    is_local: bool = True


def holder_of(credential: Credential) -> Holder:
    return Holder(credential.subject, credential.full_name, credential.is_local)


class Issued:
    def __init__(self, catalog: Catalog, key: bytes) -> None:
        self._catalog = catalog
        self._key = key

    def digest(self, purpose: str, text: str) -> str:
        # The line break keeps this apart from a token's signature, which is made with the same key.
        return hmac.digest(self._key, f"{purpose}\n{text}".encode(errors="replace"), "sha256").hex()

    async def by_id(self, credential_id: str) -> Credential | None:
        return await CredentialRows(self._catalog.lookup.session).find(credential_id)

    async def by_secret(self, kind: Kind, secret: str) -> Credential | None:
        return await self.by_id(self.digest(kind, secret))

    async def held_by(self, subject: str, kind: Kind) -> list[Credential]:
        return await CredentialRows(self._catalog.lookup.session).held(self._holder_key(subject), kind)

    async def review_links_to(self, pid: str) -> list[Credential]:
        return await CredentialRows(self._catalog.lookup.session).opening(self.digest("pid", pid))

    async def revoke(self, *credentials: Credential) -> None:
        ids = [credential.id for credential in credentials]
        await self._catalog.write(lambda transaction: CredentialRows(transaction.session).remove(ids))

    async def revoke_all(self, subject: str, kind: Kind | None = None) -> Counter[Kind]:
        """Revoke and count all that someone holds, or all of one kind, in one step so that none is made meanwhile."""
        key, kinds = self._holder_key(subject), [kind] if kind else list(get_args(Kind))
        return Counter(await self._catalog.write(lambda change: CredentialRows(change.session).remove_held(key, kinds)))

    async def new_sign_in_link(self, subject: str, seconds: float) -> str:
        secret, link = self._new("sign-in link", Holder(subject), seconds)
        await self._catalog.write(lambda transaction: CredentialRows(transaction.session).add(link))
        return secret

    async def new_login(self, holder: Holder, seconds: float, *, spending: Credential | None = None) -> str:
        """Return the secret of a new login. A person's oldest logins give way to it."""
        secret, login = self._new("login", holder, seconds)

        async def store(transaction: Transaction) -> None:
            rows = CredentialRows(transaction.session)
            ended = (await rows.held(login.holder_key, "login"))[MAX_LOGINS - 1 :]
            if spending:
                if not await rows.find(spending.id):
                    raise NotAuthorized("this link has just been used")
                ended.append(spending)
            await rows.remove([credential.id for credential in ended])
            await rows.add(login)

        await self._catalog.write(store)
        return secret

    async def new_token(self, login: Credential, label: str, seconds: float) -> str:
        """Only a login makes a token, or a stolen token could outlive its revocation through another."""
        token = self._new("token", holder_of(login), seconds)[1]._replace(label=label)
        await self._add_labelled(token, MAX_TOKENS, made_by=login)
        return self._bearer_token(token, seconds)

    def token_of_login(self, login: Credential) -> str:
        """A bearer token that ends when the login does, if not before."""
        return self._bearer_token(login, min((login.expires - now()) / 1000, _PORTAL_TOKEN_SECONDS))

    async def new_review_link(
        self, maker: Holder, pid: str, label: str, seconds: float, *, made_by: Credential | None = None
    ) -> str:
        secret, link = self._new("review link", maker, seconds)
        link = link._replace(label=label, pid=pid, pid_key=self.digest("pid", pid))
        await self._add_labelled(link, MAX_REVIEW_LINKS, made_by)
        return secret

    def _holder_key(self, subject: str) -> str:
        return self.digest("holder", canonical_subject(subject))

    def _new(self, kind: Kind, holder: Holder, seconds: float) -> tuple[str, Credential]:
        secret, created = secrets.token_urlsafe(32), now()
        keys = self.digest(kind, secret), kind, self._holder_key(holder.subject)
        return secret, Credential(*keys, *holder, created, created + int(seconds * 1000))

    async def _add_labelled(self, new: Credential, limit: int, made_by: Credential | None) -> None:
        if not (new.label and new.label.isprintable() and len(new.label) <= MAX_LABEL):
            raise InvalidRequest(f"give the {new.kind} a name of 1 to {MAX_LABEL} printable characters")

        async def store(transaction: Transaction) -> None:
            rows = CredentialRows(transaction.session)
            if made_by and not await rows.find(made_by.id):
                raise NotAuthorized("you have been signed out")
            held = await rows.held(new.holder_key, new.kind)
            # Which also keeps a reloaded page from making another.
            if any((old.label, old.pid) == (new.label, new.pid) for old in held):
                raise InvalidRequest(f"you already have a {new.kind} of that name")
            if len(held) >= limit:
                raise InvalidRequest(f"you have {limit} {new.kind}s, which is the limit; revoke one first")
            await rows.add(new)

        await self._catalog.write(store)

    def _bearer_token(self, credential: Credential, seconds: float) -> str:
        subject = credential.subject
        return issue_token(self._key, subject, seconds, jti=credential.id, fullName=credential.full_name or subject)
