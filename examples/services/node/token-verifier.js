// Verifies JWTs with a mounted Keywheel key set.

import { createPublicKey } from "node:crypto";
import { readFileSync } from "node:fs";
import { decodeProtectedHeader, jwtVerify } from "jose";

const CLOCK_SKEW_SECONDS = 60;
const REREAD_MS = 1000;

/** Make one at start, and share it. */
export class TokenVerifier {
  #file;
  #rules;
  #content;
  #keys;
  #rereadAt = 0;

  /** @param {{ jwksFile: string, issuer: string, audience: string }} options `jwksFile` is the set's jwks.json. */
  constructor({ jwksFile, issuer, audience }) {
    // jose checks neither if it is undefined, as an unset variable would be.
    if (!issuer || !audience) throw new Error("a verifier needs an issuer and an audience");
    this.#file = jwksFile;
    this.#rules = { issuer, audience, requiredClaims: ["exp"], clockTolerance: CLOCK_SKEW_SECONDS };
    this.#content = readFileSync(jwksFile, "utf8");
    this.#keys = this.#parse(this.#content);
  }

  /**
   * Resolves to the token's claims, or rejects.
   * @param {string} token
   * @returns {Promise<import("jose").JWTPayload>}
   */
  async verify(token) {
    const { kid = "" } = decodeProtectedHeader(token);
    // An unknown kid may be a new key's, and a known one may have been revoked.
    if (!this.#keys.has(kid) || performance.now() >= this.#rereadAt) this.#reread();
    const key = this.#keys.get(kid);
    if (!key) throw new Error("the token's kid is not in the key set");
    const { payload } = await jwtVerify(token, key.publicKey, { ...this.#rules, algorithms: [key.alg] });
    return payload;
  }

  // Synchronous, so that an older set never replaces a newer one. The file is small and local.
  #reread() {
    this.#rereadAt = performance.now() + REREAD_MS;
    let content = "";
    try {
      content = readFileSync(this.#file, "utf8");
    } catch {
      // A missing file counts as an empty one.
    }
    if (content === this.#content) return;
    this.#content = content;
    try {
      this.#keys = this.#parse(content);
    } catch (error) {
      console.warn(`${error}; keeping the last good keys`);
    }
  }

  /** @param {string} content */
  #parse(content) {
    /** @type {Map<string, { alg: string, publicKey: import("node:crypto").KeyObject }>} */
    const keys = new Map();
    for (const jwk of members(content)) {
      try {
        if (!jwk.kid || !jwk.alg) continue;
        keys.set(jwk.kid, { alg: jwk.alg, publicKey: createPublicKey({ key: jwk, format: "jwk" }) });
      } catch {
        // A key of an unknown type spoils no other.
      }
    }
    if (keys.size === 0) throw new Error(`${this.#file} holds no usable key`);
    return keys;
  }
}

/**
 * @param {string} content
 * @returns {(import("node:crypto").JsonWebKey & { kid?: string, alg?: string })[]} None, if it is not a key set.
 */
function members(content) {
  try {
    return [...JSON.parse(content).keys];
  } catch {
    return [];
  }
}
