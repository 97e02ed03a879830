"""Runs a file of examples/services/python on a pipe, as driver/services/fleet.rs describes."""

import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import jwt
from token_client import TokenClient, TokenError
from token_signer import TokenSigner
from token_verifier import TokenVerifier

Role = Callable[[str], str]


def signing(issuer: str, key_file: str) -> Role:
    signer = TokenSigner(key_file, issuer)

    def answer(user: str) -> str:
        token = signer.sign({"sub": user, "aud": "wallet"}, lifetime_seconds=900)
        return token

    return answer


def verifying(issuer: str, jwks_file: str) -> Role:
    verifier = TokenVerifier(jwks_file, issuer, audience="wallet")

    def answer(token: str) -> str:
        claims = verifier.verify(token)
        return str(claims["sub"])

    return answer


def fetching(issuer: str, account_token_file: str, ca_file: str) -> Role:
    client = TokenClient(issuer, "billing", account_token_file, scope="wallet.read", ca_file=ca_file)

    def answer(token: str) -> str:
        if token != "-":
            client.discard(token)
        token = client.token()
        return token

    return answer


def logging_in(issuer: str, account_token_file: str, ca_file: str) -> Role:
    client = TokenClient(issuer, "login", account_token_file, ca_file=ca_file)

    def answer(user: str) -> str:
        token = client.sign({"sub": user, "aud": "wallet", "roles": ["buyer"]}, lifetime_seconds=300)
        return token

    return answer


def main(role: str, *args: str) -> None:
    roles: dict[str, Callable[..., Role]] = {
        "signer": signing,
        "verifier": verifying,
        "client": fetching,
        "login": logging_in,
    }
    answer = roles[role](*args)
    for words in map(str.split, sys.stdin):
        try:
            with ThreadPoolExecutor(len(words)) as threads:
                print("accepted", *threads.map(answer, words), flush=True)
        except (jwt.PyJWTError, TokenError) as error:
            print("refused", *str(error).split(), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
