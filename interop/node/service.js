// Runs a file of examples/services/node on a pipe, as driver/services/fleet.rs describes.

import { createInterface } from "node:readline";
import { TokenClient } from "./examples/token-client.js";
import { TokenSigner } from "./examples/token-signer.js";
import { TokenVerifier } from "./examples/token-verifier.js";

/** @type {Record<string, (...args: string[]) => (word: string) => Promise<string | undefined>>} */
const roles = {
  signer(issuer, keyFile) {
    const signer = new TokenSigner({ keyFile, issuer });
    return async (user) => {
      const token = await signer.sign({ sub: user, aud: "wallet" }, 900);
      return token;
    };
  },
  verifier(issuer, jwksFile) {
    const verifier = new TokenVerifier({ jwksFile, issuer, audience: "wallet" });
    return async (token) => {
      const claims = await verifier.verify(token);
      return claims.sub;
    };
  },
  client(issuer, accountTokenFile, caFile) {
    const client = new TokenClient({ issuer, clientId: "billing", accountTokenFile, scope: "wallet.read", caFile });
    return async (token) => {
      if (token !== "-") client.discard(token);
      token = await client.token();
      return token;
    };
  },
  login(issuer, accountTokenFile, caFile) {
    const client = new TokenClient({ issuer, clientId: "login", accountTokenFile, caFile });
    return async (user) => {
      const token = await client.sign({ sub: user, aud: "wallet", roles: ["buyer"] }, 300);
      return token;
    };
  },
};

const [role, ...args] = process.argv.slice(2);
const answer = roles[role](...args);
for await (const line of createInterface({ input: process.stdin })) {
  try {
    console.log("accepted", ...(await Promise.all(line.split(" ").map(answer))));
  } catch (error) {
    console.log("refused", String(error).replaceAll("\n", " "));
  }
}
