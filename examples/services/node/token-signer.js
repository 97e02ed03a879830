// Signs JWTs with the key in a mounted Keywheel signer Secret.

import { createPrivateKey } from "node:crypto";
import { readFileSync } from "node:fs";
import { SignJWT } from "jose";

// Some verifiers refuse an iat that is ahead of their own clock by any amount.
const BACKDATE_SECONDS = 5;

/** Make one at start, and share it. */
export class TokenSigner {
  #file;
  #issuer;
  #content;
  #key;

  /** @param {{ keyFile: string, issuer: string }} options `keyFile` is the Secret's key.jwk. */
  constructor({ keyFile, issuer }) {
    this.#file = keyFile;
    this.#issuer = issuer;
    this.#content = readFileSync(keyFile, "utf8");
    this.#key = this.#parse(this.#content);
  }

  /**
   * Sets iss, iat and exp.
   * @param {import("jose").JWTPayload} claims
   * @param {number} lifetimeSeconds Is cut to the limit that the key file states.
   * @returns {Promise<string>}
   */
  async sign(claims, lifetimeSeconds) {
    // For every token, so that a revoked key signs no more once the kubelet has replaced it.
    this.#reread();
    const { kid, alg, privateKey, maxLifetime } = this.#key;
    const now = Math.floor(Date.now() / 1000);
    return new SignJWT(claims)
      .setProtectedHeader({ alg, kid, typ: "JWT" })
      .setIssuer(this.#issuer)
      .setIssuedAt(now - BACKDATE_SECONDS)
      .setExpirationTime(now + Math.min(lifetimeSeconds, maxLifetime))
      .sign(privateKey);
  }

  // Synchronous, so that an older key never replaces a newer one. The kubelet keeps a Secret's files in memory.
  #reread() {
    let content = "";
    try {
      content = readFileSync(this.#file, "utf8");
    } catch {
      // A missing file counts as an empty one.
    }
    if (content === this.#content) return;
    this.#content = content;
    try {
      this.#key = this.#parse(content);
    } catch (error) {
      console.warn(`${error}; keeping the last good key`);
    }
  }

  /**
   * @param {string} content
   * @returns {{ kid: string, alg: string, privateKey: import("node:crypto").KeyObject, maxLifetime: number }}
   */
  #parse(content) {
    try {
      const jwk = JSON.parse(content);
      const { kid, alg, max_token_lifetime: maxLifetime = Infinity } = jwk;
      if (kid && alg) return { kid, alg, privateKey: createPrivateKey({ key: jwk, format: "jwk" }), maxLifetime };
    } catch {
      // The cause is left out, since its message can quote the private key.
    }
    throw new Error(`${this.#file} holds no private JWK with a kid and an alg`);
  }
}
