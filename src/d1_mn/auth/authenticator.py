"""Identifies the Caller from a request's credentials."""

import time
from dataclasses import dataclass

from d1_mn.auth.accounts import Account
from d1_mn.auth.caller import Caller
from d1_mn.auth.certificates import identity_of, load_token_keys, node_subject
from d1_mn.auth.source import IdentitySource
from d1_mn.auth.tokens import Claims, WrongSignature, load_signing_key, verify_token
from d1_mn.auth.trust import Trust
from d1_mn.protocol.dates import Millis
from d1_mn.protocol.errors import InvalidToken
from d1_mn.protocol.subjects import canonical_subject, is_node_subject, node_principal
from d1_mn.protocol.xml.syntax import clean_text
from d1_mn.settings import Settings
from d1_mn.store.catalog import Catalog

_SIGNATURE_REMEMBERED_SECONDS = 60
_MAX_REMEMBERED_TOKENS = 1024


@dataclass(slots=True, kw_only=True)
class Credentials:
    """What a request presents to say who sent it.

    A certificate or subject here has been verified, by TLS or by a trusted proxy. The token has not.
    """

    certificate: bytes | None = None
    proxied_subject: str | None = None
    authorization: str | None = None
    ip_address: str = ""
    user_agent: str = ""


class Authenticator:
    def __init__(self, *, settings: Settings, catalog: Catalog, identities: IdentitySource) -> None:
        self.trust = Trust(settings=settings, catalog=catalog, source=identities)
        self._identities = identities
        self._signing_key = load_signing_key(settings.data_dir)
        self._configured_keys = [key for path in settings.token_keys for key in load_token_keys(path)]
        self._own_subject = canonical_subject(node_subject(settings))
        self._admins = set(map(canonical_subject, settings.admins))
        self._writers = set(map(canonical_subject, settings.writers))
        self._cn_subjects = set(map(canonical_subject, settings.cn_subjects))
        self._verified: dict[str, Claims] = {}

    async def identify(self, credentials: Credentials) -> Caller:
        account = minted = None
        if credentials.certificate:
            subject, account, _ = identity_of(credentials.certificate)
        elif credentials.proxied_subject:
            subject = credentials.proxied_subject
        elif credentials.authorization:
            subject, _, minted = await self._bearer_claims(credentials.authorization)
        else:
            subject = ""
        if not subject.strip():
            return Caller(ip_address=credentials.ip_address, user_agent=credentials.user_agent)
        return await self._caller(clean_text(subject), account, minted, credentials)

    async def _caller(
        self, subject: str, account: Account | None, minted: Millis | None, credentials: Credentials
    ) -> Caller:
        canonical = canonical_subject(subject)
        is_cn = canonical in self._cn_subjects
        node = None
        if not is_cn and canonical != self._own_subject:
            node = await self._identities.node_of(canonical)
            is_cn = node is not None and node.type == "cn"
            if not is_node_subject(canonical):
                await self.trust.people.note_login(canonical, minted)
            # A node has no account to look up, but its document may also list a person, who has one.
            if account is None and not (node and is_node_subject(canonical)):
                account = await self._identities.account_of(subject)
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

    async def _bearer_claims(self, authorization: str) -> Claims:
        scheme, _, token = authorization.strip().partition(" ")
        if scheme.lower() != "bearer":
            raise InvalidToken("the Authorization header is malformed: it must be 'Bearer' followed by a token")
        known = self._verified.get(token)
        if known and known.expires > time.time():
            return known
        try:
            claims = self._verify(token)
        except WrongSignature:
            await self._identities.refresh_token_keys()
            claims = self._verify(token)
        if len(self._verified) >= _MAX_REMEMBERED_TOKENS:
            self._verified.clear()
        self._verified[token] = claims._replace(
            expires=min(claims.expires, time.time() + _SIGNATURE_REMEMBERED_SECONDS)
        )
        return claims

    def _verify(self, token: str) -> Claims:
        return verify_token(token.strip(), self._signing_key, [*self._configured_keys, *self._identities.token_keys()])
