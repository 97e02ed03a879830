"""Prints a token that Authlib got with the secret in CLIENT_SECRET, or with a private key.

python client.py ISSUER [KEY.pem]
"""

import os
import sys
from pathlib import Path

from authlib.integrations.requests_client import OAuth2Session
from authlib.oauth2.rfc7523 import PrivateKeyJWT


def main(issuer: str, key_file: str | None = None) -> None:
    endpoint = f"{issuer}/token"
    session = OAuth2Session(
        "billing",
        Path(key_file).read_text() if key_file else os.environ["CLIENT_SECRET"],
        token_endpoint_auth_method=PrivateKeyJWT(endpoint) if key_file else None,
        scope="wallet.read",
    )
    token = session.fetch_token(endpoint, grant_type="client_credentials")
    print(token["access_token"])


if __name__ == "__main__":
    main(*sys.argv[1:])
