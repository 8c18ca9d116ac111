"""The users of OPC UA and the console: `users.json` in the state folder."""

import asyncio
import hashlib
import hmac
import logging
import re
import secrets
from pathlib import Path
from time import monotonic
from typing import Any

from gateway.core.callers import Role
from gateway.core.state.files import load_json, save_json
from gateway.formats.problems import ConfigError, refusal

log = logging.getLogger(__name__)

VERSION = 1
NAME = re.compile(r"\w[\w.@-]{0,63}")
MIN_PASSWORD = 8
SCRYPT_COST = {"n": 2**14, "r": 8, "p": 5}
# After each failure running, the peer's next attempt waits this long.
DELAYS = (0.25, 0.5, 1.0, 2.0, 4.0)
REPAIR = "restore the file, or delete it and add the users again"
MAX_PEERS = 1024
MAX_ATTEMPTS_WAITING = 8


class Users:
    """The file is read at each login, so changes need no restart."""

    def __init__(self, state: Path) -> None:
        self._path = state / "users.json"
        self._failures: dict[str, tuple[int, float]] = {}
        self._attempts: dict[str, tuple[asyncio.Lock, list[None]]] = {}
        self._hashing = asyncio.Lock()

    def defect(self) -> str:
        """Why the file cannot be used."""
        try:
            self._load()
        except ConfigError as error:
            return str(error)
        return ""

    def roles(self) -> dict[str, Role]:
        return {name: Role[user["role"].upper()] for name, user in self._load().items()}

    def stamps(self) -> dict[str, str]:
        """A user's stamp changes with their password or role, which ends their logins."""
        return {name: user["role"] + user["salt"] for name, user in self._load().items()}

    def add(self, name: str, password: str, role: Role) -> None:
        """Adds or replaces. Raises ValueError for a bad name or password."""
        if not NAME.fullmatch(name):
            raise ValueError("a user name has up to 64 letters, digits, '.', '@', '-' or '_'")
        if len(password) < MIN_PASSWORD:
            raise ValueError(f"a password has at least {MIN_PASSWORD} characters")
        user = {"role": role.name.lower(), "salt": secrets.token_hex(16), "scrypt": SCRYPT_COST}
        self._save(self._load() | {name: user | {"hash": _hash(password, user)}})

    def set_role(self, name: str, role: Role) -> None:
        users = self._load()
        self._save(users | {name: users[name] | {"role": role.name.lower()}})

    def remove(self, name: str) -> None:
        users = self._load()
        if users.pop(name, None) is None:
            raise ValueError(f"there is no user {name!r}")
        self._save(users)

    def is_busy(self, peer: str) -> bool:
        """So many of the peer's attempts wait that another would fail unchecked."""
        _, waiting = self._attempts.get(peer, (None, ()))
        return len(waiting) >= MAX_ATTEMPTS_WAITING

    async def authenticate(self, name: str, password: str, peer: str) -> Role | None:
        """`peer` is the client's host. Its attempts go one at a time, slower with each failure."""
        if self.is_busy(peer):
            return None
        turn, waiting = self._attempts.setdefault(peer, (asyncio.Lock(), []))
        waiting.append(None)
        try:
            async with turn:
                return await self._attempt(name, password, peer)
        finally:
            waiting.pop()
            if not waiting:
                del self._attempts[peer]

    async def _attempt(self, name: str, password: str, peer: str) -> Role | None:
        failures, not_before = self._failures.get(peer, (0, 0.0))
        await asyncio.sleep(max(not_before - monotonic(), 0))
        async with self._hashing:
            role = await asyncio.to_thread(self._verify, name, password)
        self._failures.pop(peer, None)
        if role is None:
            if failures < len(DELAYS):
                log.warning("failed login as %r from %s", name[:64], peer)
            self._failures[peer] = (
                failures + 1,
                monotonic() + DELAYS[min(failures, len(DELAYS) - 1)],
            )
            if len(self._failures) > MAX_PEERS:
                del self._failures[next(iter(self._failures))]
        return role

    def _verify(self, name: str, password: str) -> Role | None:
        try:
            user = self._load().get(name)
        except ConfigError as error:
            log.error("%s", error)
            return None
        # An unknown name costs the same time as a known one.
        given = _hash(password, user or {"salt": "00", "scrypt": SCRYPT_COST})
        if user and hmac.compare_digest(given, user["hash"]):
            return Role[user["role"].upper()]
        return None

    def _load(self) -> dict[str, Any]:
        users = load_json(self._path, VERSION).get("users", {})
        if not isinstance(users, dict):
            raise refusal(self._path, None, "the list of users is damaged", REPAIR)
        for name, user in users.items():
            if not _is_whole(user):
                raise refusal(self._path, None, f"the user {name[:64]!r} is damaged", REPAIR)
        return users

    def _save(self, users: dict[str, Any]) -> None:
        save_json(self._path, VERSION, {"users": users})


def _is_whole(user: Any) -> bool:
    try:
        n, r, p = (user["scrypt"][key] for key in SCRYPT_COST)
        return bool(
            user["role"].upper() in Role.__members__
            and bytes.fromhex(user["salt"])
            and bytes.fromhex(user["hash"])
            and len(user["scrypt"]) == len(SCRYPT_COST)
            and n > 1
            and n.bit_count() == 1
            and all(isinstance(cost, int) and cost > 0 for cost in (r, p))
        )
    except (KeyError, TypeError, ValueError, AttributeError):
        return False


def _hash(password: str, user: dict[str, Any]) -> str:
    secret = password.encode(errors="surrogatepass")
    return hashlib.scrypt(secret, salt=bytes.fromhex(user["salt"]), **user["scrypt"]).hex()
