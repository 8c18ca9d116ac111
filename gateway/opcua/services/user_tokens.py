"""Who a client says that it is, and whether that is so."""

import asyncio
import contextlib
import hmac

from asyncua import ua
from asyncua.crypto import uacrypto

from gateway.core.callers import Role
from gateway.formats.problems import ConfigError
from gateway.opcua.certificates import Identity
from gateway.opcua.model.live import Model
from gateway.opcua.services.discovery import PASSWORD_POLICY, POLICY_IDS
from gateway.opcua.stack.channel import Channel
from gateway.opcua.stack.codec import Refusal

Status = ua.StatusCodes

MAX_PASSWORD_BLOCKS = 4
ANONYMOUS_ROLES = {"none": None, "read": Role.VIEWER, "write": Role.OPERATOR}


async def identify(
    model: Model, identity: Identity, nonce: bytes, channel: Channel, token: object
) -> tuple[str | None, Role, str | None]:
    """The user, the role and the user's stamp."""
    given, expected = getattr(token, "PolicyId", None), POLICY_IDS.get(type(token))
    if given and expected and given != expected:
        raise Refusal(Status.BadIdentityTokenInvalid, f"unknown PolicyId {given[:64]!r}")
    if isinstance(token, ua.UserNameIdentityToken):
        name, password = token.UserName or "", _password(identity, nonce, channel, token)
        users, stamp = model.runtime.users, None
        with contextlib.suppress(ConfigError):  # then the login fails, and the log says why
            stamp = (await asyncio.to_thread(users.stamps)).get(name)
        if users.is_busy(channel.peer.host):
            raise Refusal(Status.BadResourceUnavailable, "too many logins at a time")
        role = await users.authenticate(name, password, channel.peer.host)
        if role is None:
            raise Refusal(Status.BadUserAccessDenied, f"a wrong name or password for {name[:64]!r}")
        return name, role, stamp
    left_out = isinstance(token, ua.ExtensionObject) and token.TypeId.is_null()
    role = ANONYMOUS_ROLES[model.section.anonymous]
    if not (role and (left_out or isinstance(token, ua.AnonymousIdentityToken))):
        raise Refusal(Status.BadIdentityTokenRejected, "it gave no user name")
    return None, role, None


def _password(
    identity: Identity, nonce: bytes, channel: Channel, token: ua.UserNameIdentityToken
) -> str:
    secret, key = token.Password or b"", identity.key
    if not token.EncryptionAlgorithm:
        if channel.policy.Mode != ua.MessageSecurityMode.SignAndEncrypt:
            raise Refusal(Status.BadIdentityTokenInvalid, "its password is not encrypted")
        return secret.decode(errors="replace")
    size = key.key_size // 8
    expected = token.EncryptionAlgorithm == PASSWORD_POLICY.AsymmetricEncryptionURI
    plain = b""
    if expected and len(secret) <= MAX_PASSWORD_BLOCKS * size:
        with contextlib.suppress(ValueError):
            blocks = (secret[start : start + size] for start in range(0, len(secret), size))
            plain = b"".join(uacrypto.decrypt_rsa_oaep(key, block) for block in blocks)
    plain = plain[4 : 4 + int.from_bytes(plain[:4], "little")]
    # The nonce keeps a recorded login from being played again.
    if not hmac.compare_digest(plain[-len(nonce) :], nonce):
        raise Refusal(Status.BadIdentityTokenInvalid, "its password cannot be decrypted")
    return plain[: -len(nonce)].decode(errors="replace")
