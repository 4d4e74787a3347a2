"""Identifies the Caller from a request's credentials."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

from cryptography.hazmat.primitives.asymmetric.rsa import RSAPublicKey

from d1_mn.auth.caller import Caller, expand_subjects
from d1_mn.auth.certificates import identity_of, load_token_keys, node_subject
from d1_mn.auth.tokens import Claims, WrongSignature, load_signing_key, verify_token
from d1_mn.protocol.errors import InvalidToken
from d1_mn.protocol.subjects import canonical_subject, node_principal
from d1_mn.protocol.types import NodeDocument, SubjectInfo
from d1_mn.protocol.xml.syntax import clean_text
from d1_mn.settings import Settings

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


class IdentitySource:
    """What authentication can learn from a CN. This base class serves a stand-alone node, and knows nothing."""

    async def node_of(self, subject: str) -> NodeDocument | None:
        """The registered node that has this canonical subject."""
        return None

    async def subject_info(self, subject: str) -> SubjectInfo | None:
        return None

    def token_keys(self) -> Sequence[RSAPublicKey]:
        return ()

    async def refresh_token_keys(self) -> None:
        """Fetch the CN's keys again. Called when a signature fails, as they may have changed."""


class Authenticator:
    def __init__(self, *, settings: Settings, identities: IdentitySource) -> None:
        self._identities = identities
        self._signing_key = load_signing_key(settings.data_dir)
        self._configured_keys = [key for path in settings.token_keys for key in load_token_keys(path)]
        self._own_subject = canonical_subject(node_subject(settings))
        self._admins = set(map(canonical_subject, settings.admins))
        self._writers = set(map(canonical_subject, settings.writers))
        self._cn_subjects = set(map(canonical_subject, settings.cn_subjects))
        self._verified: dict[str, Claims] = {}

    async def identify(self, credentials: Credentials) -> Caller:
        info = None
        if credentials.certificate:
            subject, info, _ = identity_of(credentials.certificate)
        elif credentials.proxied_subject:
            subject = credentials.proxied_subject
        elif credentials.authorization:
            subject = await self._bearer_subject(credentials.authorization)
        else:
            subject = ""
        if not subject.strip():
            return Caller(ip_address=credentials.ip_address, user_agent=credentials.user_agent)
        return await self._caller(clean_text(subject), info, credentials)

    async def _caller(self, subject: str, info: SubjectInfo | None, credentials: Credentials) -> Caller:
        canonical = canonical_subject(subject)
        is_cn = canonical in self._cn_subjects
        node = None
        if not is_cn and canonical != self._own_subject:
            node = await self._identities.node_of(canonical)
            is_cn = node is not None and node.type == "cn"
            # A node has no account to look up, but its document may also list a person, who has one.
            if not info and not (node and canonical.startswith("CN=urn:node:")):
                info = await self._identities.subject_info(subject)
        subjects = expand_subjects(subject, info)
        # The node's own subject must be the caller's, not one of its groups: anyone may found a DataONE group under any
        # name.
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

    async def _bearer_subject(self, authorization: str) -> str:
        scheme, _, token = authorization.strip().partition(" ")
        if scheme.lower() != "bearer":
            raise InvalidToken("the Authorization header is malformed: it must be 'Bearer' followed by a token")
        known = self._verified.get(token)
        if known and known.expires > time.time():
            return known.subject
        try:
            claims = self._verify(token)
        except WrongSignature:
            await self._identities.refresh_token_keys()
            claims = self._verify(token)
        if len(self._verified) >= _MAX_REMEMBERED_TOKENS:
            self._verified.clear()
        self._verified[token] = Claims(claims.subject, min(claims.expires, time.time() + _SIGNATURE_REMEMBERED_SECONDS))
        return claims.subject

    def _verify(self, token: str) -> Claims:
        return verify_token(token.strip(), self._signing_key, [*self._configured_keys, *self._identities.token_keys()])
