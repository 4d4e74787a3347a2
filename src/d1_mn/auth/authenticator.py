"""Identifies the Caller from a request's credentials."""

import time
from dataclasses import dataclass
from typing import TYPE_CHECKING

from d1_mn.auth.accounts import Account
from d1_mn.auth.caller import Caller
from d1_mn.auth.certificates import identity_of, load_token_keys, node_subject
from d1_mn.auth.issued import Issued
from d1_mn.auth.source import IdentitySource
from d1_mn.auth.tokens import Claims, WrongSignature, load_signing_key, verify_token
from d1_mn.auth.trust import Trust
from d1_mn.protocol.dates import Millis
from d1_mn.protocol.errors import InvalidToken
from d1_mn.protocol.subjects import canonical_subject, is_node_subject, node_principal, one_spelling, spellings
from d1_mn.protocol.xml.syntax import clean_text
from d1_mn.settings import Settings
from d1_mn.store.catalog import Catalog
from d1_mn.store.catalog.credentials import Credential

if TYPE_CHECKING:
    from d1_mn.auth.oidc import Providers

_SIGNATURE_REMEMBERED_SECONDS = 60
_MAX_REMEMBERED_TOKENS = 1024


@dataclass(slots=True, kw_only=True)
class Credentials:
    """What a request presents to say who sent it.

    A certificate or subject here has been verified, by TLS or by a trusted proxy. The token has not, nor has
    `login`, the secret in a cookie that came with a request on which cookies count.
    """

    certificate: bytes | None = None
    proxied_subject: str | None = None
    authorization: str | None = None
    login: str | None = None
    ip_address: str = ""
    user_agent: str = ""


class Authenticator:
    def __init__(self, *, settings: Settings, catalog: Catalog, identities: IdentitySource) -> None:
        self.trust = Trust(settings=settings, catalog=catalog, source=identities)
        self._identities = identities
        self._signing_key = load_signing_key(settings.data_dir)
        self.issued = Issued(catalog, self._signing_key)
        self._configured_keys = [key for path in settings.token_keys for key in load_token_keys(path)]
        self._own_subject = canonical_subject(node_subject(settings))
        self._admins = set(map(canonical_subject, settings.admins))
        self._writers = set(map(canonical_subject, settings.writers))
        self._cn_subjects = set(map(canonical_subject, settings.cn_subjects))
        self._verified: dict[str, Claims] = {}
        self.providers: Providers | None = None
        if settings.oidc_providers:
            from d1_mn.auth import oidc

            self.providers = oidc.Providers(settings)

    async def identify(self, credentials: Credentials) -> Caller:
        account = minted = None
        if credentials.certificate:
            subject, account, _ = identity_of(credentials.certificate)
        elif credentials.proxied_subject:
            subject = credentials.proxied_subject
        elif credentials.authorization:
            subject, _, minted, credential_id = await self._bearer_claims(credentials.authorization)
            if credential_id:
                if not (issued := await self.issued.by_id(credential_id)):
                    raise InvalidToken("the token has been revoked, or its login has ended; get a new one")
                return await self._holder(issued, credentials)
        elif credentials.login and (login := await self.issued.by_secret("login", credentials.login)):
            caller = await self._holder(login, credentials)
            caller.login = login
            return caller
        else:
            subject = ""
        if not subject.strip():
            return Caller(ip_address=credentials.ip_address, user_agent=credentials.user_agent)
        return await self._caller(clean_text(subject), account, minted, credentials)

    async def absent(self, subject: str) -> Caller:
        """Someone who is not calling, with the rights that they have at this moment."""
        return await self._caller(subject, None, None, Credentials(), is_present=False)

    async def _holder(self, issued: Credential, credentials: Credentials) -> Caller:
        caller = await self._caller(issued.subject, None, issued.created if issued.is_local else None, credentials)
        caller.name = issued.full_name
        return caller

    async def _caller(
        self,
        subject: str,
        account: Account | None,
        minted: Millis | None,
        credentials: Credentials,
        *,
        is_present: bool = True,
    ) -> Caller:
        canonical = canonical_subject(subject)
        is_cn = canonical in self._cn_subjects
        node = None
        if not is_cn and canonical != self._own_subject:
            node = await self._identities.node_of(canonical)
            is_cn = node is not None and node.type == "cn"
            if is_present and not is_node_subject(canonical):
                await self.trust.people.note_login(canonical, minted)
            # A node has no account to look up, but its document may also list a person, who has one.
            if account is None and not (node and is_node_subject(canonical)):
                account = await self._account_of(subject)
        subjects = await self.trust.subjects_of(canonical, account or {})
        is_admin = is_cn or canonical == self._own_subject or not self._admins.isdisjoint(subjects)
        return Caller(
            subject=subject,
            subjects=subjects | {node_principal(node.identifier)} if node else subjects,
            is_admin=is_admin,
            is_cn=is_cn,
            is_writer=is_admin or not self._writers.isdisjoint(subjects),
            node_id=node.identifier if node else None,
            ip_address=credentials.ip_address,
            user_agent=credentials.user_agent,
        )

    async def _account_of(self, subject: str) -> Account:
        """The CN tells an ORCID's two spellings apart, and may have the account under either."""
        for spelled in dict.fromkeys([subject, *spellings(one_spelling(subject))]):
            if account := await self._identities.account_of(spelled):
                return account
        return {}

    async def _bearer_claims(self, authorization: str) -> Claims:
        scheme, _, token = authorization.strip().partition(" ")
        if scheme.lower() != "bearer":
            raise InvalidToken("the Authorization header is malformed: it must be 'Bearer' followed by a token")
        known = self._verified.get(token)
        if known and known.expires > time.time():
            return known
        claims = await self._verify(token.strip())
        if len(self._verified) >= _MAX_REMEMBERED_TOKENS:
            self._verified.clear()
        self._verified[token] = claims._replace(
            expires=min(claims.expires, time.time() + _SIGNATURE_REMEMBERED_SECONDS)
        )
        return claims

    async def _verify(self, token: str) -> Claims:
        if self.providers and (provider := self.providers.issuer_of(token)):
            return await provider.claims_of(token)
        try:
            return self._by_known_keys(token)
        except WrongSignature:
            await self._identities.refresh_token_keys()
            return self._by_known_keys(token)

    def _by_known_keys(self, token: str) -> Claims:
        return verify_token(token, self._signing_key, [*self._configured_keys, *self._identities.token_keys()])
