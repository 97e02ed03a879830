//! A controller, a server on HTTPS, and the issuer `payments` with whatever clients a test gives it.

use jsonwebtoken::{DecodingKey, Validation, jwk::JwkSet};
use reqwest::{Client, RequestBuilder};
use serde_json::{Value, json};

use super::{Daemon, Reply, Role, Sandbox, eventually, https, send};

pub const GRANT: (&str, &str) = ("grant_type", "client_credentials");
pub const JWT_BEARER: (&str, &str) =
    ("client_assertion_type", "urn:ietf:params:oauth:client-assertion-type:jwt-bearer");

pub struct TokenService {
    pub server: Daemon,
    pub controller: Daemon,
    /// The issuer's URL.
    pub url: String,
    /// As the key set publishes it.
    pub ca_crt: String,
    /// Trusts [`Self::ca_crt`] alone.
    pub https: Client,
    pub sandbox: Sandbox,
}

impl TokenService {
    pub fn start(clients: &Value) -> Self {
        let sandbox = Sandbox::new();
        let api_url = sandbox.cluster.api.url.clone();
        Self::start_in(sandbox, &api_url, &[], clients)
    }

    /// The server reaches the API server at `api_url`, and also listens on some plain HTTP port.
    pub fn start_in(mut sandbox: Sandbox, api_url: &str, flags: &[&str], clients: &Value) -> Self {
        let listen = sandbox.public_url.replace("http://", "--https-listen=");
        sandbox.public_url = sandbox.public_url.replace("http:", "https:");
        let flags = [&[listen.as_str(), "--http-listen=127.0.0.1:0"], flags].concat();
        let (controller, server) =
            (sandbox.controller(&[]), sandbox.daemon(Role::Server, api_url, &flags));
        apply_issuer(&sandbox, "payments", clients);
        let ca_crt = eventually("ca.crt in the key set", || {
            sandbox.keys.text("configmap", &sandbox.key_set("payments"), "ca.crt")
        });
        let (url, https) = (sandbox.issuer_url("payments"), https(&ca_crt));
        let service = Self { server, controller, url, ca_crt, https, sandbox };
        service.wait_served("payments");
        service
    }

    /// Applies another key and issuer, or new clients for `payments`, and returns its URL.
    pub fn issuer(&self, name: &str, clients: &Value) -> String {
        apply_issuer(&self.sandbox, name, clients);
        self.wait_served(name)
    }

    fn wait_served(&self, name: &str) -> String {
        self.sandbox.keys.wait_ready("TokenIssuer", name);
        let url = self.sandbox.issuer_url(name);
        eventually("the server to have the issuer's keys", || {
            send(self.https.get(format!("{url}/jwks.json"))).is_ok_and(|reply| reply.status == 200)
        });
        url
    }

    /// A client-credentials request with these other parameters, yet to be sent.
    pub fn request(&self, form: &[(&str, &str)]) -> RequestBuilder {
        token_request(&self.https, &self.url, form)
    }

    #[track_caller]
    pub fn post(&self, form: &[(&str, &str)]) -> Reply {
        send(self.request(form)).unwrap()
    }

    /// The value in a client's Secret.
    #[track_caller]
    pub fn secret(&self, name: &str) -> String {
        eventually("a client secret", || self.sandbox.keys.text("secret", name, "client-secret"))
    }

    /// Repeats a request until it is granted, and returns the token's verified claims.
    #[track_caller]
    pub fn wait_for_grant(&self, mut request: impl FnMut() -> RequestBuilder) -> Value {
        self.claims(&eventually("a token", || {
            let reply = send(request()).unwrap();
            if reply.status == 200 { Ok(reply) } else { Err(reply) }
        }))
    }

    /// The claims of a granted token, verified by another library with the served keys.
    #[track_caller]
    pub fn claims(&self, reply: &Reply) -> Value {
        assert_eq!(reply.status, 200, "{}", reply.body);
        self.verified(reply.json()["access_token"].as_str().unwrap())
    }

    #[track_caller]
    pub fn verified(&self, token: &str) -> Value {
        let header = jsonwebtoken::decode_header(token).unwrap();
        let served = send(self.https.get(format!("{}/jwks.json", self.url))).unwrap();
        let keys: JwkSet = serde_json::from_str(&served.body).unwrap();
        let key = DecodingKey::from_jwk(keys.find(&header.kid.unwrap()).unwrap()).unwrap();
        let mut validation = Validation::new(header.alg);
        validation.set_issuer(&[&self.url]);
        validation.validate_aud = false;
        jsonwebtoken::decode(token, &key, &validation).unwrap().claims
    }

    /// The reply must be `invalid_client`, and the last refusal in the log must give this reason
    /// and these words.
    #[track_caller]
    pub fn assert_unauthenticated(&self, reply: &Reply, reason: &str, words: &str) {
        assert_eq!((reply.status, &reply.json()["error"]), (401, &json!("invalid_client")));
        self.assert_logged(reason, words);
    }

    #[track_caller]
    pub fn assert_logged(&self, reason: &str, words: &str) {
        // The log is written after the reply.
        eventually(&format!("{reason} in the log, with {words:?}"), || {
            let mut records = self.server.log_records().into_iter();
            let last = records.rfind(|record| record["message"] == "refused a token");
            match last.unwrap_or_default() {
                last if last["reason"] == reason
                    && last["cause"].as_str().unwrap().contains(words) =>
                {
                    Ok(())
                }
                last => Err(last),
            }
        });
    }
}

/// A client-credentials request to any issuer, yet to be sent.
pub fn token_request(client: &Client, issuer: &str, form: &[(&str, &str)]) -> RequestBuilder {
    client.post(format!("{issuer}/token")).form(&[&[GRANT], form].concat())
}

fn apply_issuer(sandbox: &Sandbox, name: &str, clients: &Value) {
    sandbox.keys.apply(&format!(
        "{{apiVersion: keywheel.dev/v1, kind: SigningKey, metadata: {{name: {name}}}, spec: {{}}}}\n---\n\
         {{apiVersion: keywheel.dev/v1, kind: TokenIssuer, metadata: {{name: {name}}}, \
           spec: {{signingKeyRef: {{name: {name}}}, clients: {clients}}}}}"
    ));
}
