// Gets tokens from a Keywheel issuer with the pod's ServiceAccount, and caches them. Also has it sign claims.

import { once } from "node:events";
import { readFile } from "node:fs/promises";
import http from "node:http";
import https from "node:https";
import { text } from "node:stream/consumers";

const RENEW_AFTER = 0.8; // of a token's life
const RETRY_MS = 1000;
const TIMEOUT_MS = 10_000;

/** Make one for each scope, and share it. */
export class TokenClient {
  #options;
  #token = "";
  #expiresAt = 0;
  #renewAt = 0;
  /** @type {Promise<void> | undefined} */
  #renewal;
  /** @type {Error | undefined} */
  #failure;

  /**
   * Without `caFile`, it trusts the usual CAs.
   * @param {{ issuer: string, clientId: string, accountTokenFile: string, scope?: string, caFile?: string }} options
   */
  constructor(options) {
    this.#options = options;
  }

  /**
   * Resolves to a token that has not expired, or rejects. Call it for every request.
   * @returns {Promise<string>}
   */
  async token() {
    if (performance.now() >= this.#renewAt) {
      this.#renewal ??= this.#renew().finally(() => (this.#renewal = undefined));
    }
    // Only a caller with no valid token waits for the issuer.
    if (performance.now() >= this.#expiresAt) {
      await this.#renewal;
      if (this.#failure) throw this.#failure;
    }
    return this.#token;
  }

  /**
   * Drops a token that a service answered with 401, as it will once the token's key is revoked.
   * @param {string} token
   */
  discard(token) {
    if (token === this.#token && this.#expiresAt > 0) this.#expiresAt = this.#renewAt = 0;
  }

  /**
   * Has the issuer sign a user's claims, or rejects. The client needs `sign` in its TokenIssuer.
   * @param {Record<string, unknown>} claims
   * @param {number} lifetimeSeconds
   * @returns {Promise<string>}
   */
  async sign(claims, lifetimeSeconds) {
    try {
      const reply = await this.#post("sign", { claims: JSON.stringify(claims), expires_in: String(lifetimeSeconds) });
      if (!reply?.token) throw new Error("its reply holds no token");
      return reply.token;
    } catch (cause) {
      throw new Error(`cannot have ${this.#options.issuer} sign: ${cause}`, { cause });
    }
  }

  async #renew() {
    const askedAt = performance.now();
    try {
      const reply = await this.#fetch();
      const life = (reply.expires_in - 1) * 1000; // exp is rounded down to a whole second
      this.#token = reply.access_token;
      this.#expiresAt = askedAt + life;
      this.#renewAt = askedAt + life * RENEW_AFTER;
      this.#failure = undefined;
    } catch (cause) {
      this.#failure = new Error(`cannot get a token from ${this.#options.issuer}: ${cause}`, { cause });
      this.#renewAt = performance.now() + RETRY_MS;
      console.warn(this.#failure.message);
    }
  }

  /** @returns {Promise<{ access_token: string, expires_in: number }>} */
  async #fetch() {
    const reply = await this.#post("token", { grant_type: "client_credentials", scope: this.#options.scope ?? "" });
    if (!reply?.access_token || !reply.expires_in) throw new Error("its reply holds no token");
    return reply;
  }

  /**
   * @param {string} path
   * @param {Record<string, string>} parameters
   */
  async #post(path, parameters) {
    const { issuer, clientId, accountTokenFile, caFile } = this.#options;
    const form = new URLSearchParams({
      ...parameters,
      client_id: clientId,
      client_assertion_type: "urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
      // Read each time, since the kubelet replaces it.
      client_assertion: (await readFile(accountTokenFile, "utf8")).trim(),
    });
    // Unlike fetch, this takes a CA, and follows no redirect that would hand the account's token to another server.
    const request = (issuer.startsWith("http:") ? http : https).request(`${issuer}/${path}`, {
      method: "POST",
      headers: { "content-type": "application/x-www-form-urlencoded" },
      ca: caFile ? await readFile(caFile) : undefined,
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
    const [response] = await once(request.end(form.toString()), "response");
    // From here on the response reports failures. With no listener, the request's own report would end the process.
    request.on("error", () => {});
    const body = await text(response);
    if (response.statusCode !== 200) throw new Error(`it answered ${response.statusCode} ${body.slice(0, 200)}`);
    return JSON.parse(body);
  }
}
