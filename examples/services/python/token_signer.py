"""Signs JWTs with the key in a mounted Keywheel signer Secret."""

import json
import logging
import sys
import threading
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jwt

log = logging.getLogger(__name__)

# Some verifiers refuse an iat that is ahead of their own clock by any amount.
BACKDATE_SECONDS = 5


class TokenSigner:
    """Make one at start, from the Secret's key.jwk, and share it between threads."""

    def __init__(self, key_file: str | Path, issuer: str) -> None:
        self._file = Path(key_file)
        self._issuer = issuer
        self._lock = threading.Lock()
        self._content = self._file.read_bytes()
        self._key, self._max_lifetime = self._parse(self._content)

    def sign(self, claims: Mapping[str, Any], lifetime_seconds: int) -> str:
        """Sets iss, iat and exp. The lifetime is cut to the limit that the key file states."""
        with self._lock:
            # For every token, so that a revoked key signs no more once the kubelet has replaced it.
            self._reread()
            key, lifetime = self._key, min(lifetime_seconds, self._max_lifetime)
        now = int(time.time())
        payload = {**claims, "iss": self._issuer, "iat": now - BACKDATE_SECONDS, "exp": now + lifetime}
        return _encode(payload, key)

    def _reread(self) -> None:
        try:
            content = self._file.read_bytes()
        except OSError:
            content = b""
        if content != self._content:
            self._content = content
            try:
                self._key, self._max_lifetime = self._parse(content)
            except ValueError as error:
                log.warning("%s; keeping the last good key", error)

    def _parse(self, content: bytes) -> tuple[jwt.PyJWK, int]:
        try:
            jwk = json.loads(content)
            key = jwt.PyJWK(jwk, jwk["alg"])
            _encode({}, key)  # Fails now, and not at each token, if the key is public or has no kid.
            return key, int(jwk.get("max_token_lifetime", sys.maxsize))
        except Exception:  # noqa: BLE001
            # The cause is left out, since PyJWT's messages can quote the private key.
            raise ValueError(f"{self._file} holds no private JWK with a kid and an alg") from None


def _encode(payload: dict[str, Any], key: jwt.PyJWK) -> str:
    # PyJWT does not send the key's kid by itself.
    return jwt.encode(payload, key.key, key.algorithm_name, headers={"kid": key.key_id})
