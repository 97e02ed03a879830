"""Verifies JWTs with a mounted Keywheel key set."""

import json
import logging
import threading
import time
from pathlib import Path
from typing import Any

import jwt

log = logging.getLogger(__name__)

CLOCK_SKEW_SECONDS = 60
REREAD_SECONDS = 1


class TokenVerifier:
    """Make one at start, from the key set's jwks.json, and share it between threads."""

    def __init__(self, jwks_file: str | Path, issuer: str, audience: str) -> None:
        # PyJWT takes None, as from an unset variable, to mean any issuer.
        if not issuer or not audience:
            raise ValueError("a verifier needs an issuer and an audience")
        self._file = Path(jwks_file)
        self._issuer = issuer
        self._audience = audience
        self._lock = threading.Lock()
        self._reread_at = 0.0
        self._content = self._file.read_bytes()
        self._keys = self._parse(self._content)

    def verify(self, token: str) -> dict[str, Any]:
        """Returns the token's claims, or raises jwt.PyJWTError."""
        key = self._find_key(jwt.get_unverified_header(token).get("kid", ""))
        return jwt.decode(
            token,
            key.key,
            algorithms=[key.algorithm_name],
            issuer=self._issuer,
            audience=self._audience,
            leeway=CLOCK_SKEW_SECONDS,
            options={"require": ["exp"]},
        )

    def _find_key(self, kid: str) -> jwt.PyJWK:
        with self._lock:
            # An unknown kid may be a new key's, and a known one may have been revoked.
            if kid not in self._keys or time.monotonic() >= self._reread_at:
                self._reread()
            if key := self._keys.get(kid):
                return key
        raise jwt.InvalidTokenError("the token's kid is not in the key set")

    def _reread(self) -> None:
        self._reread_at = time.monotonic() + REREAD_SECONDS
        try:
            content = self._file.read_bytes()
        except OSError:
            content = b""
        if content != self._content:
            self._content = content
            try:
                self._keys = self._parse(content)
            except ValueError as error:
                log.warning("%s; keeping the last good keys", error)

    def _parse(self, content: bytes) -> dict[str, jwt.PyJWK]:
        try:
            # This skips a key of an unknown type.
            found = jwt.PyJWKSet(json.loads(content)["keys"]).keys
        except Exception as error:
            raise ValueError(f"{self._file} holds no usable key") from error
        if keys := {key.key_id: key for key in found if key.key_id and key.key_type != "oct"}:
            return keys
        raise ValueError(f"{self._file} holds no public key with a kid")
