"""Gets tokens from a Keywheel issuer with the pod's ServiceAccount, and caches them. Also has it sign claims."""

import json
import logging
import threading
import time
from collections.abc import Mapping
from pathlib import Path

import requests

log = logging.getLogger(__name__)

RENEW_AFTER = 0.8  # of a token's life
RETRY_SECONDS = 1
TIMEOUT_SECONDS = 10


class TokenError(Exception):
    """The issuer gave no token."""


class TokenClient:
    """Make one for each scope, and share it between threads. Without ca_file, it trusts the usual CAs."""

    def __init__(
        self, issuer: str, client_id: str, account_token_file: str, *, scope: str = "", ca_file: str | None = None
    ) -> None:
        self._issuer = issuer
        self._client_id = client_id
        self._account_token_file = Path(account_token_file)
        self._scope = scope
        self._ca_file = ca_file
        self._lock = threading.Lock()
        self._token = ""
        self._expires_at = self._renew_at = 0.0
        self._renewal: threading.Thread | None = None
        self._failure: str | None = None

    def token(self) -> str:
        """Returns a token that has not expired, or raises TokenError. Call it for every request."""
        with self._lock:
            if time.monotonic() >= self._renew_at and not self._renewal:
                self._renewal = threading.Thread(target=self._renew, daemon=True)
                self._renewal.start()
            if time.monotonic() < self._expires_at:
                return self._token
            renewal = self._renewal
        # Only a caller with no valid token waits for the issuer.
        if renewal:
            renewal.join()
        with self._lock:
            if self._failure:
                raise TokenError(self._failure)
            return self._token

    def discard(self, token: str) -> None:
        """Drops a token that a service answered with 401, as it will once the token's key is revoked."""
        with self._lock:
            if token == self._token and self._expires_at:
                self._expires_at = self._renew_at = 0.0

    def sign(self, claims: Mapping[str, object], lifetime_seconds: int) -> str:
        """Has the issuer sign a user's claims, or raises TokenError. The client needs `sign` in its TokenIssuer."""
        form = {"claims": json.dumps(dict(claims), ensure_ascii=False), "expires_in": str(lifetime_seconds)}
        try:
            match self._post("sign", form):
                case {"token": str(token)}:
                    return token
            raise TokenError("its reply holds no token")
        except (OSError, ValueError, TokenError) as error:
            raise TokenError(f"cannot have {self._issuer} sign: {error}") from error

    def _renew(self) -> None:
        asked_at = time.monotonic()
        try:
            token, expires_in = self._fetch()
        except Exception as error:  # noqa: BLE001
            log.warning("cannot get a token from %s: %s", self._issuer, error)
            with self._lock:
                self._renewal, self._failure = None, f"cannot get a token from {self._issuer}: {error}"
                self._renew_at = time.monotonic() + RETRY_SECONDS
        else:
            life = expires_in - 1  # exp is rounded down to a whole second
            with self._lock:
                self._renewal, self._failure, self._token = None, None, token
                self._expires_at, self._renew_at = asked_at + life, asked_at + life * RENEW_AFTER

    def _fetch(self) -> tuple[str, int]:
        match self._post("token", {"grant_type": "client_credentials", "scope": self._scope}):
            case {"access_token": str(value), "expires_in": int(expires_in)}:
                return value, expires_in
        raise TokenError("its reply holds no token")

    def _post(self, path: str, parameters: dict[str, str]) -> object:
        form = parameters | {
            "client_id": self._client_id,
            "client_assertion_type": "urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
            # Read each time, since the kubelet replaces it.
            "client_assertion": self._account_token_file.read_text().strip(),
        }
        # A redirect would hand the ServiceAccount's token to another server.
        response = requests.post(
            f"{self._issuer}/{path}", form, verify=self._ca_file or True, timeout=TIMEOUT_SECONDS, allow_redirects=False
        )
        if response.status_code != 200:
            raise TokenError(f"it answered {response.status_code} {response.text:.200}")
        return response.json()
