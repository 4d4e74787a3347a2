"""Who an OpenID Connect provider says that someone is. Imported only if one is configured."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple
from urllib.parse import quote

import jwt as unverified
from authlib.oauth2.rfc6749.parameters import prepare_grant_uri
from authlib.oauth2.rfc7636 import create_s256_code_challenge
from authlib.oidc.core import CodeIDToken
from joserfc import jwt
from joserfc.errors import BadSignatureError, InvalidKeyIdError, JoseError
from joserfc.jws import JWSRegistry

from d1_mn.auth.issued import Holder
from d1_mn.auth.tokens import Claims
from d1_mn.client.http import client_tls
from d1_mn.client.oidc import ProviderClient
from d1_mn.protocol.errors import InvalidToken, NotAuthorized
from d1_mn.protocol.subjects import orcid_subject
from d1_mn.protocol.xml.syntax import clean_text
from d1_mn.settings import Settings
from d1_mn.settings.providers import ORCID_CLAIMS, OidcProvider

# Only signatures by a provider's own private key.
_SIGNATURES = JWSRegistry(
    algorithms=[f"{family}{bits}" for family in ("RS", "PS", "ES") for bits in (256, 384, 512)],
    strict_check_header=False,
)
_CLOCK_LEEWAY_SECONDS = 120
_MAX_CLAIM = 255


class Attempt(NamedTuple):
    """What ties the provider's answer to the one browser that asked."""

    state: str
    nonce: str
    verifier: str


def holder_from(name: str, provider: OidcProvider, claims: Mapping[str, Any]) -> Holder:
    """The person whom verified claims are about. Raises ValueError if they name nobody."""

    def text(claim: str) -> str:
        return value if isinstance(value := claims.get(claim), str) else ""

    full_name = clean_text(text("name") or f"{text('given_name')} {text('family_name')}")
    shown = " ".join(full_name.split())[:_MAX_CLAIM] or None
    if name in ORCID_CLAIMS and (orcid := orcid_subject(text(ORCID_CLAIMS[name]))):
        return Holder(orcid, shown, is_local=False)
    claim = provider.subject_claim
    if not 0 < len(text(claim)) <= _MAX_CLAIM:
        raise ValueError(f"it has no {claim} claim of 1 to {_MAX_CLAIM} characters")
    if claim == "email" and claims.get("email_verified") is not True:
        raise ValueError("its e-mail address is not verified")
    # An issuer has no #, so this can be no other provider's subject, nor an ORCID or a distinguished name.
    return Holder(f"{provider.issuer}#{quote(text(claim), safe='@')}", shown)


@contextmanager
def _refused_as(error: type[InvalidToken | NotAuthorized], what: str) -> Iterator[None]:
    try:
        yield
    except (JoseError, ValueError, TypeError, KeyError, OverflowError, RecursionError) as fault:
        raise error(f"{what} is not accepted: {fault}") from None


class Provider:
    def __init__(self, name: str, settings: Settings) -> None:
        self.name = name
        self.given = settings.oidc_providers[name]
        self.callback = f"{settings.site_url}/signin/with/{name}/callback"
        self._client = ProviderClient(self.given, client_tls(server_ca=settings.server_ca), settings.peer_timeout)

    async def check(self) -> None:
        """Raise unless the provider answers as the issuer, and publishes keys."""
        await self._client.keys.get()

    async def address_for(self, attempt: Attempt) -> str:
        """Where to send the browser."""
        address: str = prepare_grant_uri(
            (await self._client.endpoints.get())["authorization_endpoint"],
            self.given.client_id,
            "code",
            self.callback,
            self.given.scopes,
            attempt.state,
            nonce=attempt.nonce,
            code_challenge=create_s256_code_challenge(attempt.verifier),
            code_challenge_method="S256",
        )
        return address

    async def redeem(self, code: str, attempt: Attempt) -> Holder:
        reply, client_id = await self._client.redeem(code, self.callback, attempt.verifier), self.given.client_id
        with _refused_as(NotAuthorized, "the provider's ID token"):
            token = await self._verified(reply.get("id_token") or "")
            required = {"iss": {"values": [self.given.issuer]}, "aud": {"values": [client_id]}}
            known = {"nonce": attempt.nonce, "client_id": client_id, "access_token": reply.get("access_token")}
            CodeIDToken(token.claims, token.header, required, known).validate(leeway=_CLOCK_LEEWAY_SECONDS)
            return holder_from(self.name, self.given, token.claims)

    async def claims_of(self, access_token: str) -> Claims:
        """Verify a Keycloak access token by the rules of DataONE's portal."""
        clients = self.given.access_token_audiences
        with _refused_as(InvalidToken, f"the access token from {self.given.label}"):
            # An issuer's fast clock does no harm, so iat is left unchecked.
            claims = (await self._verified(access_token)).claims
            issued = int(float(claims.pop("iat", 0)) * 1000)
            jwt.JWTClaimsRegistry(
                iss={"essential": True, "value": self.given.issuer},
                typ={"essential": True, "value": "Bearer"},
                aud={"essential": True, "values": clients},
                azp={"values": clients},
                exp={"essential": True},
            ).validate(claims)
            holder = holder_from(self.name, self.given, claims)
            return Claims(holder.subject, float(claims["exp"]), issued if holder.is_local else None)

    async def _verified(self, token: str) -> jwt.Token:
        try:
            return jwt.decode(token, await self._client.keys.get(), registry=_SIGNATURES)
        except (InvalidKeyIdError, BadSignatureError):
            # A new key need not have a new name.
            return jwt.decode(token, await self._client.keys.get(afresh=True), registry=_SIGNATURES)


class Providers:
    def __init__(self, settings: Settings) -> None:
        self.by_name = {name: Provider(name, settings) for name in settings.oidc_providers}
        self._with_tokens = [provider for provider in self.by_name.values() if provider.given.access_token_audiences]

    def issuer_of(self, token: str) -> Provider | None:
        """The provider that a bearer token says it is from, if its access tokens count here."""
        if self._with_tokens:
            with suppress(unverified.PyJWTError, ValueError, RecursionError):
                issuer = unverified.decode(token, options={"verify_signature": False}).get("iss")
                return next((provider for provider in self._with_tokens if provider.given.issuer == issuer), None)
        return None
